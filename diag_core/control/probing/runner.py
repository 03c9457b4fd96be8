"""Runs a search: answers its requests from the switches, and passes on the links that it blames."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from diag_core.control.context import Context
from diag_core.control.links.states import LinkStates
from diag_core.control.links.transitions import Blamed, Late
from diag_core.control.planning.rollout import ActivePlan, Rollout
from diag_core.control.probing.pacer import Pacer, Priority
from diag_core.control.probing.prober import Flight, Prober
from diag_core.control.probing.views import Views
from diag_core.control.scheduler import Flag
from diag_core.control.switches.domain import Domain
from diag_core.probe import Probe, links_of
from diag_core.search.attempt import NetworkChanged
from diag_core.search.requests import (
    Announce,
    Arrival,
    AskOwners,
    CheckRules,
    GetTime,
    GetView,
    ReadCounters,
    Request,
    Search,
    SendProbes,
    Straggler,
    View,
)
from diag_core.search.timing import LONGEST_QUEUE, Timing
from diag_core.topology import Link
from diag_core.verdict import Failure

T = TypeVar("T")


class Replanned(Exception):
    """The plan was replaced under a search."""


@dataclass(frozen=True)
class Tools:
    """What every part that sends probes works with."""

    context: Context
    rollout: Rollout
    domain: Domain
    links: LinkStates
    views: Views
    timing: Timing
    pacer: Pacer
    prober: Prober


class Runner:
    """One search, from `began`. `on_blamed` hears of each link whose state that changes."""

    def __init__(
        self,
        tools: Tools,
        active: ActivePlan,
        priority: Priority = Priority.SEARCH,
        on_blamed: Callable[[Link], None] | None = None,
    ) -> None:
        self.active = active
        self.began = tools.context.now()
        self.sent = 0
        self.packet_ins: Counter[int] = Counter()  # by switch
        self._tools = tools
        self._context = tools.context
        self._priority = priority
        self._on_blamed = on_blamed
        self._view, self._viewed_at = View(frozenset()), self.began
        self._missing: dict[bytes, Flight] = {}
        self._awaited: dict[bytes, Probe] = {}  # those that the present batch waits for
        self._arrivals: list[Arrival] = []
        self._all_back = Flag(tools.context)
        self._batch_began = float("-inf")
        self._blamed: dict[Failure, float] = {}  # new failures, and when

    async def run(self, search: Search[T]) -> T:
        answer: object = None
        try:
            while self._tools.rollout.current is self.active:
                try:
                    request = search.send(answer)
                except StopIteration as stop:
                    result: T = stop.value
                    return result
                answer = await self._answer(request)
            raise Replanned
        finally:
            if self._blamed:  # its tries may only be waiting in a queue
                self._context.start("awaiting late probes", self._linger)
            else:
                self._abandon()

    async def _answer(self, request: Request) -> object:
        plan, views = self.active.plan, self._tools.views
        match request:
            case SendProbes():
                return await self._send(request)
            case GetTime():
                return self._context.awake_time()
            case GetView():
                self._view, self._viewed_at = await views.get(plan), self._context.now()
                return self._view
            case ReadCounters():
                return await views.read_counters(plan, request)
            case AskOwners(dpids):
                return await views.ask_owners(dpids)
            case CheckRules(dpids):
                return await views.check_rules(plan, self._view, dpids, self._viewed_at)
            case Announce(stop):
                self._blame(stop.failure)
        return None

    async def _send(self, batch: SendProbes) -> list[Arrival]:
        tools, began = self._tools, self._context.now()
        missing = self._missing.items() if batch.drain else ()
        self._awaited = {nonce: flight.probe for nonce, flight in missing}
        if any(probe.hops for probe in batch.probes):
            self._batch_began = began
            self._arrivals = [Straggler(*arrival) for arrival in self._arrivals]
        priority = self._priority
        if priority is Priority.SEARCH and not batch.steers:
            priority = Priority.CONFIRMATION
        part = -(-len(batch.probes) // batch.parts)
        for number, probe in enumerate(batch.probes):
            if number and number % part == 0:
                await tools.domain.drain({each.origin for each in batch.probes}, batch.timeout)
            due = began + batch.spread * number / len(batch.probes)
            await tools.pacer.wait_turn(priority, probe.home, due)
            flight = tools.prober.send(self.active.plan, probe, self._on_return)
            self._missing[flight.nonce], self._awaited[flight.nonce] = flight, probe
            self.sent += 1
        self._all_back.clear()
        until = self._context.awake_time()
        for pause in batch.waits(lambda: set(self._awaited.values())):
            until += pause  # timers are coarse, and their errors must not add up
            await self._all_back.wait_awake(until - self._context.awake_time())
        arrivals, self._arrivals = self._arrivals, []
        return arrivals

    def _on_return(self, flight: Flight, rtt: float) -> None:
        del self._missing[flight.nonce]
        self._awaited.pop(flight.nonce, None)
        if not self._awaited:
            self._all_back.set()
        kind = Straggler if flight.sent_at < self._batch_began else Arrival
        self._arrivals.append(kind(flight.probe, rtt))
        self.packet_ins[flight.home.dpid] += 1
        for failure, when in list(self._blamed.items()):
            dead = [failure.arc] if failure.direction == "src_to_dst" else failure.link.arcs
            if flight.sent_at <= when and set(dead).issubset(flight.probe.arcs()):
                self._tools.timing.remember_queue(failure.link, rtt)
                self._tools.links.observe({failure.link: Late(rtt)}, began=when)

    def _blame(self, failure: Failure) -> None:
        links, link = self._tools.links, failure.link
        if not links.covers(link) or self._tools.rollout.current is not self.active:
            return
        was_failed = links.state(link) == "failed"
        if links.take_in({link: Blamed(failure, is_thorough=False)}, self.began)[0]:
            if not was_failed:
                self._blamed[failure] = self._context.now()
            if self._on_blamed:
                self._on_blamed(link)

    async def _linger(self) -> None:
        await self._context.sleep(LONGEST_QUEUE)
        self._abandon()

    def _abandon(self) -> None:
        for flight in self._missing.values():
            self._tools.prober.abandon(flight)
        self._missing.clear()  # each refers back to us, and a cycle would keep the plan in memory


class BurstRunner(Runner):
    """Counts losses, on the probe rate that other searches leave.

    It raises `NetworkChanged` if a link that it probes fails or recovers, which explains them.
    """

    async def _send(self, batch: SendProbes) -> list[Arrival]:
        arrivals = await super()._send(batch)
        if changed := set(self._tools.links.changed_since(self.began)):
            for probe in batch.probes:
                if crossed := changed & links_of(probe):
                    raise NetworkChanged(f"the link {min(crossed)} changed its state meanwhile")
        return arrivals
