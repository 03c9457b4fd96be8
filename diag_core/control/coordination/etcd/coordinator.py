"""The `Coordinator` for the setting `etcd`."""

from __future__ import annotations

from math import inf

from diag_core.control.context import Context
from diag_core.control.coordination.etcd.follower import Follower
from diag_core.control.coordination.etcd.plan_store import PlanStore
from diag_core.control.coordination.etcd.presence import Presence
from diag_core.control.coordination.etcd.proposer import Proposer
from diag_core.control.coordination.etcd.shared_cabling import SharedCabling
from diag_core.control.coordination.etcd.shared_clock import SharedClock
from diag_core.control.coordination.etcd.shared_operator_state import SharedOperatorState
from diag_core.control.coordination.etcd.shared_reports import SharedReports
from diag_core.control.operator_state import Edit, OperatorState
from diag_core.control.planning.coordinator import Coordinator, Decide, Json
from diag_core.control.planning.discovery import Discovery
from diag_core.control.planning.rollout import Rollout
from diag_core.control.settings import Settings

_REPLAN_TURN_SECONDS = 2.0  # each controller, by order of id, has this long to plan new cabling


class Etcd(Coordinator):
    def __init__(
        self,
        context: Context,
        settings: Settings,
        reports: SharedReports,
        rollout: Rollout,
        discovery: Discovery,
        operator: OperatorState,
    ) -> None:
        self._id = settings.controller_id
        self._reports = reports
        self._rollout = rollout
        session = self._session = reports.session
        store = PlanStore(context, session)
        follower = self._follower = Follower(context, settings, session, store, reports, rollout)
        cabling = self._cabling = SharedCabling(context, settings, session, discovery)
        self._proposer = Proposer(context, session, store, follower, cabling, rollout)
        self._presence = Presence(context, settings, session, follower, reports, rollout)
        clock = self._clock = SharedClock(context, session, settings.etcd)
        self._operator = SharedOperatorState(context, session, follower, rollout, operator, clock)

    def start(self) -> None:
        for part in (self._session, self._reports, self._follower, self._clock):
            part.start()
        for writer in (self._cabling, self._proposer, self._presence, self._operator):
            writer.start()

    async def leave(self) -> None:
        await self._session.leave()

    async def change_plan(self, decide: Decide) -> None:
        await self._session.require()
        async with self._rollout.turn():
            await self._proposer.change(decide)

    async def edit(self, edit: Edit) -> None:
        await self._operator.edit(edit)

    async def ask_all(self) -> list[Json]:
        return self._reports.describe(self._rollout.plan_id)

    def status(self) -> Json:
        session, plan = self._session, self._rollout.plan
        plan_id = self._rollout.plan_id
        own = self._reports.own(self._id, plan_id).describe(session.url, plan_id)
        status: Json = {"controllers": [own, *self._reports.describe(plan_id)]}
        if plan and session.is_joined:
            status["switches_without_controller"] = self._reports.without_controller(plan)
        return status

    def warnings(self) -> list[str]:
        return [*self._session.warnings(), *self._follower.warnings(), *self._clock.warnings()]

    def errors(self) -> list[str]:
        return [*self._session.errors(), *self._follower.errors()]

    def replan_delay(self) -> float:
        if not self._session.is_joined or self._session.is_full or self._follower.errors():
            return inf
        return _REPLAN_TURN_SECONDS * sum(other < self._id for other in self._reports.live_ids())

    def poll_now(self) -> None:
        self._session.restart_watch()

    def on_local_change(self) -> None:
        for writer in (self._cabling, self._proposer, self._presence, self._operator):
            writer.on_local_change()

    def to_json(self) -> Json:
        return {"etcd": {"lease": self._session.lease, "cluster": self._operator.cluster}}

    def restore(self, state: Json) -> None:
        if stored := state.get("etcd"):
            self._session.lease = int(stored["lease"])
            self._operator.cluster = str(stored["cluster"])
