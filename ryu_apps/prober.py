"""Injects probes, and tells which of the frames that come back are proof."""

from __future__ import annotations

import secrets
from time import monotonic
from typing import NamedTuple

from diag_core.plan import Plan
from diag_core.probe import Probe
from diag_core.rules.model import Kind, cookie
from diag_core.search.requests import Arrival, Volley
from diag_core.topology import Port
from diag_core.wire import NONCE_BYTES, looks_like_probe, seal, unseal
from ryu_apps.green import Flag, sleep, wait_awake
from ryu_apps.switches.domain import Domain
from ryu_apps.switches.openflow import packet_out

_BURST = 32  # probes; a software switch's queues take that many at once
_UNKNOWN_COOKIE = 2**64 - 1  # a switch may give this where it cannot name the rule
_SHORTEST_SLEEP = 0.001


class _Sent(NamedTuple):
    flight: Flight
    probe: Probe
    home: Port
    at: float


class Prober:
    def __init__(self, domain: Domain, rate: float) -> None:
        self.domain = domain
        self.key = secrets.token_bytes(32)
        self.pending: dict[bytes, _Sent] = {}
        self.sent = self.returned = self.rejected = 0
        self._gap = 1 / rate
        self._free_at = 0.0

    def on_packet_in(self, at: Port, rule_cookie: int, frame: bytes) -> None:
        """A probe counts once, while its search runs, and only through its own loopback rule."""
        if not looks_like_probe(frame):
            return
        nonce = unseal(frame, self.key) or b""
        sent = self.pending.get(nonce)
        if sent and at == sent.home and rule_cookie in (sent.flight.cookie, _UNKNOWN_COOKIE):
            del self.pending[nonce]
            self.returned += 1
            sent.flight.arrive(nonce, Arrival(sent.probe, monotonic() - sent.at))
        else:
            self.rejected += 1

    def await_turn(self, not_before: float) -> None:
        """All searches share one rate, so that together they cannot overrun a switch."""
        now = monotonic()
        self._free_at = max(self._free_at, now - _BURST * self._gap) + self._gap
        self.sent += 1
        if (delay := max(self._free_at, not_before) - now) >= _SHORTEST_SLEEP:
            sleep(delay)
        elif self.sent % _BURST == 0:
            sleep(0)


class Flight:
    """The probes of one search."""

    def __init__(self, prober: Prober, plan: Plan) -> None:
        self.sent = 0
        self._controller_id = prober.domain.orders.controller_id
        self.cookie = cookie(Kind.LOOPBACK, plan.compiler.plan_key, self._controller_id)
        self._prober = prober
        self._compiler = plan.compiler
        self._outstanding: set[bytes] = set()
        self._awaited: set[bytes] = set()
        self._arrivals: list[Arrival] = []
        self._given_up: set[Probe] = set()  # lost, where a verdict may rest on that
        self._all_back = Flag()

    def send(self, volley: Volley) -> list[Arrival]:
        prober, began = self._prober, monotonic()
        packets = {p: self._compiler.packet(p, self._controller_id) for p in set(volley.probes)}
        self._awaited = set(self._outstanding) if volley.drain else set()
        part = -(-len(volley.probes) // volley.parts)
        for number, probe in enumerate(volley.probes):
            if number and number % part == 0:
                prober.domain.drain({each.origin for each in packets}, volley.timeout)
            prober.await_turn(began + volley.spread * number / len(volley.probes))
            packet, nonce = packets[probe], secrets.token_bytes(NONCE_BYTES)
            prober.pending[nonce] = _Sent(self, probe, packet.home, monotonic())
            self._outstanding.add(nonce)
            self._awaited.add(nonce)
            self.sent += 1
            if switch := prober.domain.get(probe.origin):
                frame = seal(packet, nonce, prober.key)
                switch.connection.send(packet_out(packet.exit.port, frame))
        self._all_back.clear()
        for pause in volley.waits(lambda: {prober.pending[each].probe for each in self._awaited}):
            wait_awake(self._all_back, pause)
        if not volley.steers:
            self._given_up.update(probe for probe in packets if probe.hops)
        return self.take_arrivals()

    def take_arrivals(self) -> list[Arrival]:
        arrivals, self._arrivals = self._arrivals, []
        self._given_up.difference_update(arrival.probe for arrival in arrivals)
        return arrivals

    def arrive(self, nonce: bytes, arrival: Arrival) -> None:
        self._arrivals.append(arrival)
        self._outstanding.discard(nonce)
        self._awaited.discard(nonce)
        if not self._awaited:
            self._all_back.set()

    def overturned(self) -> bool:
        """Whether a probe that the search takes for lost has come back since the last volley."""
        return any(arrival.probe in self._given_up for arrival in self._arrivals)

    def close(self) -> None:
        for nonce in self._outstanding:
            del self._prober.pending[nonce]
        self._outstanding.clear()
