"""The other controllers' reports, as etcd holds them, and the doubts that follow from them."""

from __future__ import annotations

from typing import NamedTuple

from diag_core.control.context import Context
from diag_core.control.coordination.etcd.session import Session
from diag_core.control.coordination.etcd.values import PLAN, REPORTS, SEEN, Json, Record
from diag_core.control.etcd_requests import MAX_OPERATIONS
from diag_core.control.notices import ReportChanged
from diag_core.control.switches.domain import Domain
from diag_core.control.switches.foreign import ForeignSwitches
from diag_core.control.switches.reports import Report, Reports, describe_silent
from diag_core.plan import Plan
from diag_core.rules.model import plan_key
from diag_core.search.blame import Rules

_REFRESH_INTERVAL = 1.0
_NO_CONTROLLER = "has no controller that is known to have given it this plan's rules"
_CANNOT_REPORT = "may lack its rules, which its controller cannot say while etcd is full"
_OUTDATED = "may have given up this plan's rules for those of a newer plan"


class _Seen(NamedTuple):
    """What is left of a controller when its lease has expired."""

    controller_id: int
    url: str
    switches: frozenset[int]

    @staticmethod
    def from_json(document: Json) -> _Seen:
        switches = frozenset(map(int, document["switches"]))
        return _Seen(int(document["controller_id"]), str(document["url"]), switches)


class SharedReports(Reports):
    """Controllers are named by their ids. While etcd is unreachable, all of them are silent."""

    def __init__(
        self,
        context: Context,
        controller_id: int,
        domain: Domain,
        foreign: ForeignSwitches,
        session: Session,
    ) -> None:
        super().__init__(context, domain, foreign)
        self.session = session
        self._own = str(controller_id)
        self._inbox = session.inbox(PLAN, REPORTS, SEEN)
        self._record = Record()
        self._seen: dict[str, _Seen] = {}
        self._is_joined = self._is_complete = False
        self._leftover_keys: set[int] = set()  # of old plans that our switches still hold

    def start(self) -> None:
        self._context.repeat("reading the other controllers' reports", self._step)

    def is_complete(self) -> bool:
        return self._is_complete and self.session.has_live_lease()

    def plan_keys(self) -> set[int]:
        return super().plan_keys() | set(map(plan_key, self._record.plan_ids()))

    def doubts(self, plan_id: str | None) -> dict[int, str]:
        reported = super().doubts(plan_id)
        if not (plan := self._plan()):
            return reported
        if self._may_be_outdated(plan):
            return dict.fromkeys(plan.topology.arcs_from, _OUTDATED) | reported
        if self.session.was_full_lately():  # no controller can report, or answer a question
            return dict.fromkeys(plan.topology.arcs_from, _CANNOT_REPORT) | reported
        orphans = self.without_controller(plan)
        unseen = [dpid for dpid in orphans if self._foreign.doubt(dpid).rules == Rules.UNSEEN]
        return dict.fromkeys(unseen, _NO_CONTROLLER) | reported

    def obstacle(self, plan: Plan) -> str | None:
        orphans = set(self.without_controller(plan))
        for name, seen in self._seen.items():
            if not self.get(name) and (left := orphans & seen.switches):
                return f"switch {min(left)} has no controller, and controller {name} is gone"
        return None

    def live_ids(self) -> list[int]:
        return sorted(report.controller_id for report in self._live_reports())

    def keys_of_replaced(self) -> list[str]:
        """The keys of dead controllers none of whose switches is left without a controller."""
        orphans = set(self.without_controller(plan)) if (plan := self._plan()) else set()
        dead = (name for name in self._seen if REPORTS + name not in self.session.stored)
        keys = [SEEN + name for name in dead if not orphans & self._seen[name].switches]
        return keys[: MAX_OPERATIONS // 2]

    def describe(self, plan_id: str | None) -> list[Json]:
        why = "its lease has expired" if self.session.is_joined else "unknown without etcd"
        if self.session.is_full:
            why = "it cannot report while etcd is full"
        return [
            report.describe(seen.url, plan_id)
            if (report := self.get(name))
            else describe_silent(seen.url, self.session.why_unreadable(REPORTS + name) or why)
            | {"controller_id": seen.controller_id, "domain": sorted(seen.switches)}
            for name, seen in sorted(self._seen.items(), key=lambda item: item[1])
        ]

    def _plan(self) -> Plan | None:
        return next(iter(self._domain.desired.plans), None)

    def _may_be_outdated(self, plan: Plan) -> bool:
        """Whether the others may have gone on to a new plan and removed our plan's rules.

        Without etcd, the sign of that is a plan on our own switches that we do not know.
        """
        if (current := self._record.current) and current.plan_id != plan.plan_id:
            return True
        return not self.is_complete() and bool(
            self._domain.plans_held() - self._leftover_keys - {plan.key}
        )

    async def _step(self) -> None:
        keys, session = await self._inbox.take(_REFRESH_INTERVAL), self.session
        if any(key.startswith(REPORTS) and key not in session.stored for key in keys):
            await session.check_space()  # is that controller dead, or unable to report?
        before = self._record, self._is_complete
        if PLAN in keys:
            self._record = session.read(PLAN, Record.from_json) or Record()
        self._is_complete = session.is_joined and not session.why_unreadable(PLAN)
        if self.is_complete():
            self._leftover_keys = self._domain.plans_held() - self.plan_keys()
        names = {key.rpartition("/")[2] for key in keys if key != PLAN}
        if PLAN in keys or self._is_joined != session.is_joined:
            self._is_joined = session.is_joined
            names |= self._latest.keys()
        for name in sorted(names - {self._own}):
            self._read(name)
        if before != (self._record, self._is_complete):
            self._context.notify(ReportChanged())

    def _read(self, name: str) -> None:
        session, plan = self.session, self._plan()
        report = session.read(REPORTS + name, self._report) if session.is_joined else None
        self.update(name, report, plan.plan_id if plan else None)
        self._seen.pop(name, None)
        if seen := session.read(SEEN + name, _Seen.from_json):
            self._seen[name] = seen
        elif REPORTS + name not in session.stored:
            self.remove(name)

    def _report(self, document: Json) -> Report:
        """A report that is in step names no plan, so that no rollout need change it."""
        if document["in_step"]:
            current = self._record.current
            document["plan_id"] = current.plan_id if current else None
        return Report.from_json(document)
