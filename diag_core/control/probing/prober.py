"""Injects probes, and tells which of the frames that come back are proof."""

from __future__ import annotations

from typing import NamedTuple

from diag_core.control.context import Context
from diag_core.control.messages import UNKNOWN_COOKIE
from diag_core.control.probing.variety import Variety
from diag_core.control.scheduler import Flag
from diag_core.control.settings import Settings
from diag_core.control.switches.domain import Domain
from diag_core.plan import Plan
from diag_core.probe import Probe
from diag_core.rules.compiler import Compiler
from diag_core.rules.model import Kind, cookie
from diag_core.search.requests import Arrival, SendProbes, Straggler
from diag_core.topology import Port
from diag_core.wire import NONCE_BYTES, looks_like_probe, seal, unseal

_BURST = 32  # probes; a software switch's queues take that many at once
_SHORTEST_SLEEP = 0.001


class _Sent(NamedTuple):
    tracker: ProbeTracker
    probe: Probe
    home: Port
    at: float


class Prober:
    def __init__(self, context: Context, settings: Settings, domain: Domain) -> None:
        self.controller_id = settings.controller_id
        self.sent = self.returned = self.rejected = 0
        self._context = context
        self._domain = domain
        self._key = context.random_bytes(32)
        self._pending: dict[bytes, _Sent] = {}
        self._gap = 1 / settings.probe_rate
        self._free_at = 0.0

    def track(
        self, plan: Plan, variety: Variety | None = None, gives_way: bool = False
    ) -> ProbeTracker:
        """With `variety`, probes go as it dresses them, and are reported as they were given.

        A tracker that `gives_way` takes only the rate that the others leave.
        """
        return ProbeTracker(self._context, self, self._domain, plan, variety, gives_way)

    async def wait_turn(self, not_before: float) -> None:
        """All searches share one rate, so that together they cannot overrun a switch."""
        now = self._context.now()
        self._free_at = max(self._free_at, now - _BURST * self._gap) + self._gap
        if (delay := max(self._free_at, not_before) - now) >= _SHORTEST_SLEEP:
            await self._context.sleep(delay)
        elif self.sent % _BURST == _BURST - 1:
            await self._context.sleep(0)

    async def wait_for_lull(self, not_before: float) -> None:
        """Until half of the burst that the rate allows is free, so that no search need wait."""
        while True:
            free_at = max(self._free_at + _BURST / 2 * self._gap, not_before)
            if (delay := free_at - self._context.now()) < _SHORTEST_SLEEP:
                return
            await self._context.sleep(delay)

    def inject(self, tracker: ProbeTracker, probe: Probe, compiler: Compiler) -> bytes:
        """Return the probe's nonce."""
        self.sent += 1
        nonce = self._context.random_bytes(NONCE_BYTES)
        packet = compiler.packet(probe, self.controller_id, int.from_bytes(nonce[:4], "big"))
        self._pending[nonce] = _Sent(tracker, probe, packet.home, self._context.now())
        if switch := self._domain.get(probe.origin):
            frame = seal(packet, nonce, self._key, probe.traffic)
            switch.send_packet(packet.exit.port, frame, packet.in_port)
        return nonce

    def abandon(self, nonce: bytes) -> None:
        del self._pending[nonce]

    def on_packet_in(self, at: Port, rule_cookie: int, frame: bytes) -> None:
        """A probe counts once, while its search runs, and only through its own loopback rule."""
        if not looks_like_probe(frame):
            return
        nonce = unseal(frame, self._key) or b""
        sent = self._pending.get(nonce)
        if sent and at == sent.home and rule_cookie in (sent.tracker.cookie, UNKNOWN_COOKIE):
            del self._pending[nonce]
            self.returned += 1
            sent.tracker.arrive(nonce, sent.probe, sent.at)
        else:
            self.rejected += 1


class ProbeTracker:
    """The probes of one search."""

    def __init__(
        self,
        context: Context,
        prober: Prober,
        domain: Domain,
        plan: Plan,
        variety: Variety | None,
        gives_way: bool,
    ) -> None:
        self.sent = 0
        self.cookie = cookie(Kind.LOOPBACK, plan.key, prober.controller_id)
        self._context = context
        self._prober = prober
        self._domain = domain
        self._compiler = plan.compiler
        self._variety = variety
        self._gives_way = gives_way
        self._copies: dict[bytes, list[bytes]] = {}  # of which only the first to return counts
        self._outstanding: dict[bytes, Probe] = {}
        self._awaited: dict[bytes, Probe] = {}
        self._arrivals: list[Arrival] = []
        self._given_up: set[Probe] = set()  # lost, where a verdict may rest on that
        self._all_back = Flag(context)
        self._batch_began = float("-inf")

    async def send(self, batch: SendProbes) -> list[Arrival]:
        prober, began = self._prober, self._context.now()
        self._awaited = dict(self._outstanding) if batch.drain else {}
        if any(probe.hops for probe in batch.probes):
            self._batch_began = began
            self._arrivals = [Straggler(*arrival) for arrival in self._arrivals]
        part = -(-len(batch.probes) // batch.parts)
        for number, probe in enumerate(batch.probes):
            if number and number % part == 0:
                await self._domain.drain({each.origin for each in batch.probes}, batch.timeout)
            due = began + batch.spread * number / len(batch.probes)
            if self._gives_way:
                await prober.wait_for_lull(due)
            await prober.wait_turn(due)
            self._awaited |= dict.fromkeys(self.inject(probe), probe)
        self._all_back.clear()
        until = self._context.awake_time()
        for pause in batch.waits(lambda: set(self._awaited.values())):
            until += pause  # timers are coarse, and their errors must not add up
            await self._all_back.wait_awake(until - self._context.awake_time())
        if not batch.steers:
            self._given_up.update(probe for probe in batch.probes if probe.hops)
        return self.take_arrivals()

    def inject(self, probe: Probe) -> list[bytes]:
        """Send one probe now, and return the nonce of each copy."""
        copies = self._variety.dress(probe) if self._variety else [probe]
        nonces = [self._prober.inject(self, each, self._compiler) for each in copies]
        self._outstanding |= dict.fromkeys(nonces, probe)
        if len(nonces) > 1:
            self._copies |= dict.fromkeys(nonces, nonces)
        self.sent += len(nonces)
        return nonces

    def take_arrivals(self) -> list[Arrival]:
        arrivals, self._arrivals = self._arrivals, []
        self._given_up.difference_update(arrival.probe for arrival in arrivals)
        return arrivals

    def arrive(self, nonce: bytes, sent: Probe, sent_at: float) -> None:
        probe, rtt = self._outstanding.pop(nonce), self._context.now() - sent_at
        if self._variety:
            self._variety.on_return(sent, rtt)
        if not (copies := self._copies.pop(nonce, [nonce])):
            return
        self._arrivals.append((Straggler if sent_at < self._batch_began else Arrival)(probe, rtt))
        while copies:
            self._awaited.pop(copies.pop(), None)
        if not self._awaited:
            self._all_back.set()

    def is_overturned(self) -> bool:
        """Whether a probe that the search takes for lost has come back since the last batch."""
        return any(arrival.probe in self._given_up for arrival in self._arrivals)

    def close(self) -> None:
        for nonce in self._outstanding:
            self._prober.abandon(nonce)
        self._outstanding.clear()
