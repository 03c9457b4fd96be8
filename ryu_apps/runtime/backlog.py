"""The messages that our thread has read, and that wait for the apps' thread."""

from __future__ import annotations

from collections import Counter, deque

from diag_core.topology import Port
from ryu_apps.runtime.threads import APPS, Alarm, RealLock

# Packet-ins are limited by the port that they came in at, so that a flood costs no other port any.
MAX_PACKET_INS_A_PORT = 1024
_MAX_PACKET_IN_BYTES = 32 * 2**20  # of all switches together
_MAX_BYTES_A_SWITCH = 64 * 2**20  # of its other messages, none of which may be dropped
_OVERHEAD = 128  # bytes that Python needs to hold a message


class Backlogs:
    """What the backlogs of all switches share."""

    def __init__(self) -> None:
        self.lock = RealLock()
        self.packet_in_bytes = 0
        self.dropped: Counter[Port] = Counter()  # since the last `take_dropped`

    def take_dropped(self) -> Counter[Port]:
        dropped, self.dropped = self.dropped, Counter()
        return dropped


class Backlog:
    """One connection's messages, in order. Our thread adds them, and the apps' thread takes."""

    def __init__(self, shared: Backlogs) -> None:
        self._shared = shared
        self._messages: deque[tuple[bytes, int | None]] = deque()  # with a packet-in's port
        self._by_port: dict[int, int] = {}
        self._other_bytes = 0
        self._news = Alarm()
        self._is_awaited = self._has_ended = False

    def add_packet_in(self, message: bytes, dpid: int, port: int) -> None:
        shared = self._shared
        with shared.lock:
            waiting = self._by_port.get(port, 0)
            if waiting >= MAX_PACKET_INS_A_PORT or shared.packet_in_bytes >= _MAX_PACKET_IN_BYTES:
                shared.dropped[Port(dpid, port)] += 1
            elif not self._has_ended:
                self._by_port[port] = waiting + 1
                shared.packet_in_bytes += len(message) + _OVERHEAD
                self._append(message, port)

    def add(self, message: bytes) -> bool:
        """Return whether there was room."""
        with self._shared.lock:
            self._other_bytes += len(message) + _OVERHEAD
            self._append(message, None)
            return self._other_bytes <= _MAX_BYTES_A_SWITCH

    def end(self) -> None:
        """Forget the packet-ins, which no app could answer now, so that the end is not delayed."""
        with self._shared.lock:
            sizes = (len(each) + _OVERHEAD for each, port in self._messages if port is not None)
            self._shared.packet_in_bytes -= sum(sizes)
            self._messages = deque(each for each in self._messages if each[1] is None)
            self._has_ended = True
            self._append(b"", None)

    def take(self) -> bytes:
        """Wait for the next message. An empty one is the end."""
        while True:
            with self._shared.lock:
                if self._messages:
                    return self._pop()
                self._is_awaited = True
            self._news.sleep(None)

    def _append(self, message: bytes, port: int | None) -> None:
        self._messages.append((message, port))
        if self._is_awaited:
            self._is_awaited = False
            APPS.post(self._news.ring)

    def _pop(self) -> bytes:
        message, port = self._messages.popleft()
        if port is None:
            self._other_bytes -= len(message) + _OVERHEAD
        else:
            self._shared.packet_in_bytes -= len(message) + _OVERHEAD
            if left := self._by_port.pop(port) - 1:
                self._by_port[port] = left
        return message
