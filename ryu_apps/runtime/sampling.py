"""Limits the packet-ins that reach the node, other than probes, so that no flood keeps it busy."""

from __future__ import annotations

from collections import Counter

# Each is a number a second.
_MAX_OURS_A_PORT = 200  # a hub with many switches on it brings a discovery frame from each
_MAX_FOREIGN_A_PORT = 50
_MAX_FOREIGN = 1000


class Sampler:
    def __init__(self) -> None:
        self._until = 0.0
        self._ours: Counter[tuple[int, int]] = Counter()
        self._foreign: Counter[tuple[int, int]] = Counter()
        self._senders: set[tuple[int, int, bytes]] = set()

    def admits_ours(self, now: float, connection: int, port: int) -> bool:
        """For discovery frames, and whatever else our rules hand over."""
        if now >= self._until:
            self._begin_second(now)
        self._ours[connection, port] += 1
        return self._ours[connection, port] <= _MAX_OURS_A_PORT

    def admits_foreign(self, now: float, connection: int, port: int, frame: bytes) -> bool:
        """Other apps' frames show where hosts are. One of each sender and type is enough."""
        if now >= self._until:
            self._begin_second(now)
        sender = connection, port, frame[6:14]
        if sender in self._senders or len(self._senders) >= _MAX_FOREIGN:
            return False
        if self._foreign[connection, port] >= _MAX_FOREIGN_A_PORT:
            return False
        self._foreign[connection, port] += 1
        self._senders.add(sender)
        return True

    def _begin_second(self, now: float) -> None:
        self._until = now + 1
        for counted in (self._ours, self._foreign, self._senders):
            counted.clear()
