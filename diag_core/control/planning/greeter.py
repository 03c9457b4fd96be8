"""Sends discovery's hellos, answers those of others, and reports which ports answered each.

Release 8a189c1 reads only frames in the form of LLDP. While such a controller is heard, each hello
is sent in both forms.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from diag_core.control.context import Context
from diag_core.control.scheduler import Flag
from diag_core.control.settings import Settings
from diag_core.control.switches.domain import Domain
from diag_core.discovery.frames import Greeting, is_lldp, seal_greeting, unseal_greeting
from diag_core.discovery.segments import Segments, is_shared
from diag_core.topology import Port
from diag_core.topology.model import MAX_PORT
from diag_core.wire import NONCE_BYTES, sign

HELLOS_PER_PORT = 3  # hellos on a port that has just come up, in case some are lost
_SEND_INTERVAL = 0.1  # seconds between batches of hellos
_MAX_HELLOS_AT_ONCE = 200
_MANY_SWITCHES = 50  # while so many are being given their rules, hellos wait
_ANSWER_TIMEOUT = 2.0  # seconds
_MORE_ANSWERS_WAIT = 0.04  # seconds to wait after one answer, in case the port is on a hub
_LLDP_FALLBACK_SECONDS = 300.0  # after the last LLDP frame from an old controller
_IN_BOTH_FORMS = b"twin"  # ends the nonce of a hello that is sent in both forms


@dataclass
class _Hello:
    port: Port
    sent_at: float
    answered_by: set[Port] = field(default_factory=set)


class Greeter:
    """`on_answered` is given a port, and all the ports that have answered one hello from it."""

    def __init__(
        self,
        context: Context,
        settings: Settings,
        domain: Domain,
        segments: Segments,
        on_answered: Callable[[Port, frozenset[Port]], None],
    ) -> None:
        self.sent = 0
        self._context = context
        self._key = sign(settings.secret.encode() or context.random_bytes(32), b"discovery")
        self._excluded = settings.discovery_exclude
        self._domain = domain
        self._segments = segments
        self._on_answered = on_answered
        self._hellos_due: dict[Port, int] = {}  # how many each port has yet to send
        self._has_due = Flag(context)
        self._hellos: dict[bytes, _Hello] = {}
        self._answered: dict[tuple[bytes, Port], float] = {}
        self._unreported: dict[bytes, tuple[_Hello, float]] = {}
        self._has_answers = Flag(context)
        self._lldp_until = float("-inf")

    def use_secret(self, secret: str) -> bool:
        """Sign frames with this secret from now on, and return whether it is a new one."""
        before, self._key = self._key, sign(secret.encode(), b"discovery")
        return before != self._key

    def start(self) -> None:
        self._context.repeat("discovery", self._send_due_hellos)
        self._context.repeat("discovery's answers", self._report_answers)

    def is_excluded(self, port: Port) -> bool:
        if not self._excluded or not (switch := self._domain.get(port.dpid)):
            return False
        name = info.name if (info := switch.ports.get(port.port)) else ""
        return any(pattern.matches(port, name) for pattern in self._excluded)

    def up_ports(self, dpid: int) -> list[Port]:
        ports = switch.ports.items() if (switch := self._domain.get(dpid)) else ()
        up = (Port(dpid, number) for number, info in ports if info.is_up and number <= MAX_PORT)
        return [port for port in up if not self.is_excluded(port)]

    def ready_ports(self, dpid: int) -> list[Port]:
        return self.up_ports(dpid) if self._domain.ready(dpid) else []

    def greet(self, ports: Iterable[Port], times: int) -> None:
        for port in sorted(ports):
            if self._domain.get(port.dpid):
                self._hellos_due[port] = max(times, self._hellos_due.get(port, 0))
                self._has_due.set()

    def greet_now(self, ports: list[Port]) -> None:
        for port in ports[:_MAX_HELLOS_AT_ONCE]:
            self._send_hello(port)

    def stop_greeting(self, ports: Iterable[Port]) -> None:
        for port in ports:
            self._hellos_due.pop(port, None)

    def forget_old_frames(self) -> None:
        since = self._context.now() - _ANSWER_TIMEOUT
        self._hellos = {k: hello for k, hello in self._hellos.items() if hello.sent_at > since}
        self._answered = {k: when for k, when in self._answered.items() if when > since}

    def on_packet_in(self, at: Port, frame: bytes) -> None:
        greeting = unseal_greeting(frame, self._key)
        if not greeting or at.port > MAX_PORT or self.is_excluded(at):
            return
        if as_lldp := is_lldp(frame):
            if not greeting.is_answer and greeting.nonce.endswith(_IN_BOTH_FORMS):
                return
            self._fall_back_to_lldp()
        if greeting.is_answer:
            self._on_answer(at, greeting)
        elif (greeting.nonce, at) not in self._answered:
            # Answer each hello once, though a loop in the network may bring it again and again.
            self._answered[greeting.nonce, at] = self._context.now()
            # Give an old controller no answer on a hub: it would take each for a moved cable.
            if not (as_lldp and is_shared(self._segments.of(at))):
                self._send(Greeting(True, greeting.nonce, at), as_lldp)

    def _fall_back_to_lldp(self) -> None:
        if self._context.now() >= self._lldp_until:
            for switch in self._domain:
                self.greet(self.ready_ports(switch.dpid), HELLOS_PER_PORT)
        self._lldp_until = self._context.now() + _LLDP_FALLBACK_SECONDS

    def _on_answer(self, at: Port, answer: Greeting) -> None:
        hello = self._hellos.get(answer.nonce)
        if not hello or hello.port != at or self._context.now() - hello.sent_at >= _ANSWER_TIMEOUT:
            return
        if answer.sender not in hello.answered_by:
            hello.answered_by.add(answer.sender)
            self._unreported[answer.nonce] = hello, self._context.now() + _MORE_ANSWERS_WAIT
            self._has_answers.set()

    async def _report_answers(self) -> None:
        await self._has_answers.wait()
        await self._context.sleep(_MORE_ANSWERS_WAIT / 2)
        for nonce, (hello, due) in list(self._unreported.items()):
            if due <= self._context.now():
                del self._unreported[nonce]
                if not any(map(self._is_down, (hello.port, *hello.answered_by))):
                    self._on_answered(hello.port, frozenset(hello.answered_by))
        if not self._unreported:
            self._has_answers.clear()

    def _is_down(self, port: Port) -> bool:
        switch = self._domain.get(port.dpid)
        return bool(switch and not ((info := switch.ports.get(port.port)) and info.is_up))

    async def _send_due_hellos(self) -> None:
        await self._has_due.wait()
        # Let a large network that is connecting get its rules first.
        await self._context.wait_until(lambda: not self._domain.are_installing(_MANY_SWITCHES), 2)
        for port in list(self._hellos_due)[:_MAX_HELLOS_AT_ONCE]:
            if (left := self._hellos_due.pop(port)) > 1:
                self._hellos_due[port] = left - 1
            self._send_hello(port)
        await self._context.sleep(_SEND_INTERVAL)
        if not self._hellos_due:
            self._has_due.clear()

    def _send_hello(self, port: Port) -> None:
        if self.is_excluded(port):
            return
        nonce, now = self._context.random_bytes(NONCE_BYTES), self._context.now()
        if now < self._lldp_until:
            nonce = nonce[: -len(_IN_BOTH_FORMS)] + _IN_BOTH_FORMS
            self._send(Greeting(False, nonce, port), as_lldp=True)
        self._hellos[nonce] = _Hello(port, now)
        self._send(Greeting(False, nonce, port), as_lldp=False)

    def _send(self, greeting: Greeting, as_lldp: bool) -> None:
        dpid, port = greeting.sender
        if (switch := self._domain.get(dpid)) and switch.state in ("ready", "installing"):
            self.sent += 1
            switch.send_packet(port, seal_greeting(greeting, self._key, as_lldp))
