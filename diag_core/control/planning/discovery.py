"""Finds the cables, and reports those that are new, or that differ from a given topology."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from diag_core.control.context import Context
from diag_core.control.events import EventLog
from diag_core.control.monitoring.link_states import LinkStates
from diag_core.control.notices import PatrolSent, StateChanged
from diag_core.control.planning.rollout import Rollout
from diag_core.control.scheduler import Flag
from diag_core.control.settings import Settings
from diag_core.control.switches.domain import Domain
from diag_core.control.switches.session import SwitchSession
from diag_core.discovery.cabling import Cabling
from diag_core.discovery.frames import Greeting, seal_greeting, unseal_greeting
from diag_core.topology import Link, Port
from diag_core.topology.model import MAX_PORT
from diag_core.wire import NONCE_BYTES, sign

_TICK = 0.1
_HELLOS_A_TICK = 200
_TRIES = 3  # hellos on a port that has just come up, a tick or more apart
_ANSWER_TIME = 2.0
_PATROL = 1.0  # seconds between the hellos that go round the ports with no link, or a failed one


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
        self.sent = 0
        self.revision = 0  # rises with each change of the cables, or of the strays
        self.changed_at = context.now()
        self._context = context
        self._cabling = Cabling()
        self._key = sign(settings.secret.encode() or context.random_bytes(32), b"discovery")
        self._patrols = bool(settings.monitor_interval)
        self._domain = domain
        self._rollout = rollout
        self._links = links
        self._events = events
        self._met: set[int] = set()
        self._due: dict[Port, int] = {}
        self._has_due = Flag(context)
        self._hellos: dict[bytes, tuple[Port, float]] = {}
        self._patrol: deque[Port] = deque()
        self._strays: dict[Port, Link] = {}

    @property
    def is_on(self) -> bool:
        return self._rollout.source == "discovery"

    def start(self) -> None:
        self._context.repeat("discovery", self._greet)
        self._context.repeat("discovery's patrol", self._patrol_next)

    def links(self) -> set[Link]:
        return self._cabling.links()

    def link_at(self, end: Port) -> Link | None:
        return self._cabling.link_at(end) if self.is_on else None

    def digest(self) -> str:
        return self._cabling.digest()

    def rows(self) -> list[list[int]]:
        return self._cabling.rows()

    def restore(self, rows: Iterable[Sequence[int]]) -> None:
        self._cabling.merge(rows)

    def assume(self, links: Iterable[Link]) -> None:
        for link in links:
            self._cabling.add(link)

    def remove(self, link: Link) -> None:
        self._cabling.remove(link)
        self.revision += 1

    def forget(self) -> None:
        self._cabling.clear()
        self.changed_at = self._context.now()

    def strays(self) -> set[Link]:
        return set(self._strays.values())

    def miswiring(self) -> list[dict[str, Any]]:
        return [
            {"found": link.to_json(), "expected": [each.to_json() for each in self._expected(link)]}
            for link in sorted(self.strays())
        ]

    def merge(self, rows: Iterable[Sequence[int]]) -> None:
        """Take in what a peer has found."""
        digest, before = self._cabling.digest(), self._cabling.links()
        self._cabling.merge(rows)
        if self._cabling.digest() != digest:
            after = self._cabling.links()
            self._report(after - before, before - after, "another controller")
            self._try((end for link in sorted(before - after) for end in link), _TRIES)

    def on_packet_in(self, at: Port, frame: bytes) -> None:
        if not (greeting := unseal_greeting(frame, self._key)) or at.port > MAX_PORT:
            return
        if not greeting.is_answer:
            self._send(Greeting(True, greeting.nonce, at))
            return
        origin, sent_at = self._hellos.get(greeting.nonce, (None, 0.0))
        if origin == at and self._context.now() - sent_at < _ANSWER_TIME:
            del self._hellos[greeting.nonce]
            if at.dpid != greeting.sender.dpid:
                self._found(Link.between(at, greeting.sender))

    def on_rules_written(self, dpid: int) -> None:
        """Routing apps wait for the cables, so greet before the switch has settled too."""
        if self.is_on and (switch := self._domain.get(dpid)):
            new = [port for port in _up_ports(switch) if not self._cabling.link_at(port)]
            for port in new[:_HELLOS_A_TICK]:
                self._hello(port)

    def on_switch_changed(self, dpid: int) -> None:
        """Only a newcomer delays the first plan, or one that keeps reconnecting would block it."""
        self._try(self._live_ports(dpid), _TRIES)
        if not self._rollout.plan and dpid not in self._met:
            self.changed_at = self._context.now()
        if self._domain.ready(dpid) or not self._domain.get(dpid):
            self._met.add(dpid)

    def on_port_updated(self, port: Port) -> None:
        if port in self._live_ports(port.dpid):
            self._try([port], _TRIES)
        else:
            self._clear_stray(port)

    def on_plan_changed(self) -> None:
        self._strays = {
            end: link
            for end, link in self._strays.items()
            if not self.is_on and self._expected(link) != [link]
        }
        for switch in self._domain:
            self._try(self._live_ports(switch.dpid), 1 if self._rollout.plan else _TRIES)

    def on_event(self, event: Mapping[str, Any]) -> None:
        """A cable behind a patch panel can move with no port going down."""
        if event["type"] in ("link_failed", "link_recovered"):
            self._try((Port(**end) for end in event["link"].values()), 1)

    def _found(self, link: Link) -> None:
        for end in link:
            self._due.pop(end, None)
        if self.is_on:
            if self._cabling.link_at(link.src) != link:
                displaced = {old for end in link if (old := self._cabling.link_at(end))}
                self._cabling.add(link)
                self._report([link], displaced, "discovery")
        elif self._rollout.plan and self._strays.get(link.src) != link:
            for end in link:
                self._clear_stray(end)
            if (expected := self._expected(link)) != [link]:
                self._strays |= dict.fromkeys(link, link)
                self.revision += 1
                instead = " and ".join(map(str, expected)) or "no link on those ports"
                reason = f"a cable joins {link.src} to {link.dst}, but the topology has {instead}"
                self._events.add("miswiring", reason, link)

    def _report(self, added: Iterable[Link], removed: Iterable[Link], finder: str) -> None:
        self.changed_at = self._context.now()
        self.revision += 1
        self._context.notify(StateChanged())
        if self._rollout.plan:
            for link in sorted(removed):
                self._events.add("link_removed", f"{finder} found it moved or removed", link)
            for link in sorted(added):
                self._events.add("link_added", f"{finder} found a new cable", link)

    def _expected(self, link: Link) -> list[Link]:
        link_at = plan.topology.link_at if (plan := self._rollout.plan) else {}
        return sorted({link_at[end] for end in link if end in link_at})

    def _clear_stray(self, end: Port) -> None:
        for each in self._strays.get(end, ()):
            del self._strays[each]
            self.revision += 1

    def _live_ports(self, dpid: int) -> list[Port]:
        return _up_ports(switch) if (switch := self._domain.ready(dpid)) else []

    def _try(self, ports: Iterable[Port], times: int) -> None:
        for port in ports:
            if self._domain.get(port.dpid):
                self._due[port] = max(times, self._due.get(port, 0))
                self._has_due.set()

    async def _greet(self) -> None:
        await self._has_due.wait()
        for port in list(self._due)[:_HELLOS_A_TICK]:
            if (left := self._due.pop(port)) > 1:
                self._due[port] = left - 1
            self._hello(port)
        await self._context.sleep(_TICK)
        if not self._due:
            self._has_due.clear()

    async def _patrol_next(self) -> None:
        await self._context.sleep(_PATROL)
        now = self._context.now()
        self._hellos = {n: sent for n, sent in self._hellos.items() if now - sent[1] < _ANSWER_TIME}
        if self._patrols or self.is_on:
            self._patrol = self._patrol or deque(self._unexplained_ports())
            if self._patrol:
                self._hello(self._patrol.popleft())
                self._context.notify(PatrolSent())

    def _unexplained_ports(self) -> list[Port]:
        link_at = plan.topology.link_at if (plan := self._rollout.plan) else {}
        return [
            port
            for switch in self._domain
            for port in self._live_ports(switch.dpid)
            if port not in link_at or self._links.state(link_at[port]) == "failed"
        ]

    def _hello(self, port: Port) -> None:
        nonce = self._context.random_bytes(NONCE_BYTES)
        self._hellos[nonce] = port, self._context.now()
        self._send(Greeting(False, nonce, port))

    def _send(self, greeting: Greeting) -> None:
        dpid, port = greeting.sender
        if (switch := self._domain.get(dpid)) and switch.state in ("ready", "installing"):
            self.sent += 1
            switch.send_packet(port, seal_greeting(greeting, self._key))


def _up_ports(switch: SwitchSession) -> list[Port]:
    up = (number for number, port in switch.ports.items() if port.is_up)
    return [Port(switch.dpid, number) for number in up if number <= MAX_PORT]
