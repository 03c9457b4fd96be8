"""Admits and runs searches, and passes on what they find."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar

from diag_core.control.context import Busy, Context
from diag_core.control.links.states import LinkStates
from diag_core.control.notices import SearchWanted
from diag_core.control.planning.rollout import ActivePlan, Rollout
from diag_core.control.probing.late_probes import LateProbes
from diag_core.control.probing.prober import Prober, ProbeTracker
from diag_core.control.probing.search_runner import Replanned, SearchRunner
from diag_core.control.probing.views import Views
from diag_core.control.settings import Settings
from diag_core.errors import InputError
from diag_core.plan import Plan
from diag_core.search.localize import Query, localize
from diag_core.search.measure import measure
from diag_core.search.requests import Search
from diag_core.topology import Link
from diag_core.verdict import Verdict

T = TypeVar("T")
Kind = Literal["verify", "localize", "measure", "monitor"]

MAX_REQUESTS = 32
_NEW_PLAN_GRACE = 3.0  # for other controllers to install a plan that this one has just adopted
_LONGEST_WAIT = 3.0  # that a request spends on a grace, before it answers without
_PLAN_WAIT = 2.0
_REPLANS = 3


@dataclass(frozen=True)
class Outcome:
    kind: Kind
    verdict: Verdict
    plan_id: str | None
    time: float
    elapsed: float

    def to_json(self, steps: bool) -> dict[str, Any]:
        return {
            **self.verdict.to_json(),
            "elapsed_ms": round(1000 * self.elapsed, 3),
            "plan_id": self.plan_id,
            "time": self.time,
            "kind": self.kind,
            **({"steps": [step.to_json() for step in self.verdict.steps]} if steps else {}),
        }


class Searches:
    def __init__(
        self,
        context: Context,
        settings: Settings,
        rollout: Rollout,
        prober: Prober,
        views: Views,
        links: LinkStates,
    ) -> None:
        self.last: Outcome | None = None  # for the map to replay
        self.counts: Counter[str] = Counter()
        self.seconds = 0.0
        self.verified_at = context.awake_time()  # when all links in reach were last looked at
        self._context = context
        self._settings = settings
        self._rollout = rollout
        self._prober = prober
        self._views = views
        self._links = links
        self._late = LateProbes(context, rollout, links)
        self._running: dict[ProbeTracker, tuple[Kind, float]] = {}
        self._requests = 0

    def running(self) -> list[tuple[str, int, float]]:
        """Each search's kind, its probes so far, and when it began."""
        return [(kind, each.sent, began) for each, (kind, began) in self._running.items()]

    def on_plan_changed(self) -> None:
        self.last = None

    async def localize(self, kind: Kind, query: Query) -> Outcome:
        began = self._context.now()
        with self._admitted():
            for _ in range(_REPLANS):
                if not (active := await self._wait_for_plan()):
                    return self._give_up(kind, self._rollout.why_no_plan(), began)
                try:
                    verdict = await self._localize(kind, active, query)
                except Replanned:
                    continue
                answer = verdict.naming_provisional(active.plan.topology)
                return self.record(kind, active.plan, answer, began)
            return self._give_up(kind, "the plan was replaced during the search", began)

    async def measure(self, samples: int, links: Collection[Link] | None) -> dict[str, Any]:
        began = self._context.now()
        with self._admitted():
            answer = await self._measure(samples, links)
        return {**answer, "elapsed_ms": round(1000 * (self._context.now() - began), 3)}

    async def run(self, kind: Kind, active: ActivePlan, search: Search[T]) -> T:
        result, tracker = await self._run(kind, active, search)
        tracker.close()
        return result

    async def search(self, kind: Kind, active: ActivePlan, query: Query) -> Verdict:
        search = localize(active.plan, active.timing, query)
        verdict, tracker = await self._run(kind, active, search)
        self._late.follow(tracker, active, verdict)
        return verdict

    def learn(self, verdict: Verdict, began: float, complete: bool) -> bool:
        """Return whether the verdict was news."""
        self._late.check()
        self._views.on_verdict(verdict, began, complete)
        if complete or (verdict.healthy and not verdict.unobserved):
            self.verified_at = self._context.awake_time()
        return self._links.apply(verdict, began, self._context.now(), complete)

    def record(self, kind: Kind, plan: Plan, verdict: Verdict, began: float) -> Outcome:
        outcome = self._count(kind, verdict, plan, began)
        if verdict.steps and (not self.last or _worth(outcome) >= _worth(self.last)):
            self.last = outcome
        return outcome

    async def _run(
        self, kind: Kind, active: ActivePlan, search: Search[T]
    ) -> tuple[T, ProbeTracker]:
        tracker = self._prober.track(active.plan, gives_way=kind == "measure")
        self._running[tracker] = kind, self._context.now()
        try:
            runner = SearchRunner(self._context, self._rollout, self._views, active, tracker)
            return await runner.run(search), tracker
        except Exception:
            tracker.close()
            raise
        finally:
            del self._running[tracker]

    async def _localize(self, kind: Kind, active: ActivePlan, query: Query) -> Verdict:
        """Search again after a grace that is about to end, since that may settle the answer."""
        is_thorough = query.both_ways and not query.stops_early
        allowed = _LONGEST_WAIT
        while True:
            began = self._context.now()
            verdict = await self.search(kind, active, query)
            # One lap takes for granted that failures are symmetric.
            proved = verdict if query.both_ways else replace(verdict, healthy=frozenset())
            self._tell_monitor(proved, began, is_thorough and not self._settings.monitor_interval)
            if verdict.provisional and began < active.since + _NEW_PLAN_GRACE:
                await self._context.sleep(active.since + _NEW_PLAN_GRACE - self._context.now())
            elif verdict.awaiting_grace and (left := self._views.grace_left(verdict)) < allowed:
                allowed -= max(left, _LONGEST_WAIT / 4)
                await self._context.sleep(left)
            else:
                return verdict

    async def _measure(self, samples: int, links: Collection[Link] | None) -> dict[str, Any]:
        began = self._context.now()
        if not (active := await self._wait_for_plan()):
            return _no_readings(self._rollout.why_no_plan())
        for link in links or ():
            if active.plan.topology.link_at.get(link.src) != link:
                raise InputError(f"the link {link} is not in the topology")
        search = measure(active.plan, active.timing, samples, links, self._settings.mtu)
        try:
            result = await self.run("measure", active, search)
        except Replanned:
            return _no_readings("the plan was replaced during the measurement")
        self._tell_monitor(result.verdict, began, complete=False)
        self._links.measured(result.readings, began)
        return result.to_json()

    def _tell_monitor(self, verdict: Verdict, began: float, complete: bool) -> None:
        if self.learn(verdict, began, complete) or verdict.awaiting_grace:
            self._context.notify(SearchWanted())

    async def _wait_for_plan(self) -> ActivePlan | None:
        rollout = self._rollout
        await self._context.wait_until(
            lambda: bool(rollout.current) or rollout.working_since is None, _PLAN_WAIT
        )
        return rollout.current

    def _give_up(self, kind: Kind, reason: str, began: float) -> Outcome:
        plan = self._rollout.plan
        verdict = Verdict("inconclusive", reason, unobserved=plan.topology.links if plan else ())
        return self._count(kind, verdict, plan, began)

    def _count(self, kind: Kind, verdict: Verdict, plan: Plan | None, began: float) -> Outcome:
        elapsed = self._context.now() - began
        self.counts[verdict.status] += 1
        self.seconds += elapsed
        return Outcome(kind, verdict, plan.plan_id if plan else None, self._context.time(), elapsed)

    @contextmanager
    def _admitted(self) -> Iterator[None]:
        if self._requests >= MAX_REQUESTS:
            raise Busy(f"{MAX_REQUESTS} searches are already running")
        self._requests += 1
        try:
            yield
        finally:
            self._requests -= 1


def _worth(outcome: Outcome) -> bool:
    """A search that found trouble is kept for replay in preference to one that did not."""
    return outcome.verdict.status != "healthy" and len(outcome.verdict.steps) > 1


def _no_readings(reason: str) -> dict[str, Any]:
    return {"status": "inconclusive", "reason": reason, "links": [], "probes": 0}
