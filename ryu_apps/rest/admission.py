"""Keeps REST from holding up the monitor, and one client from shutting out the others."""

from __future__ import annotations

import io
import socket
from collections import defaultdict, deque
from contextlib import suppress
from time import monotonic, thread_time
from typing import Any

import eventlet

from ryu_apps.runtime.threads import Alarm

MAX_CONNECTIONS = 512
# A request is refused while more than so many wait, the first of them for over so many seconds.
MAX_WAITING, MAX_WAIT = 64, 0.5
_SHORTEST_REST = 0.002  # seconds; less is saved up, so that a lone request never waits


class Turns:
    """Starts one request for each turn of the event loop, and gives REST half the time at most."""

    def __init__(self, spent: defaultdict[str, float]) -> None:
        self._spent = spent
        self._waiting: deque[tuple[float, Alarm]] = deque()
        self._news = Alarm()
        self._began = 0.0  # the present turn, by the thread's processor time

    def is_full(self) -> bool:
        return len(self._waiting) > MAX_WAITING and monotonic() - self._waiting[0][0] > MAX_WAIT

    def wait(self, goes_first: bool = False) -> None:
        turn = Alarm()
        if goes_first and self._waiting:
            self._waiting.appendleft((self._waiting[0][0], turn))
        else:
            self._waiting.append((monotonic(), turn))
        self._news.ring()
        turn.sleep(None)
        self._began = thread_time()

    def run(self) -> None:
        owed = 0.0
        while True:
            if not self._waiting:
                self._news.sleep(None)
            self._waiting.popleft()[1].ring()
            eventlet.sleep(0)  # the request runs, up to its first wait
            used = thread_time() - self._began
            self._spent["REST requests"] += used
            owed += used
            if owed >= _SHORTEST_REST:
                eventlet.sleep(min(owed, MAX_WAIT / 4))
                owed = 0.0


class Clients:
    """The open connections. At the limit, the one that has kept us waiting longest is closed."""

    def __init__(self) -> None:
        self.open: set[Any] = set()
        self.awaited: dict[Any, None] = {}  # those that we wait to hear from, the earliest first

    def add(self, connection: Any) -> bool:
        """Return whether there is room for it."""
        if len(self.open) >= MAX_CONNECTIONS and self.awaited:
            self.remove(idlest := next(iter(self.awaited)))
            with suppress(OSError):
                idlest.shutdown(socket.SHUT_RDWR)
        self.open.add(connection)
        return len(self.open) <= MAX_CONNECTIONS

    def remove(self, connection: Any) -> None:
        self.open.discard(connection)
        self.awaited.pop(connection, None)


class ClientReader(io.RawIOBase):
    """Reads a connection, and lists it as awaited meanwhile."""

    def __init__(self, connection: Any, clients: Clients) -> None:
        self.is_listed = True
        self.has_ended = False
        self._connection = connection
        self._clients = clients

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self.is_listed:
            self._clients.awaited[self._connection] = None
        try:
            size = int(self._connection.recv_into(buffer))
        finally:
            self._clients.awaited.pop(self._connection, None)
        self.has_ended = not size
        return size
