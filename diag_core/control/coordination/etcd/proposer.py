"""Puts a change of plan to all the controllers, and waits for its outcome.

A proposal is a transaction on the record from which the change was derived. If another has come
first, the change is derived again from that one's plan, so neither is lost.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from diag_core.control.context import Context
from diag_core.control.coordination.etcd.follower import Follower
from diag_core.control.coordination.etcd.plan_store import PlanStore
from diag_core.control.coordination.etcd.session import Session, SessionLost
from diag_core.control.coordination.etcd.shared_cabling import SharedCabling
from diag_core.control.coordination.etcd.values import PLAN, Proposal, Record
from diag_core.control.messages import Log
from diag_core.control.planning.coordinator import Decide, Unavailable
from diag_core.control.planning.rollout import Change, Refused, Rollout

_CHANGE_TIMEOUT = 300.0  # seconds; a switch may take two minutes over its rules
_MAX_OUTAGE_SECONDS = 15.0  # for which a change that is under way waits for etcd
_MAX_FAILED_ROUNDS = 20  # of the endpoints, for an etcd that lets us join but fails our writes
_POLL_INTERVAL = 0.01
_FIRST_PLAN_RETRY_SECONDS = 30.0


class _Deadline(NamedTuple):
    time: float
    failed_rounds: int


class Proposer:
    def __init__(
        self,
        context: Context,
        session: Session,
        store: PlanStore,
        follower: Follower,
        cabling: SharedCabling,
        rollout: Rollout,
    ) -> None:
        self._context = context
        self._session = session
        self._store = store
        self._follower = follower
        self._cabling = cabling
        self._rollout = rollout
        self._inbox = session.inbox(PLAN)

    def start(self) -> None:
        self._session.repeat("giving etcd its first plan", self._share_first_plan)

    def on_local_change(self) -> None:
        self._inbox.wake()

    async def change(self, decide: Decide) -> None:
        session, follower = self._session, self._follower
        deadline = _Deadline(
            self._context.now() + _CHANGE_TIMEOUT, session.failed_rounds + _MAX_FAILED_ROUNDS
        )
        await session.require()
        while True:
            await self._wait(self._may_propose, deadline, "nothing was changed")
            if why := session.why_unreadable(PLAN):
                raise Unavailable(f"nothing was changed, since {why}")
            record, revision = follower.record(), session.revision_of(PLAN)
            if not (change := await decide()):
                return
            proposal = None
            with suppress(SessionLost):
                # Share our cables first, or another controller would plan again without them.
                await self._cabling.publish()
                proposal = await self._store.upload(change, revision)
            if proposal:
                follower.own = proposal.id, change
                if await self._propose(record._replace(next=proposal), revision, deadline):
                    return await self._await_outcome(proposal, deadline)
            await self._context.sleep(_POLL_INTERVAL)

    def _may_propose(self) -> bool:
        return self._follower.record().is_at_rest and self._follower.has_caught_up()

    async def _propose(self, record: Record, revision: int, deadline: _Deadline) -> bool:
        """Write the proposal, and return whether it was ours that took the record.

        A write whose answer was lost may yet be done, so it is repeated until the record changes.
        """
        session = self._session
        while session.revision_of(PLAN) == revision:
            with suppress(SessionLost):
                if (done := await self._follower.write(record, revision)).succeeded:
                    await session.catch_up(done.revision)
            await self._context.sleep(_POLL_INTERVAL)
            await self._wait(lambda: True, deadline, "the change may yet take effect")
        now = self._follower.record()
        return bool(record.next and (now.next == record.next or record.next.id in now.outcomes))

    async def _await_outcome(self, proposal: Proposal, deadline: _Deadline) -> None:
        follower = self._follower

        def is_over() -> bool:
            return follower.record().next != proposal and follower.has_caught_up()

        await self._wait(is_over, deadline, "the change may yet take effect")
        if (refusal := follower.record().outcomes.get(proposal.id)) is None:
            raise Unavailable("etcd has lost the change: check the plan, and make it again")
        if refusal:
            raise Refused(refusal)
        await self._rollout.settle()

    async def _wait(self, condition: Callable[[], bool], deadline: _Deadline, result: str) -> None:
        context, session = self._context, self._session
        heard_at = context.awake_time()
        while context.now() < deadline.time:
            if session.is_joined:
                heard_at = context.awake_time()
            is_lost = context.awake_time() - heard_at > _MAX_OUTAGE_SECONDS
            if is_lost or session.is_full or session.failed_rounds > deadline.failed_rounds:
                raise Unavailable(f"{result}: {session.why_unavailable()}")
            if session.is_joined and condition():
                return
            await context.sleep(_POLL_INTERVAL)
        raise Unavailable(f"{result}: the controllers have not agreed in {_CHANGE_TIMEOUT:g} s")

    async def _share_first_plan(self) -> None:
        """Propose our plan to an etcd that has none, as it is new or has lost its data."""
        await self._inbox.take()
        if self._session.is_joined and not self._session.is_full and await self._first_change():
            try:
                await self.change(self._first_change)
            except (Unavailable, Refused) as error:
                self._context.emit(Log("warning", f"etcd has no plan yet: {error}"))
                await self._context.sleep(
                    _FIRST_PLAN_RETRY_SECONDS if isinstance(error, Refused) else 0
                )
                self._inbox.wake()

    async def _first_change(self) -> Change | None:
        rollout = self._rollout
        if not rollout.plan or self._follower.record().current:
            return None
        if self._session.why_unreadable(PLAN):
            return None
        reason = "another controller shared its plan"
        return Change(rollout.plan, rollout.source, reason, rollout.warnings)
