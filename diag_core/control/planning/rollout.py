"""The plan in use, and its replacement: the new rules are confirmed before the old ones go.

A `Coordinator` calls `stage`, `commit` and `settle`, in that order.
"""

from __future__ import annotations

from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass
from typing import Any, Literal, get_args

from diag_core.control.backoff import Backoff
from diag_core.control.context import Busy, Context
from diag_core.control.events import EventLog
from diag_core.control.links.states import LinkStates
from diag_core.control.messages import MakePlan, Replanning
from diag_core.control.notices import PlanChanged
from diag_core.control.persistence import Store
from diag_core.control.planning.retirement import Retirement
from diag_core.control.scheduler import Lock
from diag_core.control.settings import Settings
from diag_core.control.switches.domain import NO_SWITCH, Domain
from diag_core.discovery.cabling import Rows
from diag_core.errors import InputError
from diag_core.formats import link_from_json
from diag_core.plan import Options, Plan, plan_from_json, plan_to_json
from diag_core.topology import Link, Topology

Source = Literal["file", "request", "discovery"]

PLANNER_RETRY = Backoff(1.0, 60.0)
_MAX_WAITING_CHANGES = 4
_INSTALL_TIMEOUT = 120.0
_PURGE_TIMEOUT = 30.0


class Refused(InputError):
    """A switch would not take a new plan's rules."""


class PlannerFailed(Exception):
    """The planner ended without an answer. It may do better the next time."""


@dataclass(frozen=True)
class Change:
    """A change of plan with all that goes with it, in the form in which controllers share it."""

    plan: Plan | None  # None for discovery to start afresh
    source: Source
    reason: str
    warnings: tuple[str, ...] = ()
    removed: tuple[Link, ...] = ()  # by the operator
    erased: Rows = ()  # rows that remove cables from what discovery has found

    def to_json(self) -> dict[str, Any]:
        return {
            "plan": self.plan and plan_to_json(self.plan),
            "source": self.source,
            "reason": self.reason,
            "warnings": self.warnings,
            "removed": [link.to_json() for link in self.removed],
            "erased": self.erased,
        }

    @staticmethod
    def from_json(document: Mapping[str, Any]) -> Change:
        if document["source"] not in get_args(Source):
            raise ValueError("its source is unknown")
        return Change(
            None if document["plan"] is None else plan_from_json(document["plan"]),
            document["source"],
            str(document["reason"]),
            tuple(map(str, document["warnings"])),
            tuple(map(link_from_json, document["removed"])),
            [[int(row[at]) for at in range(5)] for row in document["erased"]],
        )


@dataclass(eq=False)
class ActivePlan:
    """A plan in use. A search ends when its own is replaced."""

    plan: Plan
    since: float


