"""Finds the cables, and reports those that are new, or that differ from a given topology."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle, islice
from math import ceil
from typing import Any

from diag_core.control.context import Context
from diag_core.control.events import EventLog
from diag_core.control.links.states import LinkStates
from diag_core.control.notices import StateChanged
from diag_core.control.planning.greeter import HELLOS_PER_PORT, Greeter
from diag_core.control.planning.rollout import Rollout
from diag_core.control.settings import Settings
from diag_core.control.switches.domain import Domain
from diag_core.discovery.cabling import Cabling, Rows
from diag_core.discovery.segments import Segment, Segments, describe, is_shared, name_ports
from diag_core.topology import Link, Port

# A cable can start to work with no port event, so ports with no working link are rescanned in turn.
_RESCAN_INTERVAL = 1.0  # seconds between steps
_MAX_STEPS_PER_RESCAN = 20  # with more ports than this, each step takes several
_STEPS_PER_LISTING = 4  # listing the ports of a large network takes a while
_SEGMENT_LIFETIME = 3 * _MAX_STEPS_PER_RESCAN * _RESCAN_INTERVAL


class Discovery:
    def __init__(
        self,
        context: Context,
        settings: Settings,
        domain: Domain,
        rollout: Rollout,
        links: LinkStates,
        events: EventLog,
    ) -> None:
        self.revision = 0  # rises with each change of the cables, or of the miswired ones
        self.changed_at = context.now()
        self._context = context
        self._cabling = Cabling()
        self._segments = Segments()
        self._greeter = Greeter(context, settings, domain, self._segments, self._on_answered)
        self._is_monitor_on = bool(settings.monitor_interval)
        self._domain = domain
        self._rollout = rollout
        self._links = links
        self._events = events
        self._seen_switches: set[int] = set()
        self._ports_to_rescan: deque[Port] = deque()
        self._steps = cycle(range(_STEPS_PER_LISTING))
        self._miswired: dict[Port, Link] = {}  # cables that a given topology lacks, by each end

    @property
    def is_on(self) -> bool:
        return self._rollout.source == "discovery"

    @property
    def sent(self) -> int:
        return self._greeter.sent

    def start(self) -> None:
        self._greeter.start()
        self._context.repeat("rescanning ports", self._rescan_some_ports)

    def links(self) -> set[Link]:
        return self._cabling.links()

    def link_at(self, end: Port) -> Link | None:
        return self._cabling.link_at(end) if self.is_on else None

    def cable_at(self, end: Port) -> Link | None:
        """The cable that was found on a port, whether or not the topology has it."""
        return self.link_at(end) or self._miswired.get(end)

    def is_on_segment(self, port: Port) -> bool:
        return bool(self._segments.of(port))

    def is_excluded(self, port: Port) -> bool:
        return self._greeter.is_excluded(port)

    def digest(self) -> str:
        return self._cabling.digest()

    def rows(self) -> list[list[int]]:
        return self._cabling.rows()

    def restore(self, rows: Iterable[Sequence[int]]) -> None:
        self._cabling.merge(rows)

    def assume(self, links: Iterable[Link]) -> None:
        """Take these cables as found, when the stored state does not list them."""
        for link in links:
            self._cabling.add(link)

    def erasure(self, links: Iterable[Link] | None = None) -> Rows:
        """The rows with which `erase` removes these cables, or all, on any controller."""
        return self._cabling.erasure(links)

    def erase(self, rows: Rows) -> None:
        if rows or not self._rollout.plan:
            self._cabling.merge(rows)
            self._announce((), (), "the operator")

    def use_secret(self, secret: str) -> None:
        if self._greeter.use_secret(secret):
            for switch in self._domain:
                self._greeter.greet(self._greeter.ready_ports(switch.dpid), HELLOS_PER_PORT)

    def miswired(self) -> set[Link]:
        return set(self._miswired.values())

    def miswiring(self) -> list[dict[str, Any]]:
        return [
            {
                "found": link.to_json(),
                "expected": [each.to_json() for each in self._planned_links(link)],
            }
            for link in sorted(self.miswired())
        ]

    def warnings(self) -> list[str]:
        found = [describe(segment) for segment in self._segments.all()]
        untried: dict[str, list[Port]] = {}
        for switch in self._domain if self.is_on else ():
            for port in self._greeter.ready_ports(switch.dpid):
                if (why := switch.why_unusable(port.port)) and not self._cabling.link_at(port):
                    untried.setdefault(why, []).append(port)
        return found + [
            f"discovery cannot try {name_ports(ports)} ({why}), so a link there would be missing"
            for why, ports in sorted(untried.items())
        ]

    def merge(self, rows: Iterable[Sequence[int]]) -> None:
        """Take in what another controller has found."""
        digest, before = self._cabling.digest(), self._cabling.links()
        self._cabling.merge(rows)
        if self._cabling.digest() != digest and self.is_on:
            after = self._cabling.links()
            self._announce(after - before, before - after, "another controller")
            self._greeter.greet(
                (end for link in sorted(before - after) for end in link), HELLOS_PER_PORT
            )

    def on_packet_in(self, at: Port, frame: bytes) -> None:
        self._greeter.on_packet_in(at, frame)

    def on_rules_written(self, dpid: int) -> None:
        """Send hellos at once, before the switch is ready, since routing apps wait for links."""
        if self.is_on:
            ports = self._greeter.up_ports(dpid)
            self._greeter.greet_now([port for port in ports if not self._cabling.link_at(port)])

    def on_switch_changed(self, dpid: int) -> None:
        """Look for the switch's cables, and put off the first plan if the switch is new.

        One that keeps reconnecting is not new, or there would never be a plan.
        """
        self._greeter.greet(self._greeter.ready_ports(dpid), HELLOS_PER_PORT)
        numbers = switch.ports if (switch := self._domain.ready(dpid)) else ()
        ports = (Port(dpid, number) for number in numbers)
        self._remove_links_at(filter(self._greeter.is_excluded, ports))
        if not self._rollout.plan and dpid not in self._seen_switches:
            self.changed_at = self._context.now()
        if self._domain.ready(dpid) or not self._domain.get(dpid):
            self._seen_switches.add(dpid)

    def on_port_updated(self, port: Port) -> None:
        if port in self._greeter.ready_ports(port.dpid):
            self._greeter.greet([port], HELLOS_PER_PORT)
        else:
            self._clear_miswiring(port)
            self._greeter.greet(self._segments.remove([port]) - {port}, HELLOS_PER_PORT)

    def on_plan_changed(self) -> None:
        self._miswired = {
            end: link
            for end, link in self._miswired.items()
            if not self.is_on and self._planned_links(link) != [link]
        }
        for switch in self._domain:
            self._greeter.greet(
                self._greeter.ready_ports(switch.dpid), 1 if self._rollout.plan else HELLOS_PER_PORT
            )

    def on_event(self, event: Mapping[str, Any]) -> None:
        """Rescan a link that fails or recovers: behind a patch panel, its cable may have moved."""
        if event["type"] in ("link_failed", "link_recovered"):
            self._greeter.greet((Port(**end) for end in event["link"].values()), 1)

    def _on_answered(self, port: Port, answerers: frozenset[Port]) -> None:
        ports = answerers | {port}
        if not is_shared(ports) and ports < self._segments.of(port):
            return  # the port is on a known hub, and some answers were lost
        if len(ports) == len({end.dpid for end in ports}) == 2:
            self._greeter.greet(self._segments.remove(ports) - ports, HELLOS_PER_PORT)
            self._on_cable_found(Link.between(*ports))
        else:
            self._on_segment_found(ports)

    def _on_segment_found(self, ports: Segment) -> None:
        if self._segments.add(ports, self._context.now()):
            kind = "shared_segment" if is_shared(ports) else "cable_looped"
            self._events.add(kind, describe(ports), dpid=min(ports).dpid)
        # Keep the link of a port that hears only itself: it may be under a loopback test.
        if len(ports) > 1:
            self._remove_links_at(ports)
        for port in ports:
            self._clear_miswiring(port)

    def _remove_links_at(self, ports: Iterable[Port]) -> None:
        if links := {link for port in ports if (link := self.link_at(port))}:
            for link in sorted(links):
                self._cabling.remove(link)
            self._announce([], links, "discovery")

    def _on_cable_found(self, link: Link) -> None:
        self._greeter.stop_greeting(link)
        if self.is_on:
            if self._cabling.link_at(link.src) != link:
                displaced = {old for end in link if (old := self._cabling.link_at(end))}
                self._cabling.add(link)
                self._announce([link], displaced, "discovery")
        elif self._rollout.plan and self._miswired.get(link.src) != link:
            for end in link:
                self._clear_miswiring(end)
            if (expected := self._planned_links(link)) != [link]:
                self._miswired |= dict.fromkeys(link, link)
                self.revision += 1
                instead = " and ".join(map(str, expected)) or "no link on those ports"
                reason = f"a cable joins {link.src} to {link.dst}, but the topology has {instead}"
                self._events.add("miswiring", reason, link)

    def _announce(self, added: Iterable[Link], removed: Iterable[Link], finder: str) -> None:
        self.changed_at = self._context.now()
        self.revision += 1
        self._context.notify(StateChanged())
        if self._rollout.plan:
            for link in sorted(removed):
                self._events.add("link_removed", f"{finder} found it moved or removed", link)
            for link in sorted(added):
                self._events.add("link_added", f"{finder} found a new cable", link)

    def _planned_links(self, link: Link) -> list[Link]:
        link_at = plan.topology.link_at if (plan := self._rollout.plan) else {}
        return sorted({link_at[end] for end in link if end in link_at})

    def _clear_miswiring(self, end: Port) -> None:
        for each in self._miswired.get(end, ()):
            del self._miswired[each]
            self.revision += 1

    async def _rescan_some_ports(self) -> None:
        """Greet the ports that have no working link, a few at each step."""
        await self._context.sleep(_RESCAN_INTERVAL)
        self._greeter.forget_old_frames()
        if not (self._is_monitor_on or self.is_on):
            return
        self._greeter.greet(
            self._segments.expire(self._context.now() - _SEGMENT_LIFETIME), HELLOS_PER_PORT
        )
        if next(self._steps) == 0:
            ports = set(self._ports_without_working_link())
            kept = [port for port in self._ports_to_rescan if port in ports]
            self._ports_to_rescan = deque([*kept, *sorted(ports.difference(kept))])
        if count := ceil(len(self._ports_to_rescan) / _MAX_STEPS_PER_RESCAN):
            self._greeter.greet(islice(self._ports_to_rescan, count), 1)
            self._ports_to_rescan.rotate(-count)

    def _ports_without_working_link(self) -> list[Port]:
        link_at = plan.topology.link_at if (plan := self._rollout.plan) else {}
        return [
            port
            for switch in self._domain
            for port in self._greeter.ready_ports(switch.dpid)
            if port not in link_at
            or self._links.state(link_at[port]) == "failed"
            or self._segments.of(port)
        ]
