"""Shares maintenance and names. Each entry has a key of its own, so no edit can undo another."""

from __future__ import annotations

import hashlib
from contextlib import suppress
from functools import partial
from math import inf

from diag_core.control.context import Context
from diag_core.control.coordination.etcd import values
from diag_core.control.coordination.etcd.follower import Follower
from diag_core.control.coordination.etcd.session import LEASE_SECONDS, Full, Session, SessionLost
from diag_core.control.coordination.etcd.shared_clock import TOLERANCE_SECONDS, SharedClock
from diag_core.control.coordination.etcd.values import OPERATOR, PLAN, SECRET, Json
from diag_core.control.etcd_requests import Count, Delete, Put
from diag_core.control.notices import StateChanged
from diag_core.control.operator_state import Edit, OperatorState
from diag_core.control.planning.coordinator import Unavailable
from diag_core.control.planning.rollout import Rollout

_MAX_WRITE_ATTEMPTS = 8
# Maintenance that has run out keeps its key this long, so that each controller sees it end by its
# own reading of the clock, and does not take the deletion for an operator's.
_KEEP_ENDED_SECONDS = 2 * TOLERANCE_SECONDS + 1
_RECHECK_SECONDS = 1.0


class SharedOperatorState:
    def __init__(
        self,
        context: Context,
        session: Session,
        follower: Follower,
        rollout: Rollout,
        operator: OperatorState,
        clock: SharedClock,
    ) -> None:
        self.cluster = ""  # the `_cluster_id` of the etcd to which we have added our own entries
        self._context = context
        self._session = session
        self._follower = follower
        self._rollout = rollout
        self._operator = operator
        self._clock = clock
        self._has_ended_keys = False
        operator.time = clock.time
        self._inbox = session.inbox(OPERATOR, SECRET, PLAN)
        self._applied: object = None  # what the last finished step saw, apart from the keys

    def start(self) -> None:
        self._context.start("sharing maintenance and names", self._begin)

    def on_local_change(self) -> None:
        self._inbox.wake()

    async def edit(self, edit: Edit) -> None:
        """Write one entry. A write whose answer was lost is sent again."""
        session, key = self._session, _key(edit)
        await session.require(needs_space=edit.value is not None)
        await self._context.wait_until(self._has_added_own_entries, 1.0)
        if why := session.why_unreadable(key):
            raise Unavailable(f"nothing was changed, since {why}")
        result = "nothing was changed, since"
        with suppress(Unavailable):
            for _ in range(_MAX_WRITE_ATTEMPTS):
                try:
                    await self._write(edit, {})
                    self._apply()
                    return
                except Full:
                    break
                except SessionLost:
                    result = "the change may yet take effect:"
                await session.require(needs_space=False)
        raise Unavailable(f"{result} {session.why_unavailable()}")

    async def _begin(self) -> None:
        """Give etcd a moment to tell the time, before our own clock ends any maintenance."""
        await self._context.wait_until(lambda: self._clock.is_known, LEASE_SECONDS)
        self._operator.start()
        self._session.repeat("sharing maintenance and names", self._step)

    async def _step(self) -> None:
        changed = await self._inbox.take(_RECHECK_SECONDS if self._has_ended_keys else None)
        if changed or self._has_ended_keys:
            self._applied = None
        session, current = self._session, self._follower.record().current
        is_current = bool(current and self._follower.uses(current))
        basis = self._rollout.current, is_current, len(self._operator.maintenance)
        if not (session.is_joined and SECRET in session.stored) or basis == self._applied:
            return
        self._applied = None
        if not self._has_added_own_entries():
            await self._add_own_entries()
            self._inbox.wake()
            return
        ended = self._apply()
        self._has_ended_keys = bool(ended)
        seen = {key: session.revision_of(key) for key in (PLAN, *ended)}
        ago = _KEEP_ENDED_SECONDS if self._clock.is_known else inf
        topology = plan.topology if (plan := self._rollout.plan) else None
        for key, edit in ended.items() if is_current else ():
            if self._operator.has_ended(edit, topology, ago):
                await session.transact(Delete(key), unchanged={key: seen[key], PLAN: seen[PLAN]})
        self._applied = basis

    async def _write(self, edit: Edit, unchanged: dict[str, int]) -> None:
        """Write an entry, and wait for our copy to show it, unless it deletes an absent key."""
        session, key = self._session, _key(edit)
        put = Put(key, values.encode({"value": edit.value}))
        write = Delete(key) if edit.value is None else put
        done = await session.transact(Count(key), write, unchanged=unchanged)
        if done.succeeded and (write is put or done.counts[0]):
            await session.catch_up(done.revision)

    def _has_added_own_entries(self) -> bool:
        return self.cluster == self._cluster_id()

    def _cluster_id(self) -> str | None:
        """A digest of the shared secret, which changes when etcd loses its data."""
        secret = self._session.stored.get(SECRET)
        return hashlib.sha256(secret.value).hexdigest()[:16] if secret else None

    async def _add_own_entries(self) -> None:
        """Write our entries that etcd lacks, as on first joining or after it lost its data."""
        cluster = self._cluster_id()
        for edit in self._operator.entries():
            await self._write(edit, {_key(edit): 0})
        self.cluster = cluster or ""
        self._context.notify(StateChanged())

    def _apply(self) -> dict[str, Edit]:
        """Take etcd's entries for ours, and return those that have ended, by key."""
        session, plan = self._session, self._rollout.plan
        keys = [key for key in session.stored if key.startswith(OPERATOR)]
        entries = {key: edit for key in keys if (edit := session.read(key, partial(_edit, key)))}
        topology = plan.topology if plan else None
        ended = {k: edit for k, edit in entries.items() if self._operator.has_ended(edit, topology)}
        for key in ended:
            del entries[key]
        if self._has_added_own_entries():
            self._operator.set_entries(entries.values())
        return ended


def _key(edit: Edit) -> str:
    return f"{OPERATOR}{edit.section}/{edit.key}"


def _edit(key: str, document: Json) -> Edit:
    section, name = key.removeprefix(OPERATOR).split("/")
    return Edit(section, name, document["value"]).checked()
