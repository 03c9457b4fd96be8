"""Admits and runs the searches that operators ask for, and keeps count of all searches."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple, TypeVar

from diag_core.control.context import Busy
from diag_core.control.links.transitions import Loses, Observation, Sound
from diag_core.control.notices import SearchWanted
from diag_core.control.planning.rollout import ActivePlan
from diag_core.control.probing.pacer import Priority
from diag_core.control.probing.runner import Replanned, Runner, Tools
from diag_core.control.settings import Settings
from diag_core.errors import InputError
from diag_core.plan import Plan
from diag_core.search.localize import Query, localize
from diag_core.search.measure import measure
from diag_core.search.requests import Search
from diag_core.topology import Link
from diag_core.verdict import Failure, Verdict

T = TypeVar("T")
Kind = Literal["verify", "localize", "measure", "monitor"]

MAX_REQUESTS = 32
_NEW_PLAN_GRACE = 3.0  # seconds for other controllers to install a plan that we have just adopted
_MAX_GRACE_WAIT = 3.0  # seconds that a request spends on a grace, before it answers without
_PLAN_WAIT = 2.0  # seconds for which a request waits for a plan that is being made
_MAX_REPLANS = 3  # under one request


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


class Running(NamedTuple):
    kind: str
    probes: int
    began: float
    progress: float | None = None  # of a measurement, from 0 to 1


class Searches:
    def __init__(self, tools: Tools, settings: Settings) -> None:
        self.last: Outcome | None = None  # for the map to replay
        self.counts: Counter[str] = Counter()
        self.seconds = 0.0
        self.verified_at = tools.context.now()  # when all links in reach were last looked at
        self._tools = tools
        self._context = tools.context
        self._settings = settings
        self._running: dict[Runner, Kind] = {}
        self._progress: dict[Runner, float] = {}
        self._requests = 0

    def running(self) -> list[Running]:
        return [
            Running(kind, each.sent, each.began, self._progress.get(each))
            for each, kind in self._running.items()
        ]

    def on_plan_changed(self) -> None:
        self.last = None

    async def localize(self, kind: Kind, query: Query) -> Outcome:
        began = self._context.now()
        with self._admitted():
            for _ in range(_MAX_REPLANS):
                if not (active := await self._wait_for_plan()):
                    return self._give_up(kind, self._tools.rollout.why_no_plan(), began)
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

    async def run(self, kind: Kind, runner: Runner, search: Search[T]) -> T:
        self._running[runner] = kind
        try:
            return await runner.run(search)
        finally:
            del self._running[runner]
            self._progress.pop(runner, None)

    async def learn(
        self, verdict: Verdict, began: float, complete: bool
    ) -> tuple[set[Link], set[Link]]:
        """Return the links that the verdict changed, and those where it was overruled."""
        self._tools.views.on_verdict(verdict, began, complete)
        if complete or (verdict.healthy and not verdict.unobserved):
            self.verified_at = self._context.now()
        return await self._tools.links.take_verdict(verdict, began, complete)

    def record(self, kind: Kind, plan: Plan, verdict: Verdict, began: float) -> Outcome:
        outcome = self._count(kind, verdict, plan, began)
        if verdict.steps and (
            not self.last or _found_trouble(outcome) >= _found_trouble(self.last)
        ):
            self.last = outcome
        return outcome

    def _runner(self, active: ActivePlan, priority: Priority = Priority.SEARCH) -> Runner:
        return Runner(self._tools, active, priority, lambda link: self._tell_monitor({link}))

    async def _localize(self, kind: Kind, active: ActivePlan, query: Query) -> Verdict:
        """Search again after a grace that is about to end, since that may settle the answer."""
        tools, allowed = self._tools, _MAX_GRACE_WAIT
        is_complete = (
            query.both_ways and not query.stops_early and not self._settings.monitor_interval
        )
        while True:
            runner = self._runner(active)
            verdict = await self.run(kind, runner, localize(active.plan, tools.timing, query))
            # One lap takes for granted that failures are symmetric, so it proves no link.
            proved = verdict if query.both_ways else replace(verdict, healthy=frozenset())
            await self._learn_from_request(proved, runner.began, is_complete)
            if verdict.provisional and runner.began < active.since + _NEW_PLAN_GRACE:
                await self._context.sleep(active.since + _NEW_PLAN_GRACE - self._context.now())
            elif verdict.awaiting_grace and (left := tools.views.grace_left(verdict)) < allowed:
                allowed -= max(left, _MAX_GRACE_WAIT / 4)
                await self._context.sleep(left)
            else:
                return replace(verdict, failures=tuple(map(self._best_known, verdict.failures)))

    def _best_known(self, failure: Failure) -> Failure:
        """Fill in a direction that this search could not tell, if the monitor knows it."""
        links = self._tools.links
        known = links.record(failure.link).failure if links.covers(failure.link) else None
        if known and failure.direction == "unknown":
            return known._replace(reason=failure.reason)
        return failure

    async def _measure(self, samples: int, links: Collection[Link] | None) -> dict[str, Any]:
        tools, settings = self._tools, self._settings
        if not (active := await self._wait_for_plan()):
            return _no_readings(tools.rollout.why_no_plan())
        for link in links or ():
            if active.plan.topology.link_at.get(link.src) != link:
                raise InputError(f"the link {link} is not in the topology")
        runner = self._runner(active, Priority.BURST_OF_TRIES)
        on_progress = partial(self._progress.__setitem__, runner)
        search = measure(
            *(active.plan, tools.timing, samples, links),
            *(settings.mtu, settings.controller_id, on_progress),
        )
        on_progress(0.0)
        try:
            result = await self.run("measure", runner, search)
        except Replanned:
            return _no_readings("the plan was replaced during the measurement")
        found: dict[Link, Observation] = {
            link: Loses(reading.symptom, reading) if reading.symptom else Sound(reading)
            for link, reading in result.readings.items()
            if reading.state == "healthy"
            or (reading.state == "lossy" and not tools.domain.why_some_probes_stop(link))
        }
        tools.links.observe(found, runner.began)
        await self._learn_from_request(result.verdict, runner.began, complete=False)
        return result.to_json()

    async def _learn_from_request(self, verdict: Verdict, began: float, complete: bool) -> None:
        changed, _ = await self.learn(verdict, began, complete)
        self._tell_monitor(changed.union(verdict.awaiting_grace))

    def _tell_monitor(self, links: set[Link]) -> None:
        if links:
            self._context.notify(SearchWanted(frozenset(links)))

    async def _wait_for_plan(self) -> ActivePlan | None:
        rollout = self._tools.rollout
        await self._context.wait_until(
            lambda: bool(rollout.current) or rollout.working_since is None, _PLAN_WAIT
        )
        return rollout.current

    def _give_up(self, kind: Kind, reason: str, began: float) -> Outcome:
        plan = self._tools.rollout.plan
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


def _found_trouble(outcome: Outcome) -> bool:
    """Whether a search found trouble. Such a one is kept for replay in preference to others."""
    return outcome.verdict.status != "healthy" and len(outcome.verdict.steps) > 1


def _no_readings(reason: str) -> dict[str, Any]:
    return {"status": "inconclusive", "reason": reason, "links": [], "probes": 0}
