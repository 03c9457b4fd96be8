"""A switch's socket. Our thread always reads it, whatever the apps are doing."""

from __future__ import annotations

import ssl
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ryu_apps.runtime.incoming import Malformed
from ryu_apps.runtime.threads import OURS, unwatch, watch

_CHUNK = 2**16  # bytes read, or written for the apps, before other sockets have their turn
_MAX_WRITES_WAITING = 256
_NOT_READY = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Channel:
    """Whole messages in and out. Ours are sent before any that the apps have queued."""

    def __init__(self, connection: Any) -> None:
        self.is_open = True
        self.from_apps: deque[bytes] = deque()
        self._socket = connection
        self._ours: list[bytes] = []
        self._unread = self._unsent = b""
        self._is_flush_posted = self._is_closing = False
        self._reader: Any = None
        self._writer: Any = None

    # For the apps' thread

    def send_for_app(self, data: bytes) -> None:
        self.from_apps.append(data)
        if not self._is_flush_posted:
            self._is_flush_posted = True
            OURS.post(self.flush)

    def close_for_app(self) -> None:
        """What is queued still leaves, as far as the switch takes it without a wait."""
        self._is_closing = True
        OURS.post(self.flush)

    # For our thread

    def open(
        self, on_read: Callable[[bytes], int], on_closed: Callable[[Malformed | None], None]
    ) -> None:
        """`on_read` is given all that is unread, and returns how many bytes it has used."""
        self._on_read, self._on_closed = on_read, on_closed
        self._socket.setblocking(False)
        self._reader = watch(self._socket, self._read)
        self.flush()

    @property
    def is_congested(self) -> bool:
        """Whether the switch has long stopped reading, so that more would only use up memory."""
        return len(self._ours) > _MAX_WRITES_WAITING

    def write(self, data: bytes) -> None:
        """It leaves at the next `flush`, in one segment with whatever else is written by then."""
        self._ours.append(data)

    def flush(self) -> None:
        self._is_flush_posted = False
        if not self._reader:
            return
        self._unsent = self._unsent or self._next_chunk()
        try:
            if self._unsent:
                self._unsent = self._unsent[self._socket.send(self._unsent) :]
        except _NOT_READY:
            pass
        except OSError:
            self._is_closing = True
        has_more = self._unsent or self._ours or self.from_apps
        if self._is_closing:
            self.close()
        elif has_more and not self._writer:
            self._writer = watch(self._socket, self.flush, writing=True)
        elif self._writer and not has_more:
            unwatch(self._writer)
            self._writer = None

    def close(self, fault: Malformed | None = None) -> None:
        if not self._reader:
            return
        for watcher in filter(None, (self._reader, self._writer)):
            unwatch(watcher)
        self.is_open, self._reader, self._writer = False, None, None
        with suppress(OSError):
            self._socket.close()
        self._on_closed(fault)

    def _next_chunk(self) -> bytes:
        parts, self._ours, room = self._ours, [], _CHUNK
        while self.from_apps and room > 0:
            parts.append(self.from_apps.popleft())
            room -= len(parts[-1])
        return b"".join(parts)

    def _read(self) -> None:
        if not self._reader:  # it was closed earlier in this turn of the loop
            return
        try:
            received = self._socket.recv(_CHUNK)
        except _NOT_READY:
            return
        except OSError:
            received = b""
        if not received:
            self.close()
            return
        data = self._unread + received
        try:
            self._unread = data[self._on_read(data) :]
        except Malformed as fault:
            self.close(fault)
        except Exception:  # the rest of what was read is lost, so the stream cannot go on
            self.close()
            raise
