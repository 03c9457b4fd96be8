"""Injects probes, and tells which of the frames that come back are proof."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from diag_core.control.context import Context
from diag_core.control.messages import UNKNOWN_COOKIE
from diag_core.control.settings import Settings
from diag_core.control.switches.domain import Domain
from diag_core.plan import Plan
from diag_core.probe import Control, Probe, Reflection
from diag_core.rules.model import CONTROLLER, Kind, cookie
from diag_core.topology import Port
from diag_core.wire import NONCE_BYTES, looks_like_probe, seal, unseal


class Flight(NamedTuple):
    """A probe on its way."""

    nonce: bytes
    probe: Probe
    home: Port
    cookie: int  # of the rule that must hand it back
    sent_at: float
    on_return: Callable[[Flight, float], None]  # is also given the round trip


class Prober:
    def __init__(self, context: Context, settings: Settings, domain: Domain) -> None:
        self.sent = self.returned = self.rejected = 0
        self._context = context
        self._controller_id = settings.controller_id
        self._domain = domain
        self._key = context.random_bytes(32)
        self._flights: dict[bytes, Flight] = {}

    def send(self, plan: Plan, probe: Probe, on_return: Callable[[Flight, float], None]) -> Flight:
        """The caller must `abandon` a flight that does not return."""
        self.sent += 1
        nonce, ours = self._context.random_bytes(NONCE_BYTES), self._controller_id
        packet = plan.compiler.packet(probe, ours, int.from_bytes(nonce[:4], "big"))
        rule = cookie(Kind.LOOPBACK, plan.key, ours)
        flight = Flight(nonce, probe, packet.home, rule, self._context.now(), on_return)
        self._flights[nonce] = flight
        if switch := self._domain.get(probe.origin):
            frame = seal(packet, nonce, self._key, probe.traffic)
            switch.send_packet(packet.exit.port, frame, packet.in_port)
        return flight

    def abandon(self, flight: Flight) -> None:
        self._flights.pop(flight.nonce, None)

    def on_packet_in(self, at: Port, rule_cookie: int, frame: bytes) -> None:
        """A probe counts once, while it is awaited, and only through its own loopback rule."""
        if not looks_like_probe(frame):
            return
        flight = self._flights.get(unseal(frame, self._key) or b"")
        if flight and _is_home(flight, at) and rule_cookie in (flight.cookie, UNKNOWN_COOKIE):
            del self._flights[flight.nonce]
            self.returned += 1
            flight.on_return(flight, self._context.now() - flight.sent_at)
        else:
            self.rejected += 1


def _is_home(flight: Flight, at: Port) -> bool:
    """A switch may ignore the in-port that a control probe poses with."""
    if at == flight.home:
        return True
    is_control = isinstance(flight.probe, Control) and not isinstance(flight.probe, Reflection)
    return is_control and at == (flight.home.dpid, CONTROLLER)
