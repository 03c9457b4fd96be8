"""Takes this controller through each rollout, and moves the rollout on once all have come along.

There is no leader. Each controller confirms each state of the record under its lease, and counts
the confirmations in the same transaction. Whoever finds that every live controller has confirmed
writes the next state. So a rollout outlives the controller that began it, waits for a dead one
only until its lease expires, and costs each controller the same few requests however many there
are.
"""

from __future__ import annotations

from diag_core.control.context import Context
from diag_core.control.coordination.etcd import values
from diag_core.control.coordination.etcd.plan_store import PlanStore, delete_pieces_but
from diag_core.control.coordination.etcd.session import Session
from diag_core.control.coordination.etcd.shared_reports import SharedReports
from diag_core.control.coordination.etcd.values import (
    CONFIRMED,
    IDS,
    PLAN,
    Proposal,
    Record,
    Unreadable,
)
from diag_core.control.etcd_requests import Count, Delete, Get, Outcome, Put, under
from diag_core.control.messages import Log
from diag_core.control.notices import StateChanged
from diag_core.control.planning.rollout import Change, Refused, Rollout
from diag_core.control.settings import Settings

# Confirmations are counted again this often, since a controller's death can complete the count.
_RECOUNT_INTERVAL = 1.0
_OVERDUE_SECONDS = 3.0  # after which the status names the controllers that have not confirmed
_MAX_OUTCOMES = 16


class Follower:
    def __init__(
        self,
        context: Context,
        settings: Settings,
        session: Session,
        store: PlanStore,
        reports: SharedReports,
        rollout: Rollout,
    ) -> None:
        self.own: tuple[str, Change] | None = None  # our latest proposal's id, and its content
        self._context = context
        self._id = settings.controller_id
        self._session = session
        self._store = store
        self._reports = reports
        self._rollout = rollout
        self._inbox = session.inbox(PLAN)
        self._used_id: str | None = None  # the id of the proposal in use
        self._staged: tuple[str, Change] | None = None
        self._unreadable: tuple[str, str] | None = None  # a proposal's id, and the error
        self._confirmed = (0, 0)  # the record's revision, and our lease
        self._confirmed_at = 0.0
        self._awaited: list[str] = []

    def start(self) -> None:
        self._session.repeat("following the shared plan", self._step)

    def record(self) -> Record:
        return self._session.read(PLAN, Record.from_json) or Record()

    def uses(self, proposal: Proposal) -> bool:
        return proposal.id == self._used_id

    def holds(self, proposal: Proposal) -> bool:
        """Whether our switches have been given its rules."""
        return self.uses(proposal) or bool(self._staged and self._staged[0] == proposal.id)

    def has_caught_up(self) -> bool:
        """Whether we use the shared plan. An unreadable one counts, so that it can be replaced."""
        current = self.record().current
        return not current or self.uses(current) or self._why_unreadable(current) is not None

    def errors(self) -> list[str]:
        current = self.record().current
        return list(filter(None, [current and self._why_unreadable(current)]))

    def warnings(self) -> list[str]:
        if self._awaited and self._session.is_joined:
            return [f"a change of plan waits for controller {', '.join(self._awaited)}"]
        return []

    async def write(self, record: Record, revision: int, *more: Delete) -> Outcome:
        """Replace the record and delete every confirmation, if it still has this revision."""
        return await self._session.transact(
            Put(PLAN, values.encode(record.to_json())),
            *(Delete(*under(CONFIRMED)), *delete_pieces_but(record), *more),
            unchanged={PLAN: revision},
        )

    async def _step(self) -> None:
        await self._inbox.take(None if self.record().is_at_rest else _RECOUNT_INTERVAL)
        if not self._session.is_joined:
            self._confirmed = (0, 0)
            return
        record, revision = self.record(), self._session.revision_of(PLAN)
        if record.current and not self.has_caught_up():
            await self._use(record.current, revision)
        if self._staged and not (record.next and self.holds(record.next)):
            self._staged = None
            self._rollout.unstage()
        if record.next and not self.holds(record.next):
            try:
                await self._stage(record.next, revision)
            except (Refused, Unreadable) as error:
                cause = error if isinstance(error, Refused) else f"the plan in etcd {error}"
                await self.write(_decided(record, f"controller {self._id}: {cause}"), revision)
                return
        if self.has_caught_up() and (not record.next or self.holds(record.next)):
            await self._confirm(record, revision)

    async def _stage(self, proposal: Proposal, revision: int) -> None:
        with self._rollout.working():
            if change := await self._fetch(proposal, revision):
                await self._rollout.stage(change.plan)
                self._staged = proposal.id, change
                self._context.notify(StateChanged())

    async def _use(self, proposal: Proposal, revision: int) -> None:
        """Begin to use the shared plan. The others use it already, so we cannot refuse it."""
        rollout = self._rollout
        with rollout.working():
            try:
                change = await self._fetch(proposal, revision)
            except Unreadable as error:
                self._unreadable = proposal.id, f"the plan in etcd {error}"
                self._context.emit(Log("error", self._unreadable[1]))
                self._context.notify(StateChanged())
                return
            if not change:
                return
            is_ours = bool(self.own and self.own[0] == proposal.id)
            if rollout.is_in_use(change) and not is_ours:
                rollout.warnings = change.warnings
            else:
                if not self.holds(proposal):
                    await rollout.prepare(change.plan)
                rollout.commit(change, unpurge=is_ours)
            self._used_id, self._staged = proposal.id, None
            rollout.unstage()
            self._context.notify(StateChanged())
            await rollout.settle()

    async def _fetch(self, proposal: Proposal, revision: int) -> Change | None:
        for known in (self._staged, self.own):
            if known and known[0] == proposal.id:
                return known[1]
        return await self._store.download(proposal, revision)

    async def _confirm(self, record: Record, revision: int) -> None:
        session, now = self._session, self._context.now()
        operations: list[Put | Get | Count] = []
        if (confirmed := (revision, session.lease)) != self._confirmed:
            self._confirmed_at, self._awaited = now, []
            staged = record.next.plan_id if record.next else None
            value = values.encode({"plan_id": self._rollout.plan_id, "staged": staged})
            operations.append(Put(f"{CONFIRMED}{self._id}", value, session.lease))
        if not record.is_at_rest:
            operations += [Count(*under(CONFIRMED)), Count(*under(IDS))]
            if now - self._confirmed_at > _OVERDUE_SECONDS:
                operations.append(Get(*under(CONFIRMED)))
        if not operations:
            return
        done = await session.transact(*operations, unchanged={PLAN: revision})
        if not done.succeeded:
            return
        self._confirmed = confirmed
        if done.values:
            live = map(str, self._reports.live_ids())
            self._awaited = [each for each in live if CONFIRMED + each not in done.values]
        if done.counts and done.counts[0] >= done.counts[1]:
            if record.next:
                await self.write(_decided(record, ""), revision)
            else:
                replaced = map(Delete, self._reports.keys_of_replaced())
                await self.write(record._replace(previous=None), revision, *replaced)

    def _why_unreadable(self, proposal: Proposal) -> str | None:
        known = self._unreadable
        return known[1] if known and known[0] == proposal.id else None


def _decided(record: Record, refusal: str) -> Record:
    """The record once its next proposal has been refused, or else committed."""
    assert record.next
    outcomes = dict([*record.outcomes.items(), (record.next.id, refusal)][-_MAX_OUTCOMES:])
    if refusal:
        return Record(record.current, None, None, outcomes)
    old = record.current.plan_id if record.current else None
    return Record(record.next, None, None if old == record.next.plan_id else old, outcomes)