class Rollout:
    def __init__(
        self,
        context: Context,
        settings: Settings,
        domain: Domain,
        retirement: Retirement,
        store: Store,
        events: EventLog,
        links: LinkStates,
    ) -> None:
        self.current: ActivePlan | None = None
        self.source: Source = "file" if settings.topology else "discovery"
        self.warnings: tuple[str, ...] = ()
        self.error: str | None = None
        self.working_since: float | None = None
        self._context = context
        self._settings = settings
        self._domain = domain
        self._retirement = retirement
        self._store = store
        self._events = events
        self._links = links
        self._turn = Lock(context)
        self._workers = 0
        self._plan_before_work: Plan | None = None

    @property
    def plan(self) -> Plan | None:
        return self.current.plan if self.current else None

    @property
    def plan_id(self) -> str | None:
        return self.current.plan.plan_id if self.current else None

    @property
    def is_staging(self) -> bool:
        return any(each is not self.plan for each in self._domain.desired.plans)

    def why_no_plan(self) -> str:
        if self.error or self.working_since is not None:
            cause = self.error or "it is being made"
        elif not any(self._domain):
            cause = NO_SWITCH
        else:
            cause = (
                "discovery has not settled on a topology; if this lasts, check that two switches "
                "with a cable between them are connected and ready, or set `topology` to a file"
            )
        return f"there is no plan yet: {cause}"

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Changes take turns. Hold this from reading the present plan until replacing it."""
        if len(self._turn) >= _MAX_WAITING_CHANGES:
            raise Busy(f"{_MAX_WAITING_CHANGES} changes of topology or plan are already waiting")
        async with self._turn:
            with self.working():
                yield

    @contextmanager
    def working(self) -> Iterator[None]:
        """Hold this while a plan is made, read or installed. The status and runtime are told."""
        if not self._workers:
            self._plan_before_work, self.working_since = self.plan, self._context.now()
            self._context.emit(Replanning("begun"))
        self._workers += 1
        try:
            yield
        finally:
            self._workers -= 1
            if not self._workers:
                is_kept = self.plan is self._plan_before_work
                self._plan_before_work = self.working_since = None
                self._context.emit(Replanning("kept" if is_kept else "replaced"))

    async def make(self, topology: Topology, options: Options | None = None) -> Plan:
        try:
            plan: Plan = await self._context.call(
                MakePlan(topology, options or self._settings.options)
            )
        except OSError as error:
            raise PlannerFailed(f"planning failed: {error.strerror or error}") from None
        return plan

    def resume(self, plan: Plan, source: Source) -> None:
        """Go on with the plan of the last run."""
        self._use(_fill_caches(plan), source)

    def is_in_use(self, change: Change) -> bool:
        return (_content(change.plan), change.source) == (_content(self.plan), self.source)

    async def prepare(self, plan: Plan | None) -> None:
        """Do a plan's slow work off the event loop. Call this or `stage` before `commit`."""
        if plan:
            await self._context.compute(
                lambda: self._links.prepare(_fill_caches(plan).topology.links)
            )

    async def stage(self, new: Plan | None) -> None:
        """Put a plan's rules beside those in use. It raises `Refused` if a switch has no room."""
        await self.prepare(new)
        domain, old = self._domain, self.plan
        if not new or domain.is_purged or new.plan_id == self.plan_id:
            return
        were_ready = domain.in_state("ready") if old else []
        was_held = new.key in domain.plans_held()
        self._retirement.keep(new)
        domain.desire(plans=(old, new) if old else (new,))
        await domain.wait_applied(_INSTALL_TIMEOUT)
        for switch in were_ready:
            if refusal := switch.refusals.get(new.key):
                self.unstage()
                if not was_held:
                    self._retirement.retire_if_unshared(new.key)
                await domain.wait_applied(_INSTALL_TIMEOUT)
                raise Refused(f"switch {switch.dpid} {refusal}; the old plan stays in use")

    def unstage(self) -> None:
        if self.is_staging:
            self._domain.desire(plans=(self.plan,) if self.plan else ())
            self._retirement.reconsider()

    def commit(self, change: Change, unpurge: bool = True) -> None:
        """Begin to use a plan."""
        old, plan, was_purged = self.plan, change.plan, self._domain.is_purged
        self._use(plan, change.source, change.erased, was_purged and not unpurge)
        self.warnings, self.error = change.warnings, None
        if not plan:
            self._events.add("plan_changed", change.reason)
        elif was_purged or not old or old.plan_id != plan.plan_id:
            self._events.add("plan_changed", change.reason, plan_id=plan.plan_id)
        for link in change.removed:
            if old and old.topology.link_at.get(link.src) == link:
                self._events.add("link_removed", "the operator removed it", link)
        self._store.set_plan(plan)

    async def settle(self) -> None:
        """Wait until what was committed is on the disk and on the switches."""
        await self._store.flush()
        await self._domain.wait_applied(_INSTALL_TIMEOUT)

    async def set_purged(self, purged: bool) -> None:
        """Remove all our rules from the domain, or put them back."""
        async with self.turn():
            if purged and not self._domain.is_purged:
                self._events.add("rules_removed", "the operator removed our rules")
            self._domain.desire(purged=purged)
            await self._domain.wait_applied(_PURGE_TIMEOUT)

    def _use(
        self, plan: Plan | None, source: Source, erased: Rows = (), purged: bool = False
    ) -> None:
        self._retirement.replace(self.plan, plan, purged)
        self.current = ActivePlan(plan, self._context.now()) if plan else None
        self.source = source
        self._context.notify(PlanChanged(erased))


def _content(plan: Plan | None) -> object:
    """All by which two plans can differ."""
    return plan and (plan.plan_id, plan.options, plan.topology.links, plan.topology.switches)


def _fill_caches(plan: Plan) -> Plan:
    """Compute a plan's cached properties now, since that takes seconds in a large one."""
    _ = plan.summary, plan.topology.link_at, plan.topology.arcs_from
    _ = [lane.links for ring in plan.rings for lane in ring.lanes]
    return plan
