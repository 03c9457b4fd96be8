"""ringdiag as the source of links for Ryu's topology API: `ryu-manager ryu_apps.topology APP`.

Ryu's `switches` app stays, since apps hold it and read its tables. It still tracks switches, ports
and hosts, but its links are those that `diag_core.link_source` offers.
"""

from __future__ import annotations

from functools import partial
from math import inf
from time import monotonic
from types import SimpleNamespace
from typing import Any

from diag_core.link_source import LinkSource
from diag_core.topology import Arc, Port
from ryu_apps import framework
from ryu_apps.framework import CONF, hub, ofproto
from ryu_apps.neighbours import hide_packet_ins
from ryu_apps.runtime.threads import APPS, OURS

_REQUIRED_APP = ["ryu_apps.diagnoser"]

_api = framework.module("topology.switches")
_event = framework.module("topology.event")
_CHANGES = [
    _event.EventSwitchEnter,
    _event.EventSwitchLeave,
    _event.EventSwitchReconnected,
    _event.EventPortAdd,
    _event.EventPortDelete,
    _event.EventPortModify,
]

# Some apps check this flag, and without it `switches` keeps no table of ports. It reads the flag
# when it is made, which may be before any app is.
_WANTS_LLDP = CONF.observe_links
CONF.set_override("observe_links", True)


class RingdiagTopology(framework.App):
    def start(self) -> None:
        self._news = hub.Event()
        self._outbox = hub.Queue()
        self._up: dict[int, set[int]] = {}  # each connected switch's ports that are up
        self._switches = switches = framework.running_app("switches")
        self._deliver = switches.send_event_to_observers
        # One queue keeps its events and ours in order, and an app that is slow blocks neither.
        switches.send_event_to_observers = self._pass_on
        self._sideline_lldp()
        super().start()
        self._workers = [hub.spawn(self._follow), hub.spawn(self._send)]
        if _WANTS_LLDP:
            self._workers.append(hub.spawn(self._keep_lldp_going))

    def stop(self) -> None:
        for worker in self._workers:
            hub.kill(worker)
        super().stop()

    def _sideline_lldp(self) -> None:
        """LLDP neither adds nor removes a link.

        It is still sent if asked for, and Ryu's handler still runs, since some apps time it there.
        """
        switches = self._switches
        switches.links.update_link = lambda src, dst: True
        switches.LINK_TIMEOUT = inf
        if not _WANTS_LLDP:
            switches.install_flow = False
            switches.send_lldp_packet = lambda port: None

    def _keep_lldp_going(self) -> None:
        """Wake Ryu's sender. After serving every port at once, it sleeps until a link changes."""
        while True:
            hub.sleep(self._switches.LLDP_SEND_PERIOD_PER_PORT)
            self._switches.lldp_event.set()

    def _pass_on(self, event: Any) -> None:
        """Queue an event of Ryu's `switches` app, unless it is about a link that LLDP found."""
        if not isinstance(event, _event.EventLinkAdd):
            self._outbox.put(event)

    @framework.on(_CHANGES, None)
    def _on_change(self, event: Any) -> None:
        self._news.set()

    def _send(self) -> None:
        while True:
            self._deliver(self._outbox.get())

    def _follow(self) -> None:
        diagnoser = framework.running_app(framework.DIAGNOSER)
        diagnoser.started.wait()
        runtime, settings = diagnoser.runtime, diagnoser.runtime.settings
        runtime.link_readers.append(partial(APPS.post, self._news.set))
        self._source = source = LinkSource(settings.withdraw_lossy, settings.withdraw_maintenance)
        hide_packet_ins(self._is_from_withdrawn_link)
        while True:
            self._news.clear()
            findings = OURS.call(runtime.findings.current)
            ports = self._ports()
            up: dict[int, set[int]] = {dpid: set() for dpid in self._switches.dps}
            for (dpid, number), port in ports.items():
                if port.is_live():
                    up[dpid].add(number)
            self._up = up
            source.update(monotonic(), findings, up)
            self._publish({arc for link in source.offered for arc in link.arcs}, ports)
            self._news.wait(source.deadline and max(0.0, source.deadline - monotonic()))

    def _ports(self) -> dict[Port, Any]:
        switches = map(self._switches._get_switch, self._switches.dps)
        return {_end(port): port for switch in switches for port in switch.ports}

    def _publish(self, wanted: set[Arc], ports: dict[Port, Any]) -> None:
        """Nothing here yields, so a handler's `get_link` never sees half of a change."""
        table, hosts = self._switches.links, self._switches.hosts
        kept = set()
        for link in list(table):
            arc = Arc(_end(link.src), _end(link.dst))
            # Apps have had no use for a link whose switch connects only now, so it comes anew.
            is_stale = any(
                isinstance(port, _ForeignPort) and _end(port) in ports
                for port in (link.src, link.dst)
            )
            if arc in wanted and not is_stale:
                kept.add(arc)
            else:
                table.link_down(link)
                self._outbox.put(_event.EventLinkDelete(link))
        for arc in sorted(wanted - kept, key=lambda arc: (arc.link, arc)):
            src, dst = (ports.get(end) or _ForeignPort(end) for end in arc)
            _api.LinkState.update_link(table, src, dst)
            self._outbox.put(_event.EventLinkAdd(_api.Link(src, dst)))
        if new_ends := {arc.src for arc in wanted - kept}:
            for mac in [mac for mac, host in hosts.items() if _end(host.port) in new_ends]:
                del hosts[mac]

    def _is_from_withdrawn_link(self, message: Any) -> bool:
        at = Port(message.datapath.id, message.match.get("in_port", 0))
        sender = self._switches.hosts.get(bytes(message.data[6:12]).hex(":"))
        home = _end(sender.port) if sender else at
        # A host whose port has gone down has been unplugged, and may really be here now.
        has_left = home.dpid in self._up and home.port not in self._up[home.dpid]
        return self._source.hides(at, home != at and not has_left)


class _ForeignPort(_api.Port):  # type: ignore[name-defined]
    """A port of another controller's switch, of which only the number is known."""

    def __init__(self, end: Port) -> None:
        described = SimpleNamespace(
            port_no=end.port, hw_addr="00:00:00:00:00:00", name=b"", config=0, state=0
        )
        super().__init__(end.dpid, ofproto, described)


def _end(port: Any) -> Port:
    return Port(port.dpid, port.port_no)
