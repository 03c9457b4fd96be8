"""Admits and runs searches, and hands what they find to the ledger."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from time import monotonic
from typing import Any, Literal, TypeVar

from diag_core.control.settings import Settings
from diag_core.errors import InputError
from diag_core.monitor.history import History
from diag_core.monitor.ledger import Ledger
from diag_core.monitor.trust import Caution
from diag_core.plan import Plan
from diag_core.search.localize import Query, localize
from diag_core.search.measure import measure
from diag_core.search.requests import Search, drive
from diag_core.topology import Link
from diag_core.verdict import Verdict
from ryu_apps.driver import Driver, Replanned
from ryu_apps.green import sleep, wait_until
from ryu_apps.plans import Busy, Deployment, Plans
from ryu_apps.prober import Prober

T = TypeVar("T")
Kind = Literal["verify", "localize", "measure", "monitor"]

MOST_REQUESTS = 32
NO_PLAN = "there is no plan yet"
_NEW_PLAN_GRACE = 3.0  # for other controllers to install a plan that this one has just adopted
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
        self, settings: Settings, plans: Plans, prober: Prober, ledger: Ledger, history: History
    ) -> None:
        self.settings = settings
        self.plans = plans
        self.prober = prober
        self.domain = prober.domain
        self.peer_doubts: Callable[[], Mapping[int, str]] = dict
        self.on_news: Callable[[], None] = lambda: None
        self.running: dict[Driver, Kind] = {}
        self.counts: Counter[str] = Counter()
        self.seconds = 0.0
        self._ledger = ledger
        self._history = history
        self._requests = 0

    def localize(self, kind: Kind, query: Query) -> Outcome:
        began = monotonic()
        with self._admitted():
            for _ in range(_REPLANS):
                if not (deployment := self._await_plan()):
                    return self._give_up(kind, self.no_plan_reason(), began)
                try:
                    verdict, looked = self._localize(kind, deployment, query)
                except Replanned:
                    continue
                verdict, proved = self._qualify(verdict)
                if not query.both_ways:  # one lap takes for granted that failures are symmetric
                    proved = replace(proved, healthy=frozenset())
                is_thorough = query.both_ways and not query.stops_early
                complete = is_thorough and not self.settings.monitor_interval
                if self.learn(proved, looked, complete):
                    self.on_news()
                return self.record(kind, deployment, verdict, began)
            return self._give_up(kind, "the plan was replaced during the search", began)

    def measure(
        self, samples: int, links: Collection[Link] | None, caution: Caution | None = None
    ) -> dict[str, Any]:
        began = monotonic()
        with self._admitted():
            reason = self.no_plan_reason()
            if deployment := self._await_plan():
                plan, mtu = deployment.plan, self.settings.mtu
                for link in links or ():
                    if plan.topology.link_at.get(link.src) != link:
                        raise InputError(f"the link {link} is not in the topology")
                search = measure(plan, deployment.timing, samples, links, mtu)
                caution = caution or _caution(deployment)
                try:
                    result = self.run("measure", deployment, search, caution)
                except Replanned:
                    reason = "the plan was replaced during the measurement"
                else:
                    if self.learn(self._qualify(result.verdict)[1], began, complete=False):
                        self.on_news()
                    self._ledger.measured(result.readings, began)
                    return {**result.to_json(), "elapsed_ms": _milliseconds(began)}
            nothing = {"links": [], "probes": 0, "elapsed_ms": _milliseconds(began)}
            return {"status": "inconclusive", "reason": reason, **nothing}

    def driver(self, deployment: Deployment, caution: Caution) -> Driver:
        return Driver(self.plans, self.prober, self.peer_doubts, deployment, caution)

    def run(self, kind: Kind, deployment: Deployment, search: Search[T], caution: Caution) -> T:
        run = self.driver(deployment, caution)
        self.running[run] = kind
        try:
            result = drive(search, run)
            run.check_plan()
            return result
        finally:
            del self.running[run]
            run.flight.close()

    def learn(self, verdict: Verdict, began: float, complete: bool) -> bool:
        """Return whether the verdict was news to the ledger."""
        self.domain.trust.saw(verdict.healthy, began)
        self.plans.retire_others()
        return self._ledger.apply(verdict, began, monotonic(), complete)

    def record(self, kind: Kind, deployment: Deployment, verdict: Verdict, began: float) -> Outcome:
        outcome = self._count(kind, verdict, deployment.plan, began)
        last = deployment.last_search
        if verdict.steps and (not last or _worth(outcome) >= _worth(last)):
            deployment.last_search = outcome
        return outcome

    def no_plan_reason(self) -> str:
        if self.plans.error or self.plans.working_since:
            return f"{NO_PLAN}: {self.plans.error or 'it is being made'}"
        return f"{NO_PLAN}: no topology was given, and discovery has not settled on one"

    def _localize(self, kind: Kind, deployment: Deployment, query: Query) -> tuple[Verdict, float]:
        while True:
            began, caution = monotonic(), _caution(deployment)
            search = localize(deployment.plan, deployment.timing, query)
            verdict = self.run(kind, deployment, search, caution)
            if caution == Caution.DEPARTED or not verdict.presumed:
                return verdict, began
            sleep(max(0.0, deployment.since + _NEW_PLAN_GRACE - monotonic()))

    def _qualify(self, verdict: Verdict) -> tuple[Verdict, Verdict]:
        """The verdict for whoever asked, and the part of it that is firm enough for an alarm.

        A link into a switch that has never passed a probe is as far as probes get. That is the
        answer, with a warning; but it is also how a network looks while it is being set up.
        """
        own = self.domain.ready_dpids()
        seen = own | self.domain.trust.forwarding | {d for link in verdict.healthy for d, _ in link}
        doubts = {
            link: f"switch {dpid} {self.domain.trust.doubt(dpid, Caution.UNSEEN)}"
            for link in (failure.link for failure in verdict.failures)
            for dpid, _ in link
            if dpid not in seen and not self.domain.why_down(link)
        }
        firm = verdict.withholding(doubts)
        failures = tuple(
            each._replace(reason=f"{each.reason}; but {doubts[each.link]}")
            if each.link in doubts
            else each
            for each in verdict.failures
        )
        return replace(verdict, failures=failures, reason=firm.reason), firm

    def _await_plan(self) -> Deployment | None:
        plans = self.plans
        wait_until(lambda: bool(plans.current) or not plans.working_since, _PLAN_WAIT)
        return plans.current

    def _give_up(self, kind: Kind, reason: str, began: float) -> Outcome:
        plan = self.plans.plan
        verdict = Verdict("inconclusive", reason, unobserved=plan.topology.links if plan else ())
        return self._count(kind, verdict, plan, began)

    def _count(self, kind: Kind, verdict: Verdict, plan: Plan | None, began: float) -> Outcome:
        elapsed = monotonic() - began
        self.counts[verdict.status] += 1
        self.seconds += elapsed
        return Outcome(
            kind, verdict, plan.plan_id if plan else None, self._history.clock(), elapsed
        )

    @contextmanager
    def _admitted(self) -> Iterator[None]:
        if self._requests >= MOST_REQUESTS:
            raise Busy(f"{MOST_REQUESTS} searches are already running")
        self._requests += 1
        try:
            yield
        finally:
            self._requests -= 1


def _caution(deployment: Deployment) -> Caution:
    is_new = monotonic() < deployment.since + _NEW_PLAN_GRACE
    return Caution.UNSEEN if is_new else Caution.DEPARTED


def _worth(outcome: Outcome) -> bool:
    """A search that found trouble is kept for replay in preference to one that did not."""
    return outcome.verdict.status != "healthy" and len(outcome.verdict.steps) > 1


def _milliseconds(began: float) -> float:
    return round(1000 * (monotonic() - began), 3)
