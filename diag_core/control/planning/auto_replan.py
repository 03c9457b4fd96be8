"""Makes the discovered cabling the topology, once it has stopped changing."""

from __future__ import annotations

from diag_core.control.backoff import Retry
from diag_core.control.context import Busy, Context
from diag_core.control.planning.coordinator import Coordinator, Unavailable
from diag_core.control.planning.discovery import Discovery
from diag_core.control.planning.rollout import PLANNER_RETRY, Change, PlannerFailed, Rollout
from diag_core.control.switches.domain import Domain
from diag_core.control.switches.reports import Reports
from diag_core.errors import InputError
from diag_core.topology import Topology

_CHECK_INTERVAL = 0.5  # seconds
_QUIET_SECONDS = 1.5  # with no change of cabling, before a plan is made
_NOT_IN_USE = "the discovered topology is not in use"


class AutoReplan:
    def __init__(
        self,
        context: Context,
        discovery: Discovery,
        domain: Domain,
        rollout: Rollout,
        reports: Reports,
        coordinator: Coordinator,
    ) -> None:
        self._context = context
        self._discovery = discovery
        self._domain = domain
        self._rollout = rollout
        self._reports = reports
        self._coordinator = coordinator
        self._obstacle: str | None = None
        self._adopted: tuple[str, object] | None = None  # a digest, and its plan
        self._failed_digest: str | None = None  # of the cabling that could not be planned
        self._retry, self._retry_at = Retry(PLANNER_RETRY), 0.0

    def start(self) -> None:
        self._context.repeat("planning the discovered topology", self._step)

    def warnings(self) -> list[str]:
        if self._obstacle and self._discovery.is_on:
            return [f"a change of cabling is not yet adopted: {self._obstacle}"]
        return []

    async def _step(self) -> None:
        discovery, rollout = self._discovery, self._rollout
        await self._context.sleep(
            min(left, _CHECK_INTERVAL) if (left := self._time_left()) > 0 else _CHECK_INTERVAL
        )
        if self._failed_digest not in (None, discovery.digest()):
            self._failed_digest, self._retry_at = None, 0.0
            self._retry.reset()
        if not discovery.is_on or self._domain.is_purged or self._time_left() > 0:
            return
        if self._adopted == (discovery.digest(), rollout.current):
            return
        try:
            await self._coordinator.change_plan(self._replan)
        except (Busy, Unavailable):
            pass
        except (InputError, PlannerFailed) as error:
            rollout.error = f"{_NOT_IN_USE}: {error}"
            is_transient = isinstance(error, PlannerFailed)  # unlike a refusal
            delay = self._retry.failed() if is_transient else PLANNER_RETRY.longest
            self._failed_digest, self._retry_at = discovery.digest(), self._context.now() + delay

    def _time_left(self) -> float:
        quiet = _QUIET_SECONDS + self._coordinator.replan_delay()
        due = max(self._discovery.changed_at + quiet, self._retry_at)
        return round(due - self._context.now(), 3)

    async def _replan(self) -> Change | None:
        rollout, old = self._rollout, self._rollout.plan
        digest, links = self._discovery.digest(), self._discovery.links()
        self._obstacle = None
        if self._discovery.is_on and links and not (old and set(old.topology.links) == links):
            self._obstacle = self._reports.obstacle(old) if old else None
            if self._obstacle:
                self._retry_at = self._context.now() + _QUIET_SECONDS
                return None
            dpids = {end.dpid for link in links for end in link}
            known = old.topology.switches if old else ()
            topology = Topology.build(links, (each for each in known if each.dpid in dpids))
            plan = await rollout.make(topology)
            return Change(plan, "discovery", f"discovery found {len(links)} links")
        if rollout.error and rollout.error.startswith(_NOT_IN_USE):
            rollout.error = None
        self._adopted = digest, rollout.current
        return None
