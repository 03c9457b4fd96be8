"""Runs the searches for partial faults, on the probe rate that other searches leave."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from diag_core.control.context import Context
from diag_core.control.monitoring.link_states import LinkStates
from diag_core.control.monitoring.prober import Prober
from diag_core.control.monitoring.search_runner import Replanned, SearchRunner
from diag_core.control.monitoring.views import Views
from diag_core.control.planning.rollout import ActivePlan, Rollout
from diag_core.control.settings import Settings
from diag_core.search.attempt import NetworkChanged, SearchAttempt, Tally
from diag_core.search.partial.paths import Paths
from diag_core.search.requests import GetView, Search, View
from diag_core.search.sampling import Pace, Sampler

T = TypeVar("T")
Burst = Callable[[Sampler, Paths], Search[T]]

_FASTEST = 2000.0  # probes a second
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
    ) -> None:
        self._context = context
        self._settings = settings
        self._rollout = rollout
        self._prober = prober
        self._views = views
        self._links = links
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
        try:
            return await runner.run(self._search(active, burst))
        except (NetworkChanged, Replanned):
            return None
        finally:
            tracker.close()

    def _search(self, active: ActivePlan, burst: Burst[T]) -> Search[T]:
        view: View = yield GetView()
        healthy, symptoms = frozenset(self._links.in_state("healthy")), dict(self._links.symptoms)
        mtu, classes = self._settings.mtu, self._settings.classes
        paths = Paths(active.plan, view.domain, healthy, symptoms, mtu, classes)
        if not self._paths or self._paths.plan is not paths.plan or self._paths != paths:
            self._paths = paths  # the old one keeps what it has worked out
        attempt = SearchAttempt(active.plan, view, active.timing, Tally())
        return (yield from burst(Sampler(attempt, self._pace), self._paths))
