"""Answers one search's requests from the switches."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from typing import TypeVar

from diag_core.control.context import Context
from diag_core.control.planning.rollout import ActivePlan, Rollout
from diag_core.control.probing.prober import ProbeTracker
from diag_core.control.probing.views import Views
from diag_core.search.requests import GetView, ReadCounters, Request, Search, SendProbes, View

T = TypeVar("T")


class Replanned(Exception):
    """The plan was replaced under a search."""


class SearchRunner:
    def __init__(
        self,
        context: Context,
        rollout: Rollout,
        views: Views,
        active: ActivePlan,
        tracker: ProbeTracker,
    ) -> None:
        self._context = context
        self._rollout = rollout
        self._views = views
        self._active = active
        self._tracker = tracker
        self._view, self._viewed_at = View(frozenset()), context.now()

    async def run(self, search: Search[T], pause: Callable[[], Awaitable[None]] | None = None) -> T:
        """`pause` is awaited before each batch of probes."""
        answer: object = None
        while self._rollout.current is self._active:
            try:
                request = search.send(answer)
            except StopIteration as stop:
                result: T = stop.value
                return result
            if pause and isinstance(request, SendProbes):
                await pause()
            answer = await self._answer(request)
        raise Replanned

    async def _answer(self, request: Request) -> object:
        plan = self._active.plan
        if isinstance(request, SendProbes):
            return await self._tracker.send(request)
        if isinstance(request, ReadCounters):
            return await self._views.read_counters(plan, request)
        if isinstance(request, GetView):
            self._view = await self._views.get(plan)
            self._viewed_at = self._context.now()
            return self._view
        problems = await self._views.check_rules(plan, self._view, request.dpids, self._viewed_at)
        if request.dpids and not problems and self._tracker.is_overturned():
            return {min(request.dpids): "or its neighbour held up our probes"}
        return problems
