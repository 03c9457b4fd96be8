"""The loop that watches the network.

A search ends with a *watch*: the few probes that keep returning, or keep getting lost, for as long
as its verdict holds. The ticks send those in turn, and any surprise starts the next search. So a
known failure blinds nothing, and a repair is noticed as quickly as a cut.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import cycle
from typing import NamedTuple

from diag_core.control.context import Busy, Context
from diag_core.control.monitoring.budget import Budget, in_ticks
from diag_core.control.monitoring.link_states import LinkStates
from diag_core.control.monitoring.prober import Prober, ProbeTracker
from diag_core.control.monitoring.search_runner import Replanned
from diag_core.control.monitoring.searches import Searches
from diag_core.control.monitoring.views import Views
from diag_core.control.partial.variety import Variety
from diag_core.control.planning.rollout import ActivePlan, Rollout
from diag_core.control.scheduler import Flag
from diag_core.control.settings import Settings
from diag_core.control.switches.domain import Domain
from diag_core.search.localize import Query, localize
from diag_core.search.measure import DEFAULT_SAMPLES
from diag_core.search.watch import holds
from diag_core.topology import Link
from diag_core.verdict import Verdict, Watch

_RECHECK = 2.0  # seconds until a verdict that left something open is tried again
_LINGER = 3.0  # how long a tick's probes may still come back, to teach the timeouts
_UNEXPLAINED_LOSSES = 4  # in a row, before every table is checked
_STALE = 5.0  # seconds beyond a tick's own time, after which no link is called healthy
_STALE_WITH_NO_MONITOR = 60.0
_REMEASURE = 30.0
_REMEASURED_LINKS = 16


class _Tick(NamedTuple):
    sent_at: float
    active: ActivePlan
    watch: Watch
    tracker: ProbeTracker


class Monitor:
    def __init__(
        self,
        context: Context,
        settings: Settings,
        rollout: Rollout,
        domain: Domain,
        prober: Prober,
        views: Views,
        searches: Searches,
        links: LinkStates,
        variety: Variety,
    ) -> None:
        self._context = context
        self._interval = settings.monitor_interval
        self._mtu = settings.mtu
        self._rollout = rollout
        self._domain = domain
        self._prober = prober
        self._views = views
        self._searches = searches
        self._links = links
        self._variety = variety
        self._budget = Budget(self._interval)
        self._search_wanted = Flag(context)
        self._watches: list[Watch] = []
        self._ticks: Iterator[Watch] = iter(())
        self._lingering: deque[_Tick] = deque()
        self._search_at = 0.0
        self._held_at = context.awake_time()  # when a tick last showed that the verdict holds
        self._unexplained_losses = self._calm_ticks = 0
        self._to_remeasure: list[Link] = []

    def start(self) -> None:
        self._context.repeat("the monitor's watchdog", self._check_age)
        if self._interval:
            self._context.repeat("the monitor", self._step)
            self._context.repeat("measuring lossy links", self._remeasure)

    def request_search(self) -> None:
        """Something has changed that the watch may not show."""
        self._search_wanted.set()

    def on_patrol_sent(self) -> None:
        self._budget.charge_discovery()

    def why_stale(self) -> str | None:
        """Why the evidence is too old for `healthy`, if it is."""
        age = self._context.awake_time() - max(self._held_at, self._searches.verified_at)
        if not self._interval:
            reason = f"the monitor is off, and the last check was {age:.0f} s ago"
            return reason if age > _STALE_WITH_NO_MONITOR else None
        active = self._rollout.current
        lap = active.timing.timeout(active.plan.ring_length) if active else 0.0
        if age > _STALE + 2 * (self._interval + lap):
            return "the monitor has not finished a check lately"
        return None

    async def _check_age(self) -> None:
        await self._context.sleep(1.0)
        self._links.end_flapping(self._context.now())
        if self._interval and (reason := self.why_stale()):
            self._expire(reason)

    def _expire(self, reason: str) -> None:
        self._links.expire(reason)
        self._search_at = 0.0

    async def _step(self) -> None:
        if not (active := self._rollout.current):
            self._search_wanted.clear()
            await self._search_wanted.wait()
            return
        try:
            await self._watch(active)
        except Replanned:
            pass
        except Exception:
            self._expire("the monitor has met an internal error")
            raise

    async def _watch(self, active: ActivePlan) -> None:
        began = self._context.now()
        if self._search_wanted.is_set or began >= self._search_at:
            await self._search(active, surprised=False)
        elif not await self._tick(active):
            await self._search(active, surprised=True)
        else:
            self._held_at = self._context.awake_time()
            self._calm_ticks += 1
            if self._calm_ticks >= len(self._watches):
                self._unexplained_losses = 0
            self._links.release(self._context.now())
            await self._rest_until(min(began + self._budget.pause(), self._search_at))

    async def _tick(self, active: ActivePlan) -> bool:
        if self._slow_link_answers():
            return False
        if (watch := next(self._ticks, None)) is None:
            return True
        tracker = self._prober.track(active.plan, self._variety)
        self._lingering.append(_Tick(self._context.now(), active, watch, tracker))
        check = holds(active.timing, watch.returning, watch.lost)
        return await self._searches.run_with(tracker, active, check)

    def _slow_link_answers(self) -> bool:
        """A link whose delay leaps is taken for failed at first, and must not stay so."""
        answers, expired = False, self._context.now() - _LINGER
        for _, active, watch, tracker in self._lingering:
            if not (late := tracker.take_arrivals()):
                continue
            active.timing.observe(late)
            for arrival in late:
                if arrival.probe in watch.lost and watch in self._watches:
                    ring = active.plan.compiler.ring_of(arrival.probe.origin)
                    active.timing.allow_for(arrival, ring)
                    answers = True
        while self._lingering and self._lingering[0].sent_at < expired:
            self._lingering.popleft().tracker.close()
        return answers

    async def _search(self, active: ActivePlan, surprised: bool) -> None:
        searches, plan, began = self._searches, active.plan, self._context.now()
        self._search_wanted.clear()
        self._search_at = 0.0  # in case this search is cut short
        # Laps would only cost another timeout, unless lost ones have lately meant nothing.
        query = Query.thorough(plan, self._mtu, not self._budget.in_debt_for_search)
        verdict = await searches.run("monitor", active, localize(plan, active.timing, query))
        is_news = searches.learn(verdict, began, complete=True)
        searches.record("monitor", plan, verdict, began)
        self._variety.follow(verdict.watch)
        self._watches = list(in_ticks(verdict.watch))
        self._ticks, self._calm_ticks = cycle(self._watches), 0
        now = self._context.now()
        self._search_at = min(self._recheck_times(verdict, began, now), default=float("inf"))
        if not is_news:  # such searches, as over a lossy link, may take only half of the time
            if surprised:
                self._on_unexplained_loss(verdict)
            await self._context.sleep(min(now - began, self._interval))
            await self._rest_until(now + max(self._interval, now - began))

    async def _rest_until(self, when: float) -> None:
        await self._search_wanted.wait(max(0.0, when - self._context.now()))

    def _on_unexplained_loss(self, verdict: Verdict) -> None:
        """Short probes skip the ring's own rules, so a damaged one stops only the laps."""
        if verdict.status == "healthy":
            self._budget.charge_search(verdict.probes)
        losses = self._unexplained_losses = self._unexplained_losses + 1
        if losses >= _UNEXPLAINED_LOSSES and losses.bit_count() == 1:
            self._domain.request_sync()

    def _recheck_times(self, verdict: Verdict, began: float, now: float) -> Iterator[float]:
        """The times at which the verdict could change although its watch still holds."""
        if not self._links.agrees_with(verdict):  # a later search, or a port, overruled it
            yield now
        if not any(verdict.watch):  # the network changed under the search, or there is no domain
            yield now if verdict.probes else now + _RECHECK
        if verdict.unconfirmed.keys() - verdict.blocked:
            yield now + max(_RECHECK, 4 * (now - began))
        if verdict.awaiting_grace:
            yield now + self._views.grace_left(verdict)
        yield from (when for when in self._views.doubt_deadlines() if when > began)

    async def _remeasure(self) -> None:
        """Probes cross a lossy link, so only a measurement can show that it has recovered."""
        await self._context.sleep(_REMEASURE)
        lossy = self._links.in_state("lossy")
        waiting = sorted(set(lossy).intersection(self._to_remeasure)) or lossy
        links, self._to_remeasure = waiting[:_REMEASURED_LINKS], waiting[_REMEASURED_LINKS:]
        if links:
            with suppress(Busy):
                await self._searches.measure(DEFAULT_SAMPLES, links)
