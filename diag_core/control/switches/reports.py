"""What the other controllers say of their plans and switches."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence, Set
from itertools import chain
from typing import Any, NamedTuple

from diag_core.control.context import Context
from diag_core.control.notices import ReportChanged, SearchWanted
from diag_core.control.switches.checks import Checks, SwitchChecks, checks_from_json
from diag_core.control.switches.domain import Domain
from diag_core.control.switches.foreign import ForeignSwitches
from diag_core.plan import Plan
from diag_core.rules.model import plan_key
from diag_core.topology import Port

_MAX_RESTART_SECONDS = 600.0  # for which we report a switch that has left as unsettled


class Report(NamedTuple):
    controller_id: int
    plan_id: str | None
    ready: bool
    domain: list[int]
    unsettled: list[int]  # its switches that may lack their rules
    blocked: Sequence[Port] = ()  # release 8a189c1 sends none
    questions: Checks = {}  # noqa: RUF012
    answers: Checks | None = None  # None from a release that answers no questions

    @staticmethod
    def from_json(document: Mapping[str, Any]) -> Report:
        report = Report(*(document[name] for name in Report._fields[:5]))
        blocked = [Port(*each) for each in document.get("blocked", ())]
        numbers = [report.controller_id, *report.domain, *report.unsettled, *chain(*blocked)]
        has_plan_id = report.plan_id is None or re.fullmatch("[0-9a-f]{16}", report.plan_id)
        if not (has_plan_id and all(type(number) is int for number in numbers)):
            raise ValueError("its report is malformed")
        return report._replace(
            ready=bool(report.ready),
            blocked=tuple(blocked),
            questions=checks_from_json(document.get("questions", {})),
            answers=checks_from_json(document["answers"]) if "answers" in document else None,
        )

    def doubts(self, plan_id: str | None) -> dict[int, str]:
        """The switches that, by this controller's word, may lack the rules of a plan."""
        name = f"controller {self.controller_id}"
        on_other_plan = self.domain if self.plan_id != plan_id else ()
        found = dict.fromkeys(on_other_plan, f"is under {name}, which has another plan")
        return found | dict.fromkeys(self.unsettled, f"may lack its rules, by the word of {name}")

    def describe(self, url: str, plan_id: str | None) -> dict[str, Any]:
        members = {k: getattr(self, k) for k in ("controller_id", "plan_id", "ready", "domain")}
        is_same = self.ready and self.plan_id == plan_id
        return {"url": url, "reachable": True, **members, "same_plan": is_same}


def describe_silent(url: str, error: str) -> dict[str, Any]:
    return {"url": url, "reachable": False, "same_plan": False, "error": error}


class Reports:
    """The latest report of each other controller, by a name for messages. None if it is silent."""

    def __init__(self, context: Context, domain: Domain, foreign: ForeignSwitches) -> None:
        self.checks = SwitchChecks(context, domain)
        self._context = context
        self._domain = domain
        self._foreign = foreign
        self._latest: dict[str, Report | None] = {}

    def own(self, controller_id: int, plan_id: str | None) -> Report:
        domain = self._domain
        unsettled = {each.dpid for each in domain if each.reason and each.state != "slave"}
        unsettled |= self._foreign.left_since(self._context.now() - _MAX_RESTART_SECONDS)
        is_ready = bool(plan_id) and domain.is_ready()
        links_at = [plan.topology.link_at for plan in domain.desired.plans]
        ports = domain.blocked_ports(self._context.now())
        blocked = tuple(port for port in sorted(ports) if any(port in each for each in links_at))
        return Report(
            *(controller_id, plan_id, is_ready, domain.dpids(), sorted(unsettled), blocked),
            *(self.checks.questions, self.checks.answers),
        )

    async def ask_owners(self, dpids: Set[int]) -> dict[int, str]:
        """The switches among these that their live controllers doubt, after a fresh look."""

        def owners() -> list[Report]:
            answering = (report for report in self._live_reports() if report.answers is not None)
            return [report for report in answering if not dpids.isdisjoint(report.domain)]

        if not owners():
            return {}
        nonce = await self.checks.ask(
            dpids, lambda n: all(n in (r.answers or ()) for r in owners())
        )
        trouble = "has just lost rules or failed to answer, by the word of controller"
        return {
            dpid: f"{trouble} {report.controller_id}"
            for report in owners()
            for dpid in (report.answers or {}).get(nonce, ())
        }

    def get(self, name: str) -> Report | None:
        return self._latest.get(name)

    def update(self, name: str, report: Report | None, plan_id: str | None) -> None:
        """Store a report. A silent controller's last doubts hold until probes clear them."""
        before, self._latest[name] = self._latest.get(name), report
        if before and not report:
            own = self._domain.ready_dpids()
            doubts = {dpid: why for dpid, why in before.doubts(plan_id).items() if dpid not in own}
            self._foreign.suspect(doubts, self._context.now())
        if (report.blocked if report else ()) != (before.blocked if before else ()):
            self._context.notify(SearchWanted())
        if report:
            self.checks.on_questions(report.questions)
        if (report and report[:6]) != (before and before[:6]):
            self._context.notify(ReportChanged())

    def remove(self, name: str) -> None:
        self._latest.pop(name, None)

    def doubts(self, plan_id: str | None) -> dict[int, str]:
        return {
            dpid: why for each in self._live_reports() for dpid, why in each.doubts(plan_id).items()
        }

    def blocked_ports(self) -> list[Port]:
        return [port for report in self._live_reports() for port in report.blocked]

    def is_complete(self) -> bool:
        """Whether `plan_keys` is complete enough to retire plans by. With peers, probes decide."""
        return True

    def plan_keys(self) -> set[int]:
        return {plan_key(report.plan_id) for report in self._live_reports() if report.plan_id}

    def switches_on(self, plan_id: str) -> set[int]:
        return {
            dpid for each in self._live_reports() if each.plan_id == plan_id for dpid in each.domain
        }

    def obstacle(self, plan: Plan) -> str | None:
        """Why not to replan now: a dead controller's switches would not get the new rules."""
        silent = [name for name, report in self._latest.items() if not report]
        if silent and (orphans := self.without_controller(plan)):
            return f"switch {min(orphans)} has no controller, and {silent[0]} does not answer"
        return None

    def served(self) -> set[int]:
        """The switches that the other controllers have."""
        return {dpid for report in self._live_reports() for dpid in report.domain}

    def without_controller(self, plan: Plan) -> list[int]:
        return sorted(plan.topology.arcs_from.keys() - self.served() - set(self._domain.dpids()))

    def _live_reports(self) -> list[Report]:
        return [report for report in self._latest.values() if report]
