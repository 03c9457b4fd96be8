"""Runs the searches for partial faults, on the probe rate that other searches leave."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from diag_core.control.context import Context
from diag_core.control.links.states import LinkStates
from diag_core.control.planning.rollout import ActivePlan, Rollout
from diag_core.control.probing.prober import Prober
from diag_core.control.probing.search_runner import Replanned, SearchRunner
from diag_core.control.probing.searches import Searches
from diag_core.control.probing.views import Views
from diag_core.control.settings import Settings
from diag_core.search.attempt import NetworkChanged, SearchAttempt, Tally
from diag_core.search.partial.paths import Paths
from diag_core.search.requests import GetView, Search, View
from diag_core.search.sampling import Pace, Sampler

T = TypeVar("T")
Burst = Callable[[Sampler, Paths], Search[T]]

_FASTEST = 2000.0  # probes a second
_SHORT_SEARCH, _LONGEST_PAUSE = 0.06, 1.0
_SLOW_PACE_KEPT = 60.0  # seconds; what slowed it may have been a passing load


class Bursts:
    def __init__(
        self,
        context: Context,
        settings: Settings,
        rollout: Rollout,
        prober: Prober,
        views: Views,
        links: LinkStates,
        searches: Searches,
    ) -> None:
        self._context = context
        self._settings = settings
        self._rollout = rollout
        self._prober = prober
        self._views = views
        self._links = links
        self._searches = searches
        self._pace = Pace(min(_FASTEST, settings.probe_rate / 2))
        self._reset_at = context.now()
        self._paths: Paths | None = None

    async def run(self, burst: Burst[T]) -> T | None:
        """None if the network changed under it."""
        if not (active := self._rollout.current):
            return None
        if self._context.now() >= self._reset_at + _SLOW_PACE_KEPT:
            self._reset_at = self._context.now()
            self._pace.reset()
        tracker = self._prober.track(active.plan, gives_way=True)
        runner = SearchRunner(self._context, self._rollout, self._views, active, tracker)
        failed = self._links.in_state("failed")

        async def give_way() -> None:
            await self._context.wait_until(lambda: not self._is_seeking_a_cut(), _LONGEST_PAUSE)
            if self._links.in_state("failed") != failed:
                raise NetworkChanged("a link failed or recovered during the burst")

        try:
            return await runner.run(self._search(active, burst), give_way)
        except (NetworkChanged, Replanned):
            return None
        finally:
            tracker.close()

    def _is_seeking_a_cut(self) -> bool:
        """A burst would slow a long search. Short ones are what a lossy link keeps causing."""
        since = self._context.now() - _SHORT_SEARCH
        return any(
            kind == "monitor" and began < since for kind, _, began in self._searches.running()
        )

    def _search(self, active: ActivePlan, burst: Burst[T]) -> Search[T]:
        view: View = yield GetView()
        healthy, symptoms = frozenset(self._links.in_state("healthy")), dict(self._links.symptoms)
        mtu, classes = self._settings.mtu, self._settings.classes
        paths = Paths(active.plan, view.domain, healthy, symptoms, mtu, classes)
        if not self._paths or self._paths.plan is not paths.plan or self._paths != paths:
            self._paths = paths  # the old one keeps what it has worked out
        attempt = SearchAttempt(active.plan, view, active.timing, Tally())
        return (yield from burst(Sampler(attempt, self._pace), self._paths))
