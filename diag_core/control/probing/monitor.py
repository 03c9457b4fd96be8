"""The loop that watches the network.

A search ends with a *watch*: the few probes that keep returning, or keep getting lost, for as long
as its verdict holds. The monitor sends those in turn, and any surprise starts the next search. So a
known failure blinds nothing, and a repair is noticed as quickly as a cut.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from math import inf

from diag_core.control.context import Context
from diag_core.control.links.states import LinkStates
from diag_core.control.planning.rollout import ActivePlan, Rollout
from diag_core.control.probing.budget import Budget
from diag_core.control.probing.prober import Prober
from diag_core.control.probing.search_runner import Replanned
from diag_core.control.probing.searches import Searches
from diag_core.control.probing.variety import Variety
from diag_core.control.probing.views import Views
from diag_core.control.probing.watcher import Watcher
from diag_core.control.scheduler import Flag
from diag_core.control.settings import Settings
from diag_core.control.switches.domain import Domain
from diag_core.probe import Probe
from diag_core.search.localize import Query
from diag_core.search.watch import try_laps
from diag_core.verdict import Verdict

_RECHECK = 2.0  # seconds until a verdict that left something open is tried again
_UNEXPLAINED_LOSSES = 4  # in a row, before the tables or the probe's length come under suspicion
_STALE = 5.0  # seconds beyond a probe's own time, after which no link is called healthy
_STALE_WITH_NO_MONITOR = 60.0
_REVIEW = 60.0  # seconds between second thoughts about what was learnt of queues and lengths
_FORGOTTEN = 0.2  # the share of a remembered queue, each time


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
        self._settings = settings
        self._interval = settings.monitor_interval
        self._rollout = rollout
        self._domain = domain
        self._prober = prober
        self._views = views
        self._searches = searches
        self._links = links
        self._variety = variety
        self._budget = Budget(self._interval, settings.monitor_probes)
        self._wake = Flag(context)
        self._watcher: Watcher | None = None
        self._search_at = inf
        self._grace_ends = inf  # in awake time: a search just before that would be wasted
        self._rest_until = -inf
        self._unexplained_losses = 0

    def start(self) -> None:
        self._context.repeat("the monitor's watchdog", self._check_age)
        if self._interval:
            self._context.repeat("the monitor", self._step)
            self._context.repeat("reviewing the timeouts", self._review)

    def request_search(self) -> None:
        """Something has changed that the watch may not show."""
        self._search_at = -inf
        self._wake.set()

    def on_patrol_sent(self) -> None:
        self._budget.charge(1)

    def on_link_lossy(self) -> None:
        """The searches that found nothing were not for a healthy network to pay."""
        self._budget.forgive()
        if self._watcher and self._watcher.watch.lost:  # or a cut of it would be no surprise
            self.request_search()

    def why_stale(self) -> str | None:
        """Why the evidence is too old for `healthy`, if it is."""
        returned_at = self._watcher.returned_at if self._watcher else -inf
        age = self._context.awake_time() - max(returned_at, self._searches.verified_at)
        if not self._interval:
            reason = f"the monitor is off, and the last check was {age:.0f} s ago"
            return reason if age > _STALE_WITH_NO_MONITOR else None
        active = self._rollout.current
        lap = active.timing.timeout(active.plan.ring_length) if active else 0.0
        if age > _STALE + 2 * (self._interval + lap):
            return "the monitor has not finished a check lately"
        return None

    def warnings(self) -> list[str]:
        found = []
        if (active := self._rollout.current) and active.timing.max_hops:
            found.append(
                "long probes do not come back although each link carries short ones, as with over "
                "64 patch ports in a row: the ring is watched in shorter stretches"
            )
        if active and active.timing.routes_fail:
            found.append(
                "source-routed probes do not cross a link that others do, as where VLAN tags are "
                "dropped: the monitor searches on the ring instead"
            )
        return found

    async def _check_age(self) -> None:
        await self._context.sleep(1.0)
        self._links.end_flapping(self._context.now())
        if self._interval and self._links.counts()["healthy"] and (reason := self.why_stale()):
            self._expire(reason)

    def _expire(self, reason: str) -> None:
        self._links.expire(reason)
        self.request_search()

    async def _step(self) -> None:
        self._wake.clear()
        active, watcher, now = self._rollout.current, self._watcher, self._context.now()
        try:
            if not active:
                await self._wake.wait()
            elif not watcher or watcher.is_over or watcher.surprise or now >= self._search_due():
                await self._search(active, watcher.surprise if watcher else None)
            else:
                await self._send_next(watcher, now)
        except Replanned:
            pass
        except Exception:
            self._expire("the monitor has met an internal error")
            raise

    async def _send_next(self, watcher: Watcher, now: float) -> None:
        watcher.send_next()
        if watcher.returns >= len(watcher.watch.returning):
            self._unexplained_losses = 0
            self._links.release(now)
        self._budget.charge(watcher.extra_probes)
        watcher.extra_probes = 0
        until = now + self._budget.pause(watcher.watch)
        while await self._wake.wait(min(until, self._search_due()) - self._context.now()):
            self._wake.clear()
            if watcher.surprise:
                return

    def _search_due(self) -> float:
        return max(min(self._search_at, self._grace_ends + self._context.stalled), self._rest_until)

    async def _search(self, active: ActivePlan, surprise: Probe | None) -> None:
        searches, began = self._searches, self._context.now()
        if self._watcher:
            self._watcher.is_over = True
        self._search_at = self._grace_ends = inf
        verdict = await searches.search("monitor", active, self._query(active, bool(surprise)))
        is_news = searches.learn(verdict, began, complete=True)
        searches.record("monitor", active.plan, verdict, began)
        now = self._context.now()
        self._search_at = min(self._search_at, *self._recheck_times(verdict, began, now))
        if verdict.awaiting_grace:
            self._grace_ends = self._context.awake_time() + self._views.grace_left(verdict)
        self._variety.follow(verdict.watch)
        self._watcher = Watcher(
            self._context, self._prober, self._variety, active, verdict.watch, self._wake
        )
        if is_news:
            return
        # Searches that find nothing new, as over a lossy link, may take only half of the time.
        if not surprise:
            self._rest_until = now + (now - began)
            return
        self._on_unexplained_loss(active, surprise, verdict)
        if self._unexplained_losses > 1:
            await self._context.sleep(now - began)

    def _query(self, active: ActivePlan, is_surprised: bool) -> Query:
        """Laps would only cost another timeout, unless lost ones have lately meant nothing."""
        timing, settings = active.timing, self._settings
        skips_laps = bool(timing.max_hops) or not self._budget.in_debt_for_search
        query = Query.thorough(active.plan, settings.mtu, skips_laps)
        strategy = "parallel" if timing.routes_fail else query.strategy
        stretches = settings.monitor_probes // 2
        return replace(
            query, strategy=strategy, hasty=True, surveys=not is_surprised, stretches=stretches
        )

    def _on_unexplained_loss(self, active: ActivePlan, probe: Probe, verdict: Verdict) -> None:
        """Short probes skip the ring's own rules, so a damaged one stops only the laps."""
        if verdict.status == "healthy":
            self._budget.charge_search(verdict.probes)
        losses = self._unexplained_losses = self._unexplained_losses + 1
        if losses >= _UNEXPLAINED_LOSSES and losses.bit_count() == 1:
            self._domain.request_sync()
        if losses > _UNEXPLAINED_LOSSES and probe.hops > active.timing.longest:
            active.timing.limit_hops(probe.hops)
            self._unexplained_losses = 0
            self.request_search()

    def _recheck_times(self, verdict: Verdict, began: float, now: float) -> Iterator[float]:
        """The times at which the verdict could change although its watch still holds."""
        yield inf
        if not self._links.agrees_with(verdict):  # a later search, or a port, overruled it
            yield now
        if not any(verdict.watch):  # the network changed under the search, or there is no domain
            yield now if verdict.probes else now + _RECHECK
        if verdict.unconfirmed.keys() - verdict.blocked or _has_come_back(verdict):
            yield now + max(_RECHECK, 4 * (now - began))
        yield from (when for when in self._views.doubt_deadlines() if when > began)

    async def _review(self) -> None:
        await self._context.sleep(_REVIEW)
        if active := self._rollout.current:
            active.timing.forget_queues(_FORGOTTEN)
            if active.timing.max_hops:  # a lap that returns lifts the limit
                with suppress(Replanned):
                    await self._searches.run(
                        "monitor", active, try_laps(active.plan, active.timing)
                    )


def _has_come_back(verdict: Verdict) -> bool:
    """Whether the watch expects a loss at a link that carried a probe during the search."""
    known = {each.link for each in verdict.failures} | verdict.unconfirmed.keys()
    return any(known.isdisjoint(arc.link for arc in lost.arcs()) for lost in verdict.watch.lost)
