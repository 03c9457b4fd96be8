"""Shares maintenance and names. Each entry has a key of its own, so no edit can undo another."""

from __future__ import annotations

import hashlib
from contextlib import suppress
from functools import partial

from diag_core.control.context import Context
from diag_core.control.coordination.etcd import values
from diag_core.control.coordination.etcd.follower import Follower
from diag_core.control.coordination.etcd.session import Lost, Session
from diag_core.control.coordination.etcd.values import OPERATOR, PLAN, SECRET, Json
from diag_core.control.etcd_requests import Count, Delete, Put
from diag_core.control.notices import StateChanged
from diag_core.control.operator_state import Edit, OperatorState
from diag_core.control.planning.coordinator import Unavailable
from diag_core.control.planning.rollout import Rollout

_TRIES = 8


class SharedOperatorState:
    def __init__(
        self,
        context: Context,
        session: Session,
        follower: Follower,
        rollout: Rollout,
        operator: OperatorState,
    ) -> None:
        self.cluster = ""  # stands for the data in etcd that we have brought our own entries to
        self._context = context
        self._session = session
        self._follower = follower
        self._rollout = rollout
        self._operator = operator
        self._inbox = session.inbox(OPERATOR, SECRET, PLAN)
        self._applied: object = None  # all that the last whole step depended on, but the keys

    def start(self) -> None:
        self._session.repeat("sharing maintenance and names", self._step)

    def on_local_change(self) -> None:
        self._inbox.wake()

    async def edit(self, edit: Edit) -> None:
        """A write whose answer was lost is sent again."""
        session, key = self._session, _key(edit)
        await session.require()
        await self._context.wait_until(self._has_contributed, 1.0)
        if why := session.why_unreadable(key):
            raise Unavailable(f"nothing was changed, since {why}")
        with suppress(Unavailable):
            for _ in range(_TRIES):
                with suppress(Lost):
                    await self._write(edit, {})
                    self._apply()
                    return
                await session.require()
        raise Unavailable(f"the change may yet take effect: {session.why_out()}")

    async def _step(self) -> None:
        if await self._inbox.take():
            self._applied = None
        session, current = self._session, self._follower.record().current
        is_current = bool(current and self._follower.uses(current))
        basis = self._rollout.current, is_current, len(self._operator.maintenance)
        if not (session.is_joined and SECRET in session.stored) or basis == self._applied:
            return
        self._applied = None
        if not self._has_contributed():
            await self._contribute()
            self._inbox.wake()
            return
        ended = self._apply()
        seen = {key: session.revision_of(key) for key in (PLAN, *ended)}
        for key in ended if is_current else ():
            await session.transact(Delete(key), unchanged={key: seen[key], PLAN: seen[PLAN]})
        self._applied = basis

    async def _write(self, edit: Edit, unchanged: dict[str, int]) -> None:
        """Return once our copy shows it. Deleting a key that is absent shows in no watch."""
        session, key = self._session, _key(edit)
        put = Put(key, values.encode({"value": edit.value}))
        write = Delete(key) if edit.value is None else put
        done = await session.transact(Count(key), write, unchanged=unchanged)
        if done.succeeded and (write is put or done.counts[0]):
            await session.catch_up(done.revision)

    def _has_contributed(self) -> bool:
        return self.cluster == self._cluster()

    def _cluster(self) -> str | None:
        secret = self._session.stored.get(SECRET)
        return hashlib.sha256(secret.value).hexdigest()[:16] if secret else None

    async def _contribute(self) -> None:
        """What was set before this controller joined, or before etcd lost its data, is kept."""
        cluster = self._cluster()
        for edit in self._operator.entries():
            await self._write(edit, {_key(edit): 0})
        self.cluster = cluster or ""
        self._context.notify(StateChanged())

    def _apply(self) -> list[str]:
        """Take etcd's entries for ours, and return the keys of those that have ended."""
        session, plan = self._session, self._rollout.plan
        keys = [key for key in session.stored if key.startswith(OPERATOR)]
        entries = {key: edit for key in keys if (edit := session.read(key, partial(_edit, key)))}
        topology = plan.topology if plan else None
        ended = [key for key, edit in entries.items() if self._operator.has_ended(edit, topology)]
        for key in ended:
            del entries[key]
        if self._has_contributed():
            self._operator.set_entries(entries.values())
        return ended


def _key(edit: Edit) -> str:
    return f"{OPERATOR}{edit.section}/{edit.key}"


def _edit(key: str, document: Json) -> Edit:
    section, name = key.removeprefix(OPERATOR).split("/")
    return Edit(section, name, document["value"]).checked()
