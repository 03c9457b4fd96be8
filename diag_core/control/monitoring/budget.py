"""The monitor's spending on a healthy network: two frames an interval, whatever its size."""

from __future__ import annotations

from collections.abc import Iterator

from diag_core.verdict import Watch

_HEALTHY_TICK = 2  # probes: a lap each way. Several rings take turns.
_DEGRADED_TICK = 16
_MAX_DEBT = 200


class Budget:
    """Discovery frames, and searches that find nothing, are paid for by slightly slower ticks."""

    def __init__(self, interval: float) -> None:
        self.in_debt_for_search = False
        self._interval = interval
        self._debt = 0

    def charge_discovery(self) -> None:
        """Only the steady patrol counts; the burst when a switch connects is not steady."""
        self._debt = min(_MAX_DEBT, self._debt + 1)

    def charge_search(self, probes: int) -> None:
        self._debt = min(_MAX_DEBT, self._debt + probes)
        self.in_debt_for_search = True

    def pause(self) -> float:
        """The time from the start of this tick to the start of the next."""
        paid = min(self._debt, 1)
        self._debt -= paid
        self.in_debt_for_search &= self._debt > 0
        return self._interval * (1 + paid / _HEALTHY_TICK)


def in_ticks(watch: Watch) -> Iterator[Watch]:
    """A watch in parts, one for each tick."""
    probes = [*watch.lost, *watch.returning]
    size, lost = _DEGRADED_TICK if watch.lost else _HEALTHY_TICK, set(watch.lost)
    for first in range(0, len(probes), size):
        part = probes[first : first + size]
        yield Watch(tuple(p for p in part if p not in lost), tuple(p for p in part if p in lost))
