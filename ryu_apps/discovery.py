"""Finds the cables, and reports those that are new, or that differ from a given topology."""

from __future__ import annotations

import secrets
from collections import deque
from collections.abc import Iterable, Sequence
from time import monotonic
from typing import Any

from diag_core.control.settings import Settings
from diag_core.discovery.cabling import Cabling
from diag_core.discovery.frames import Greeting, seal_greeting, unseal_greeting
from diag_core.monitor.history import History
from diag_core.monitor.ledger import Ledger
from diag_core.topology import Link, Port
from diag_core.topology.model import MAX_PORT
from diag_core.wire import NONCE_BYTES, sign
from ryu_apps.green import repeat, sleep
from ryu_apps.plans import Plans
from ryu_apps.switches import openflow
from ryu_apps.switches.domain import Domain

_TICK = 0.1
_HELLOS_A_TICK = 200
_TRIES = 3  # hellos on a port that has just come up, a tick or more apart
_ANSWER_TIME = 2.0
_PATROL = 1.0  # seconds between the hellos that go round the ports with no link, or a failed one


class Discovery:
    def __init__(
        self, settings: Settings, domain: Domain, plans: Plans, ledger: Ledger, history: History
    ) -> None:
        self.cabling = Cabling()
        self.sent = 0
        self.changed_at = monotonic()
        self._key = sign(settings.secret.encode() or secrets.token_bytes(32), b"discovery")
        self._patrols = bool(settings.monitor_interval)
        self._domain = domain
        self._plans = plans
        self._ledger = ledger
        self._history = history
        self._due: dict[Port, int] = {}
        self._hellos: dict[bytes, tuple[Port, float]] = {}
        self._patrol: deque[Port] = deque()
        self._patrol_at = 0.0
        self._strays: dict[Port, Link] = {}
        domain.switch_listeners.append(self._on_switch)
        domain.port_listeners.append(self._on_port)
        plans.listeners.append(self._on_plan)
        history.listeners.append(self._on_event)

    @property
    def is_on(self) -> bool:
        return self._plans.source == "discovery"

    def start(self) -> None:
        repeat(self._greet)

    def miswiring(self) -> list[dict[str, Any]]:
        return [
            {"found": link.to_json(), "expected": [each.to_json() for each in self._expected(link)]}
            for link in sorted(set(self._strays.values()))
        ]

    def merge(self, rows: Iterable[Sequence[int]]) -> None:
        """Take in what a peer has found."""
        digest, before = self.cabling.digest(), self.cabling.links()
        self.cabling.merge(rows)
        if self.cabling.digest() != digest:
            after = self.cabling.links()
            self._report(after - before, before - after, "another controller")

    def on_packet_in(self, at: Port, frame: bytes) -> None:
        if not (greeting := unseal_greeting(frame, self._key)) or at.port > MAX_PORT:
            return
        if not greeting.is_answer:
            self._send(Greeting(True, greeting.nonce, at))
            return
        origin, sent_at = self._hellos.get(greeting.nonce, (None, 0.0))
        if origin == at and monotonic() - sent_at < _ANSWER_TIME:
            del self._hellos[greeting.nonce]
            if at.dpid != greeting.sender.dpid:
                self._found(Link.between(at, greeting.sender))

    def _found(self, link: Link) -> None:
        for end in link:
            self._due.pop(end, None)
        if self.is_on:
            if self.cabling.link_at(link.src) != link:
                displaced = {old for end in link if (old := self.cabling.link_at(end))}
                self.cabling.add(link)
                self._report([link], displaced, "discovery")
        elif self._plans.plan and self._strays.get(link.src) != link:
            for end in link:
                self._clear_stray(end)
            if (expected := self._expected(link)) != [link]:
                self._strays |= dict.fromkeys(link, link)
                instead = " and ".join(map(str, expected)) or "no link on those ports"
                reason = f"a cable joins {link.src} to {link.dst}, but the topology has {instead}"
                self._history.add("miswiring", reason, link)

    def _report(self, added: Iterable[Link], removed: Iterable[Link], finder: str) -> None:
        self.changed_at = monotonic()
        if self._plans.plan:
            for link in sorted(removed):
                self._history.add("link_removed", f"{finder} found it moved or removed", link)
            for link in sorted(added):
                self._history.add("link_added", f"{finder} found a new cable", link)

    def _expected(self, link: Link) -> list[Link]:
        link_at = plan.topology.link_at if (plan := self._plans.plan) else {}
        return sorted({link_at[end] for end in link if end in link_at})

    def _clear_stray(self, end: Port) -> None:
        for each in self._strays.get(end, ()):
            del self._strays[each]

    def _live_ports(self, dpid: int) -> list[Port]:
        if not (switch := self._domain.ready(dpid)):
            return []
        up = (number for number, port in switch.ports.items() if not openflow.is_down(port))
        return [Port(dpid, number) for number in up if number <= MAX_PORT]

    def _on_switch(self, dpid: int) -> None:
        self._due |= dict.fromkeys(self._live_ports(dpid), _TRIES)
        if not self._plans.plan:
            self.changed_at = monotonic()

    def _on_port(self, port: Port) -> None:
        if port in self._live_ports(port.dpid):
            self._due[port] = _TRIES
        else:
            self._clear_stray(port)

    def _on_plan(self) -> None:
        self._strays = {
            end: link
            for end, link in self._strays.items()
            if not self.is_on and self._expected(link) != [link]
        }
        for switch in self._domain:
            self._due |= dict.fromkeys(self._live_ports(switch.dpid), 1)

    def _on_event(self, event: dict[str, Any]) -> None:
        """A cable behind a patch panel can move with no port going down."""
        if event["type"] in ("link_failed", "link_recovered"):
            self._due |= {Port(**end): 1 for end in event["link"].values()}

    def _greet(self) -> None:
        sleep(_TICK)
        now = monotonic()
        self._hellos = {n: sent for n, sent in self._hellos.items() if now - sent[1] < _ANSWER_TIME}
        for port in list(self._due)[:_HELLOS_A_TICK]:
            if (left := self._due.pop(port)) > 1:
                self._due[port] = left - 1
            self._hello(port)
        if now >= self._patrol_at and (self._patrols or self.is_on):
            self._patrol_at = now + _PATROL
            self._patrol = self._patrol or deque(self._unexplained_ports())
            if self._patrol:
                self._hello(self._patrol.popleft())

    def _unexplained_ports(self) -> list[Port]:
        link_at = plan.topology.link_at if (plan := self._plans.plan) else {}
        return [
            port
            for switch in self._domain
            for port in self._live_ports(switch.dpid)
            if port not in link_at or self._ledger.state(link_at[port]) == "failed"
        ]

    def _hello(self, port: Port) -> None:
        nonce = secrets.token_bytes(NONCE_BYTES)
        self._hellos[nonce] = port, monotonic()
        self._send(Greeting(False, nonce, port))

    def _send(self, greeting: Greeting) -> None:
        dpid, port = greeting.sender
        if (switch := self._domain.get(dpid)) and switch.state in ("ready", "installing"):
            self.sent += 1
            switch.connection.send(openflow.packet_out(port, seal_greeting(greeting, self._key)))
