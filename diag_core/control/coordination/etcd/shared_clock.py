"""The time of day that all controllers go by when maintenance starts or ends.

It is the median of the clocks of etcd's members. So a controller whose own clock is wrong neither
ends everyone's maintenance early, nor gives the others a wrong end.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from statistics import median

from diag_core.control.context import Context
from diag_core.control.coordination.etcd.session import Session
from diag_core.control.etcd_requests import ReadClock
from diag_core.control.messages import AskEtcd

# etcd tells its time in whole seconds, so our own clock is the better one if it is this close.
TOLERANCE_SECONDS = 2.0
_READ_EVERY_SECONDS = 60.0
_READ_TIMEOUT = 1.0  # seconds; a slower answer says too little


class SharedClock:
    def __init__(self, context: Context, session: Session, members: Sequence[str]) -> None:
        self._context = context
        self._session = session
        self._members = members
        self._inbox = session.inbox()
        self._offset: float | None = None  # etcd's time, less our monotonic clock

    @property
    def is_known(self) -> bool:
        return self._offset is not None

    def start(self) -> None:
        self._context.repeat("reading etcd's clock", self._step)

    def time(self) -> float:
        """Seconds since 1970."""
        error = self._own_error()
        return self._context.time() - (error if abs(error) > TOLERANCE_SECONDS else 0.0)

    def warnings(self) -> list[str]:
        if abs(error := self._own_error()) <= 2 * TOLERANCE_SECONDS:
            return []
        way = "ahead of" if error > 0 else "behind"
        return [
            f"this controller's clock is {abs(error):.0f} s {way} etcd's, which maintenance goes "
            "by: set the one that is wrong"
        ]

    def _own_error(self) -> float:
        if self._offset is None:
            return 0.0
        return self._context.time() - (self._context.now() + self._offset)

    async def _step(self) -> None:
        await self._inbox.take(_READ_EVERY_SECONDS if self.is_known else _READ_TIMEOUT)
        if not self._session.is_joined:
            return
        readings = await self._context.gather(map(self._read, self._members))
        if offsets := [each for each in readings if each is not None]:
            if len(offsets) % 2 == 0:  # our own clock breaks the tie
                offsets.append(self._context.time() - self._context.now())
            self._offset = median(offsets)

    async def _read(self, url: str) -> float | None:
        """One member's offset."""
        asked_at = self._context.now()
        with suppress(OSError):
            time: float | None = await self._context.call(AskEtcd(url, ReadClock()), _READ_TIMEOUT)
            if (now := self._context.now()) - asked_at <= _READ_TIMEOUT:
                return (time or self._context.time()) - (asked_at + now) / 2
        return None
