"""The loop that watches the network.

A search ends with a *watch*: the few probes that keep returning, or keep getting lost, for as long
as its verdict holds. The ticks send those in turn, and any surprise starts the next search. So a
known failure blinds nothing, and a repair is noticed as quickly as a cut.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import cycle
from time import monotonic

from diag_core.monitor.budget import Budget, in_ticks
from diag_core.monitor.ledger import Ledger
from diag_core.monitor.trust import DEPARTURE, Caution
from diag_core.search.localize import Query, localize
from diag_core.search.measure import DEFAULT_SAMPLES
from diag_core.search.requests import drive
from diag_core.search.watch import holds
from diag_core.topology import Link
from diag_core.verdict import Verdict, Watch
from ryu_apps.discovery import Discovery
from ryu_apps.driver import Driver, Replanned
from ryu_apps.green import Flag, repeat, sleep
from ryu_apps.peers import Peers
from ryu_apps.plans import Busy, Deployment
from ryu_apps.searches import Searches

_RECONSIDER = 2.0  # seconds until a verdict that left something open is tried again
_LINGER = 3.0  # how long a tick's probes may still come back, to teach the timeouts
_MYSTERIES = 4  # surprises in a row that no search explains, before every table is checked
_REMEASURE = 30.0
_REMEASURED_LINKS = 16


class Monitor:
    def __init__(
        self, searches: Searches, ledger: Ledger, discovery: Discovery, peers: Peers
    ) -> None:
        self._searches = searches
        self._ledger = ledger
        self._discovery = discovery
        self._peers = peers
        self._interval = searches.settings.monitor_interval
        self._budget = Budget(self._interval)
        self._stirred = Flag()
        self._watches: list[Watch] = []
        self._ticks: Iterator[Watch] = iter(())
        self._lingering: deque[tuple[Driver, Watch]] = deque()
        self._search_at = 0.0
        self._presumed_since: dict[Link, float] = {}
        self._mysteries = self._calm_ticks = 0
        self._frames_charged = 0
        self._to_remeasure: list[Link] = []

    def start(self) -> None:
        if self._interval:
            repeat(self._step)
            repeat(self._remeasure)

    def stir(self) -> None:
        """Something has changed that the watch may not show."""
        self._stirred.set()

    def _step(self) -> None:
        began, deployment = monotonic(), self._searches.plans.current
        if not deployment:
            self._stirred.clear()
            self._stirred.wait()
            return
        with suppress(Replanned):
            if self._stirred.is_set() or began >= self._search_at:
                self._search(deployment, surprised=False)
            elif not self._tick(deployment):
                self._search(deployment, surprised=True)
            else:
                self._calm_ticks += 1
                if self._calm_ticks >= len(self._watches):
                    self._mysteries = 0
                self._ledger.release(monotonic())
                self._budget.charge_discovery(self._discovery.sent - self._frames_charged)
                self._frames_charged = self._discovery.sent
                due = min(began + self._budget.pause(), self._search_at)
                self._stirred.wait(max(0.0, due - monotonic()))

    def _tick(self, deployment: Deployment) -> bool:
        if self._slow_link_answers(deployment):
            return False
        if (watch := next(self._ticks, None)) is None:
            return True
        run = self._searches.driver(deployment, Caution.ALL)
        self._lingering.append((run, watch))
        return drive(holds(deployment.timing, watch.returning, watch.lost), run)

    def _slow_link_answers(self, deployment: Deployment) -> bool:
        """A link whose delay leaps is taken for failed at first, and must not stay so."""
        answers, expired = False, monotonic() - _LINGER
        for driver, watch in self._lingering:
            late = driver.flight.take_arrivals()
            driver.deployment.timing.observe(late)
            for arrival in late:
                if arrival.probe in watch.lost and watch in self._watches:
                    ring = deployment.plan.compiler.ring_of(arrival.probe.origin)
                    deployment.timing.allow_for(arrival, ring)
                    answers = True
        while self._lingering and self._lingering[0][0].began < expired:
            self._lingering.popleft()[0].flight.close()
        return answers

    def _search(self, deployment: Deployment, surprised: bool) -> None:
        searches, plan, began = self._searches, deployment.plan, monotonic()
        self._stirred.clear()
        self._search_at = 0.0  # in case this search is cut short
        # Laps would only cost another timeout, unless lost ones have lately meant nothing.
        query = Query.thorough(plan, searches.settings.mtu, not self._budget.in_debt_for_search)
        search = localize(plan, deployment.timing, query)
        doubts = self._peers.doubts()  # one that ends during the search still explains its losses
        verdict = searches.run("monitor", deployment, search, Caution.ALL)
        doubts |= self._peers.doubts()
        verdict = verdict.upholding(self._overdue(verdict, began, doubts), plan.topology)
        news = searches.learn(verdict, began, complete=True)
        searches.record("monitor", deployment, verdict, began)
        self._watches = list(in_ticks(verdict.watch))
        self._ticks, self._calm_ticks = cycle(self._watches), 0
        now = monotonic()
        self._search_at = min(self._reasons_to_return(verdict, began, now), default=float("inf"))
        if surprised and not news:
            self._puzzle_over(verdict)
        if not news:  # such searches, as over a lossy link, may take only half of the time
            sleep(min(now - began, self._interval))
            rest = now + max(self._interval, now - began) - monotonic()
            self._stirred.wait(max(0.0, rest))

    def _puzzle_over(self, verdict: Verdict) -> None:
        """Short probes skip the ring's own rules, so a damaged one stops only the laps."""
        if verdict.status == "healthy":
            self._budget.charge_search(verdict.probes)
        self._mysteries += 1
        if self._mysteries >= _MYSTERIES and self._mysteries.bit_count() == 1:
            for switch in self._searches.domain:
                switch.wake()

    def _overdue(self, verdict: Verdict, began: float, doubts: Mapping[int, str]) -> list[Link]:
        """The links that have stopped probes for longer than a foreign switch takes to restart."""
        since, grace = self._presumed_since, self._searches.settings.restart_grace
        since = self._presumed_since = {link: since.get(link, began) for link in verdict.presumed}
        overdue = []
        for link in verdict.presumed:
            if self._ledger.state(link) == "failed":
                overdue.append(link)
            elif all(self._once_forwarded(dpid) for dpid, _ in link):
                self._peers.poke()
                doubted = any(dpid in doubts and not self._is_own(dpid) for dpid, _ in link)
                if began >= since[link] + grace and not doubted:
                    overdue.append(link)
        return overdue

    def _once_forwarded(self, dpid: int) -> bool:
        return self._is_own(dpid) or not self._searches.domain.trust.doubt(dpid, Caution.UNSEEN)

    def _is_own(self, dpid: int) -> bool:
        return self._searches.domain.ready(dpid) is not None

    def _reasons_to_return(self, verdict: Verdict, began: float, now: float) -> Iterator[float]:
        """The times at which the verdict could change although its watch still holds."""
        if not self._ledger.agrees_with(verdict):  # a later search, or a port, overruled it
            yield now
        if not any(verdict.watch):  # the network changed under the search, or there is no domain
            yield now if verdict.probes else now + _RECONSIDER
        if verdict.withheld:
            yield now + max(_RECONSIDER, 4 * (now - began))
        grace = self._searches.settings.restart_grace
        deadlines = [since + grace for since in self._presumed_since.values()]
        deadlines += [left + DEPARTURE for left in self._searches.domain.trust.departed.values()]
        yield from (deadline for deadline in deadlines if deadline > began)

    def _remeasure(self) -> None:
        """Probes cross a lossy link, so only a measurement can show that it has recovered."""
        sleep(_REMEASURE)
        lossy = self._ledger.in_state("lossy")
        waiting = sorted(set(lossy).intersection(self._to_remeasure)) or lossy
        links, self._to_remeasure = waiting[:_REMEASURED_LINKS], waiting[_REMEASURED_LINKS:]
        if links:
            with suppress(Busy):
                self._searches.measure(DEFAULT_SAMPLES, links, Caution.ALL)
