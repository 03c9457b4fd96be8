"""Keeps in touch with etcd: a lease that holds our id, and a copy of the shared keys.

Any request that fails ends the session. The next begins on the next endpoint and reads every
shared key afresh, so nothing depends on a watch outliving an outage, a compaction or a restore.

The exception is a write that a full etcd refuses. It still serves reads, watches, deletions and
renewals, so the session goes on.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import count
from math import inf
from typing import Any, TypeVar

from diag_core.control.backoff import Backoff, Retry
from diag_core.control.context import Context
from diag_core.control.coordination.etcd import values
from diag_core.control.coordination.etcd.values import Json, Unreadable
from diag_core.control.etcd_requests import (
    NO_SPACE,
    Changes,
    Get,
    Grant,
    KeepAlive,
    Operation,
    Outcome,
    Put,
    Request,
    Revoke,
    SetupError,
    Stored,
    Transaction,
    Watch,
    under,
)
from diag_core.control.messages import AskEtcd, Log
from diag_core.control.persistence import Store
from diag_core.control.planning.coordinator import Unavailable
from diag_core.control.scheduler import Flag, Task
from diag_core.control.settings import Settings

T = TypeVar("T")

LEASE_SECONDS = 5
TIMEOUT = 2.0
LONG_TIMEOUT = 10.0  # for large values
_RENEW_INTERVAL = 1.0
_REJOIN = Backoff(0.1, 1.0)  # between rounds of the endpoints
_RENEWALS_PER_SPACE_CHECK = 3
_WATCH_TIMEOUT = 20.0  # seconds; a quiet watch is opened anew, in case its connection is dead
_ELECTION_SECONDS = 4.0  # a change waits out an outage this short, as when etcd elects a leader

# Its condition never holds, so it writes nothing. A full etcd refuses it all the same.
_TRIAL_WRITE = Transaction([Put(values.UNUSED, b"")], {values.UNUSED: 1})
_FULL = (
    "etcd is full (database space exceeded; free some with `etcdctl compact` and `etcdctl defrag`, "
    "then run `etcdctl alarm disarm`)"
)


class SessionLost(Exception):
    """The session has ended. A write that was under way may or may not have been done."""


class Full(SessionLost):
    """etcd has no space, and has refused a write. Every inbox is woken once it has space again."""


class _DuplicateId(Exception):
    """Another controller holds our id."""


class Inbox:
    """The keys that have changed since they were last taken. Joining or leaving also wakes it."""

    def __init__(self, context: Context, folders: tuple[str, ...]) -> None:
        self.folders = folders
        self._keys: set[str] = set()
        self._flag = Flag(context)

    def wake(self, keys: Iterable[str] = ()) -> None:
        self._keys.update(keys)
        self._flag.set()

    async def take(self, timeout: float | None = None) -> list[str]:
        await self._flag.wait(timeout)
        self._flag.clear()
        keys, self._keys = sorted(self._keys), set()
        return keys


class Session:
    def __init__(self, context: Context, settings: Settings, store: Store, url: str) -> None:
        self.url = url  # of this controller
        self.is_joined = False
        self.is_full = False
        self.lease = 0  # until we join, that of the last run
        self.stored: dict[str, Stored] = {}  # the shared keys, as last seen
        self._context = context
        self._settings = settings
        self._store = store
        self._inboxes: list[Inbox] = []
        self._revision = 0
        self._failures = 0  # each one moves us to the next endpoint
        self._is_own_lease = False
        self._has_left = False
        self._lease_valid_until = -inf
        self._ended = Flag(context)
        self._why_ended = _unreachable("it has not answered yet")
        self._full_at = -inf  # when etcd last said so
        self._duplicate_error: str | None = None
        self._lost_at = context.now()
        self._is_outage_logged = False
        self._retry = Retry(_REJOIN)
        self._unreadable: dict[str, str] = {}
        self._watching: Task[None] | None = None
        self._watched_at = 0.0
        self._calls: list[Task[Any]] = []

    def start(self) -> None:
        self._context.repeat(
            "keeping in touch with etcd", self._run_session, lambda: not self._has_left
        )

    async def leave(self) -> None:
        """Revoke our lease, so that the others need not wait for it to expire."""
        self._has_left = True
        if self.is_joined:
            with suppress(SessionLost):
                await self.ask(Revoke(self.lease))
        self._end(_unreachable("this controller is stopping"))

    def inbox(self, *folders: str) -> Inbox:
        self._inboxes.append(Inbox(self._context, folders))
        return self._inboxes[-1]

    def repeat(self, name: str, step: Callable[[], Any]) -> None:
        """Start a loop whose step the session's end may cut short. Rejoining wakes its inbox."""

        async def attempt() -> None:
            with suppress(SessionLost):
                await step()

        self._context.repeat(name, attempt)

    def has_live_lease(self) -> bool:
        """Whether our lease cannot have expired. After a stall, `is_joined` may be stale."""
        return self.is_joined and self._context.now() < self._lease_valid_until

    def was_full_lately(self) -> bool:
        """Whether a live controller may not yet have been able to report."""
        return self._context.now() < self._full_at + LEASE_SECONDS

    @property
    def failed_rounds(self) -> int:
        """How many times we have gone round all the endpoints."""
        return self._failures // len(self._settings.etcd)

    def revision_of(self, key: str) -> int:
        return self.stored[key].revision if key in self.stored else 0

    def read(self, key: str, parse: Callable[[Json], T]) -> T | None:
        """None if the key is absent, or unreadable, which `errors` then says."""
        if key in self.stored and key not in self._unreadable:
            try:
                return values.decode(self.stored[key].value, parse)
            except Unreadable as error:
                self._unreadable[key] = f"etcd's key {self._settings.etcd_prefix}{key} {error}"
                self._context.emit(Log("error", self._unreadable[key]))
        return None

    def why_unreadable(self, key: str) -> str | None:
        return self._unreadable.get(key)

    def why_unavailable(self) -> str:
        return self._duplicate_error or (_FULL if self.is_full else self._why_ended)

    def errors(self) -> list[str]:
        return [*filter(None, [self._duplicate_error]), *self._unreadable.values()]

    def warnings(self) -> list[str]:
        if self._duplicate_error or (self.is_joined and not self.is_full):
            return []
        return [f"{self.why_unavailable()}: diagnosis goes on, and shared changes are refused"]

    async def require(self, needs_space: bool = True) -> None:
        """Raise `Unavailable` unless a shared change can be made."""
        left = (
            0.0
            if self._duplicate_error
            else self._lost_at + _ELECTION_SECONDS - self._context.now()
        )
        await self._context.wait_until(lambda: self.is_joined or self.is_full, left)
        if self.is_full and needs_space:  # the operator may just have made room
            await self.check_space()
        if not self.is_joined or (self.is_full and needs_space):
            raise Unavailable(f"nothing was changed, since {self.why_unavailable()}")

    async def check_space(self) -> None:
        """Bring `is_full` up to date."""
        with suppress(SessionLost):
            await self.ask(_TRIAL_WRITE)

    async def transact(
        self, *operations: Operation, unchanged: Mapping[str, int] = {}, timeout: float = TIMEOUT
    ) -> Outcome:
        outcome: Outcome = await self.ask(Transaction(operations, unchanged), timeout)
        return outcome

    async def ask(self, request: Request, timeout: float = TIMEOUT) -> Any:
        if not self.is_joined:
            raise SessionLost
        failures, call = self._failures, self._context.spawn(self._call(request, timeout))
        self._calls.append(call)
        try:
            result = await call
        except OSError as error:
            if NO_SPACE in str(error):
                self._note_full()
                raise Full from None
            if failures == self._failures:
                self._fail(error)
            raise SessionLost from None
        finally:
            self._calls.remove(call)
        if not self.is_joined:
            raise SessionLost
        operations = request.operations if isinstance(request, Transaction) else ()
        if self.is_full and any(isinstance(each, Put) for each in operations):
            self.is_full = False
            self._context.emit(Log("info", "etcd has space again"))
            self._wake_all()
        return result

    async def catch_up(self, revision: int) -> None:
        """Wait until the copy shows a write that we have made to a shared key."""
        await self._context.wait_until(
            lambda: self._revision >= revision or not self.is_joined, TIMEOUT
        )
        if self._revision < revision:
            self._end(_unreachable("its watch has fallen behind"))
            raise SessionLost

    def restart_watch(self) -> None:
        if self.is_joined and self._context.now() - self._watched_at > _RENEW_INTERVAL:
            self._start_watch()

    async def _run_session(self) -> None:
        failures = self._failures
        try:
            await self._join()
            self._start_watch()
            renewals = count(1)
            while not await self._ended.wait(_RENEW_INTERVAL):
                if not await self._renew():
                    self._end(_unreachable("this controller's lease has expired"))
                elif next(renewals) % _RENEWALS_PER_SPACE_CHECK == 0 or self.is_full:
                    if self._is_outage_logged:
                        self._context.emit(Log("info", "this controller is in touch with etcd"))
                    self._is_outage_logged = False  # the session has lasted, so it is over
                    self._retry.reset()
                    await self.check_space()
        except OSError as error:
            if failures == self._failures:  # unless another request has reported it
                self._fail(error)
        except _DuplicateId as error:
            if self._duplicate_error != str(error):
                self._context.emit(Log("error", str(error)))
            self._duplicate_error, self._is_outage_logged = str(error), True
            await self._context.sleep(_REJOIN.longest)
        finally:
            self._end(self._why_ended)
        if self._failures % len(self._settings.etcd) == 0:
            await self._context.sleep(self._retry.failed())

    async def _join(self) -> None:
        key = f"{values.IDS}{self._settings.controller_id}"
        holder = (await self._call(Transaction([Get(key)]))).values.get(key)
        if holder and holder.lease != self.lease:
            raise _DuplicateId(self._describe_duplicate(holder))
        if holder and not self._is_own_lease:
            # Revoke the last run's lease, so that its confirmations do not count for this run.
            await self._call(Revoke(self.lease))
        if not (holder and self._is_own_lease and await self._renew()):
            asked_at = self._context.now()
            self.lease, self._is_own_lease = await self._call(Grant(LEASE_SECONDS)), True
            self._lease_valid_until, self.is_full = asked_at + LEASE_SECONDS, False
            self._store.mark_dirty()
            await self._store.flush_briefly()
            claim = Put(key, values.encode({"url": self.url}), self.lease)
            if not (await self._call(Transaction([claim], {key: 0}))).succeeded:
                return await self._join()
        await self._load()
        self.is_joined, self._duplicate_error = not self._has_left, None
        if self.is_joined:
            self._ended.clear()
        self._wake_all()

    def _describe_duplicate(self, holder: Stored) -> str:
        who = "another controller"
        with suppress(Unreadable):
            who = values.decode(holder.value, lambda found: f"the controller at {found['url']}")
        return (
            f"controller_id {self._settings.controller_id} is already in use by {who}, so this "
            "controller is refused: give each its own controller_id"
        )

    async def _renew(self) -> bool:
        asked_at = self._context.now()
        exists: bool = await self._call(KeepAlive(self.lease))
        self._lease_valid_until = asked_at + LEASE_SECONDS if exists else -inf
        return exists

    async def _load(self) -> None:
        found: Outcome = await self._call(Transaction([Get(*under(values.SHARED))]), LONG_TIMEOUT)
        self._apply(Changes(found.revision, {**dict.fromkeys(self.stored), **found.values}))

    def _start_watch(self) -> None:
        if self._watching:
            self._watching.cancel()
        self._watching, self._watched_at = self._context.spawn(self._watch()), self._context.now()

    async def _watch(self) -> None:
        try:
            while True:
                with suppress(TimeoutError):
                    watch = Watch(*under(values.SHARED), self._revision)
                    if changes := await self._call(watch, _WATCH_TIMEOUT):
                        self._apply(changes)
                    else:
                        await self._load()
        except OSError as error:
            self._watching = None
            self._fail(error)

    def _apply(self, changes: Changes) -> None:
        self._revision = changes.revision
        changed = [key for key, value in changes.values.items() if self.stored.get(key) != value]
        for key in changed:
            self._unreadable.pop(key, None)
            if value := changes.values[key]:
                self.stored[key] = value
            else:
                del self.stored[key]
        for inbox in self._inboxes:
            if keys := [key for key in changed if key.startswith(inbox.folders)]:
                inbox.wake(keys)

    async def _call(self, request: Request, timeout: float = TIMEOUT) -> Any:
        return await self._context.call(AskEtcd(self._endpoint(), request), timeout)

    def _endpoint(self) -> str:
        """Controllers begin at different endpoints, so that a member's death touches few."""
        urls = self._settings.etcd
        return urls[(self._settings.controller_id - 1 + self._failures) % len(urls)]

    def _fail(self, error: OSError) -> None:
        cause = f"{self._endpoint()}: {error.strerror or error}"
        self._failures += 1
        if NO_SPACE in cause:  # it grants no lease, so we cannot join
            self._note_full()
            self._end(_FULL)
            return
        self.is_full, is_setup = False, isinstance(error, SetupError)
        self._end(f"etcd cannot be used ({cause})" if is_setup else _unreachable(cause))
        if not self._is_outage_logged:
            self._is_outage_logged = True
            self._context.emit(Log("warning", self._why_ended))

    def _note_full(self) -> None:
        self._full_at = self._context.now()
        if not self.is_full:
            self.is_full = True
            self._context.emit(Log("warning", _FULL))

    def _end(self, why: str) -> None:
        self._why_ended = why
        self._ended.set()
        for call in self._calls:
            call.cancel()
        if self._watching:
            self._watching.cancel()
            self._watching = None
        if self.is_joined:
            self.is_joined, self._lost_at = False, self._context.now()
            self._wake_all()

    def _wake_all(self) -> None:
        for inbox in self._inboxes:
            inbox.wake()


def _unreachable(cause: str) -> str:
    return f"etcd is unreachable ({cause})"
