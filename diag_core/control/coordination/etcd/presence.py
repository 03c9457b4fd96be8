"""Keeps this controller's report in etcd, under its lease.

A controller is *in step* if its switches hold the rules of the plan in use and of any next one.
It then stays so while its lease lasts, since no rollout goes on without its confirmation.
"""

from __future__ import annotations

from diag_core.control.context import Context
from diag_core.control.coordination.etcd import values
from diag_core.control.coordination.etcd.follower import Follower
from diag_core.control.coordination.etcd.session import Full, Session
from diag_core.control.coordination.etcd.values import PLAN, REPORTS, SEEN
from diag_core.control.etcd_requests import Delete, Put, Stored
from diag_core.control.planning.rollout import Rollout
from diag_core.control.settings import Settings
from diag_core.control.switches.reports import Reports

_MIN_WRITE_INTERVAL = 0.05  # seconds; switches that connect together then cost one write
_REFRESH_INTERVAL = 1.0  # seconds; a report also changes as time passes


class Presence:
    def __init__(
        self,
        context: Context,
        settings: Settings,
        session: Session,
        follower: Follower,
        reports: Reports,
        rollout: Rollout,
    ) -> None:
        self._context = context
        self._id = settings.controller_id
        self._session = session
        self._follower = follower
        self._reports = reports
        self._rollout = rollout
        self._inbox = session.inbox()
        self._in_step_under: int | None = None  # the lease under which we said so

    def start(self) -> None:
        self._session.repeat("reporting to etcd", self._step)

    def on_local_change(self) -> None:
        self._inbox.wake()

    async def _step(self) -> None:
        await self._inbox.take(_REFRESH_INTERVAL)
        session, follower, lease = self._session, self._follower, self._session.lease
        if not session.is_joined:
            return
        record, was_in_step = follower.record(), self._in_step_under == lease
        needed = [record.current] if was_in_step else [record.current, *record.proposals()]
        in_step = all(each and follower.holds(each) for each in needed)
        report = self._reports.own(self._id, self._rollout.plan_id)
        value = {**report._asdict(), "in_step": in_step}
        if in_step:
            del value["plan_id"]
        switches = sorted({*report.domain, *report.unsettled})
        seen = {"controller_id": self._id, "url": session.url, "switches": switches}
        puts = [
            Put(f"{REPORTS}{self._id}", values.encode(value), lease),
            Put(f"{SEEN}{self._id}", values.encode(seen)),
        ]
        if puts := [put for put in puts if not _holds(session.stored.get(put.key), put)]:
            guard = {PLAN: session.revision_of(PLAN)} if in_step and not was_in_step else {}
            try:
                done = await session.transact(*puts, unchanged=guard)
            except Full:
                # A report that is out of date must not look live. Deleting needs no space.
                old = session.read(key := f"{REPORTS}{self._id}", _facts)
                if old and old != values.decode(values.encode(value), _facts):
                    await session.transact(Delete(key))
                return
            if done.succeeded:
                self._in_step_under = lease if in_step else None
                await session.catch_up(done.revision)
            self._inbox.wake()
            await self._context.sleep(_MIN_WRITE_INTERVAL)


def _holds(stored: Stored | None, put: Put) -> bool:
    return stored is not None and (stored.value, stored.lease) == (put.value, put.lease)


def _facts(report: values.Json) -> values.Json:
    """What a report says of the controller's plan and switches."""
    return {key: each for key, each in report.items() if key not in ("questions", "answers")}
