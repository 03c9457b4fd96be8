"""Runs the searches that count losses or time links, in the background."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from diag_core.control.planning.rollout import ActivePlan
from diag_core.control.probing.pacer import Priority
from diag_core.control.probing.runner import BurstRunner, Replanned, Tools
from diag_core.control.settings import Settings
from diag_core.search.attempt import NetworkChanged, SearchAttempt
from diag_core.search.partial.paths import Paths
from diag_core.search.requests import GetView, Search, View
from diag_core.search.sampling import BurstRate, Sampler

T = TypeVar("T")
Burst = Callable[[Sampler, Paths], Search[T]]

_MAX_RATE = 2000.0  # probes a second
_SLOW_RATE_KEPT = 60.0  # seconds; what slowed the bursts may have been a passing load


class Bursts:
    def __init__(self, tools: Tools, settings: Settings) -> None:
        self._tools = tools
        self._settings = settings
        self._rate = BurstRate(min(_MAX_RATE, settings.probe_rate / 2), settings.controller_id)
        self._reset_at = tools.context.now()
        self._paths: Paths | None = None

    async def run(self, burst: Burst[T], priority: Priority = Priority.BURST_OF_TRIES) -> T | None:
        """None if the network changed under it."""
        tools = self._tools
        if not (active := tools.rollout.current):
            return None
        if tools.context.now() >= self._reset_at + _SLOW_RATE_KEPT:
            self._reset_at = tools.context.now()
            self._rate.reset()
        runner = BurstRunner(tools, active, priority)
        try:
            return await runner.run(self._search(active, burst))
        except (NetworkChanged, Replanned):
            return None
        finally:
            if priority is not Priority.SURVEY and not tools.links.symptoms:
                tools.pacer.charge(runner.packet_ins.elements())

    def _search(self, active: ActivePlan, burst: Burst[T]) -> Search[T]:
        view: View = yield GetView()
        links, settings = self._tools.links, self._settings
        healthy, symptoms = frozenset(links.in_state("healthy")), dict(links.symptoms)
        paths = Paths(active.plan, view.domain, healthy, symptoms, settings.mtu, settings.classes)
        if not self._paths or self._paths.plan is not paths.plan or self._paths != paths:
            self._paths = paths  # an equal one is kept, with the routes that it has worked out
        attempt = SearchAttempt(active.plan, view, self._tools.timing)
        return (yield from burst(Sampler(attempt, self._rate), self._paths))
