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
from diag_core.control.coordination.etcd.session import Lost, Session
from diag_core.control.coordination.etcd.shared_cabling import SharedCabling
from diag_core.control.coordination.etcd.values import PLAN, Proposal, Record
from diag_core.control.messages import Log
from diag_core.control.planning.change import Change
from diag_core.control.planning.coordinator import Decide, Unavailable
from diag_core.control.planning.rollout import Refused, Rollout

_PATIENCE = 300.0  # a switch may take two minutes over its rules
_OUTAGE = 15.0  # for which a change that is under way waits for etcd
_MAX_ROUNDS = 20  # of failures, for an etcd that lets us join but fails our writes
_POLL = 0.01
_RETRY_SEED = 30.0


class _Limit(NamedTuple):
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
        self._session.repeat("giving etcd its first plan", self._seed)

    def on_local_change(self) -> None:
        self._inbox.wake()

    async def change(self, decide: Decide) -> None:
        session, follower = self._session, self._follower
        limit = _Limit(self._context.now() + _PATIENCE, session.failed_rounds + _MAX_ROUNDS)
        await session.require()
        while True:
            await self._wait(self._is_our_turn, limit, "nothing was changed")
            if why := session.why_unreadable(PLAN):
                raise Unavailable(f"nothing was changed, since {why}")
            record, revision = follower.record(), session.revision_of(PLAN)
            if not (change := await decide()):
                return
            proposal = None
            with suppress(Lost):
                await self._cabling.publish()  # or another controller would undo the plan
                proposal = await self._store.upload(change, revision)
            if proposal:
                follower.own = proposal.id, change
                if await self._propose(record._replace(next=proposal), revision, limit):
                    return await self._conclude(proposal, limit)
            await self._context.sleep(_POLL)

    def _is_our_turn(self) -> bool:
        return self._follower.record().is_at_rest and self._follower.has_caught_up()

    async def _propose(self, record: Record, revision: int, limit: _Limit) -> bool:
        """A write whose answer was lost may have been done, or be done yet.

        So it is sent again until the record has moved, and the record then says whose it is.
        """
        session = self._session
        while session.revision_of(PLAN) == revision:
            with suppress(Lost):
                if (done := await self._follower.write(record, revision)).succeeded:
                    await session.catch_up(done.revision)
            await self._context.sleep(_POLL)
            await self._wait(lambda: True, limit, "the change may yet take effect")
        now = self._follower.record()
        return bool(record.next and (now.next == record.next or record.next.id in now.outcomes))

    async def _conclude(self, proposal: Proposal, limit: _Limit) -> None:
        follower = self._follower

        def is_over() -> bool:
            return follower.record().next != proposal and follower.has_caught_up()

        await self._wait(is_over, limit, "the change may yet take effect")
        if (refusal := follower.record().outcomes.get(proposal.id)) is None:
            raise Unavailable("etcd has lost the change: check the plan, and make it again")
        if refusal:
            raise Refused(refusal)
        await self._rollout.settle()

    async def _wait(self, condition: Callable[[], bool], limit: _Limit, result: str) -> None:
        context, session = self._context, self._session
        heard_at = context.awake_time()
        while context.now() < limit.time:
            if session.is_joined:
                heard_at = context.awake_time()
            is_lost = context.awake_time() - heard_at > _OUTAGE
            if is_lost or session.is_full or session.failed_rounds > limit.failed_rounds:
                raise Unavailable(f"{result}: {session.why_out()}")
            if session.is_joined and condition():
                return
            await context.sleep(_POLL)
        raise Unavailable(f"{result}: the controllers have not agreed in {_PATIENCE:g} s")

    async def _seed(self) -> None:
        """An etcd that is new, or has lost its data, takes the plan of the first to have one."""
        await self._inbox.take()
        if self._session.is_joined and not self._session.is_full and await self._first_change():
            try:
                await self.change(self._first_change)
            except (Unavailable, Refused) as error:
                self._context.emit(Log("warning", f"etcd has no plan yet: {error}"))
                await self._context.sleep(_RETRY_SEED if isinstance(error, Refused) else 0)
                self._inbox.wake()

    async def _first_change(self) -> Change | None:
        rollout = self._rollout
        if not rollout.plan or self._follower.record().current:
            return None
        if self._session.why_unreadable(PLAN):
            return None
        reason = "another controller shared its plan"
        return Change(rollout.plan, rollout.source, reason, rollout.warnings)
