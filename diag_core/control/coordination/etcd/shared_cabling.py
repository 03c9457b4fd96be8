"""Shares the discovered cables, a key for each switch, and the secret that signs discovery frames.

`Cabling` merges in any order. So each controller takes in what etcd has, and writes whatever it
then knows better.
"""

from __future__ import annotations

from collections.abc import Iterator

from diag_core.control.context import Context
from diag_core.control.coordination.etcd import values
from diag_core.control.coordination.etcd.session import Session
from diag_core.control.coordination.etcd.values import CABLING, SECRET, Json
from diag_core.control.etcd_requests import MAX_OPERATIONS, MAX_REQUEST_BYTES, Put
from diag_core.control.planning.discovery import Discovery
from diag_core.control.scheduler import Lock
from diag_core.control.settings import Settings

Rows = list[list[int]]

_MIN_WRITE_INTERVAL = 0.1  # seconds; cables that are found together are written together


class SharedCabling:
    def __init__(
        self, context: Context, settings: Settings, session: Session, discovery: Discovery
    ) -> None:
        self._context = context
        self._has_own_secret = bool(settings.secret)
        self._session = session
        self._discovery = discovery
        self._incoming = session.inbox(CABLING, SECRET)
        self._outgoing = session.inbox(CABLING, SECRET)
        self._known: dict[str, tuple[int, Rows]] = {}  # by key, its revision and what it holds
        self._published: int | None = None  # the revision of discovery that etcd is known to hold
        self._writing = Lock(context)

    def start(self) -> None:
        self._session.repeat("reading the shared cabling", self._read)
        self._session.repeat("sharing the cabling", self._write)

    def on_local_change(self) -> None:
        if self._published != self._discovery.revision:
            self._outgoing.wake()

    async def publish(self) -> None:
        """Return once etcd holds all that we know."""
        session = self._session
        async with self._writing:
            while self._published != (revision := self._discovery.revision):
                if not (puts := self._differences()):
                    self._published = revision
                for batch in _batches(puts):
                    seen = {put.key: self._known.get(put.key, (0,))[0] for put in batch}
                    if (done := await session.transact(*batch, unchanged=seen)).succeeded:
                        await session.catch_up(done.revision)
                if puts:
                    await self._context.sleep(_MIN_WRITE_INTERVAL)

    async def _read(self) -> None:
        session, rows = self._session, []
        for key in await self._incoming.take():
            if key == SECRET:
                secret = session.read(key, lambda found: str(found["secret"]))
                if secret and not self._has_own_secret:
                    self._discovery.use_secret(secret)
            elif key.startswith(CABLING):
                self._known[key] = session.revision_of(key), session.read(key, _rows) or []
                rows += self._known[key][1]
                self._published = None
        if rows:
            self._discovery.merge(rows)

    async def _write(self) -> None:
        await self._outgoing.take()
        await self._context.sleep(_MIN_WRITE_INTERVAL)
        if self._session.is_joined and SECRET not in self._session.stored:
            secret = values.encode({"secret": self._context.random_bytes(32).hex()})
            await self._session.transact(Put(SECRET, secret), unchanged={SECRET: 0})
        await self.publish()

    def _differences(self) -> list[Put]:
        ours: dict[str, Rows] = {}
        for row in self._discovery.rows():
            ours.setdefault(f"{CABLING}{row[0]}", []).append(row)
        return [
            Put(key, values.encode({"rows": rows}))
            for key, rows in ours.items()
            if rows != self._known.get(key, (0, []))[1] and not self._session.why_unreadable(key)
        ]


def _rows(document: Json) -> Rows:
    return [[int(row[at]) for at in range(5)] for row in document["rows"]]


def _batches(puts: list[Put]) -> Iterator[list[Put]]:
    batch: list[Put] = []
    size = 0
    for put in puts:
        size += len(put.value)
        if batch and (len(batch) == MAX_OPERATIONS or size > MAX_REQUEST_BYTES // 8):
            yield batch
            batch, size = [], len(put.value)
        batch.append(put)
    if batch:
        yield batch
