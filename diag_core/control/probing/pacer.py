"""Decides when a probe may leave. All probes share `probe_rate`, in order of priority.

It also keeps a sound network within its budget of packet-ins. The watch takes its share of that,
and surveys wait for the rest. Searches that find nothing are charged afterwards.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from enum import Enum

from diag_core.control.context import Context
from diag_core.control.settings import Settings

BURST = 32  # probes; a software switch's queues take that many at once
_SHORTEST_SLEEP = 0.001
# Packet-ins in one `monitor_interval`, from one switch and from all.
_SWITCH_BUDGET, _TOTAL_BUDGET = 2, 20
_YIELDED = 0.2  # the share of its rate that the watch gives up while its switches owe packet-ins
_DRIFT = 1.013  # of the watch against the clock, so that no periodic fault stays between probes
_MAX_DEBT = 30.0  # seconds


class Priority(Enum):
    """The value is how many probes of a full burst each leaves for those above it."""

    CONFIRMATION = 0
    SEARCH = BURST // 4
    BURST_OF_TRIES = BURST // 2
    SURVEY = BURST // 2 + 1  # which also waits for the budget


class Pacer:
    def __init__(self, context: Context, settings: Settings) -> None:
        self._context = context
        self._interval = settings.monitor_interval
        self._total_budget = settings.monitor_probes or _TOTAL_BUDGET
        self._gap = 1 / settings.probe_rate
        self._empty_at = float("-inf")  # when the token bucket was, or will be, empty
        self._sent = 0
        # By dpid, and under None for all switches together:
        self._watch_load: Counter[int | None] = Counter()  # packet-ins in an interval
        self._paid_at: dict[int | None, float] = {}  # when other packet-ins are paid for

    def take(self) -> None:
        """Count a probe that leaves now. The watch calls only this, since it never waits."""
        full_since = self._context.now() - BURST * self._gap
        self._empty_at = max(self._empty_at, full_since) + self._gap
        self._sent += 1

    async def wait_turn(self, priority: Priority, home: int, not_before: float) -> None:
        while True:
            due = max(not_before, self._empty_at + (priority.value + 1) * self._gap)
            if priority is Priority.SURVEY:
                due = max(due, self.paid_at([home]))
            if (delay := due - self._context.now()) < _SHORTEST_SLEEP:
                break
            await self._context.sleep(delay)
        if priority is Priority.SURVEY:
            self.charge([home])
        self.take()
        if self._sent % BURST == 0:  # let the probes so far leave, and their answers in
            await self._context.sleep(0)

    def set_watch(self, homes: Iterable[int]) -> None:
        """The switches at which the watch's probes come home, in one interval."""
        self._watch_load = Counter(homes)
        self._watch_load[None] = self._watch_load.total()

    def watch_pause(self) -> float:
        """The time from one half of the watch to the other."""
        now = self._context.now()
        self._paid_at = {key: when for key, when in self._paid_at.items() if when > now}
        is_owing = any(self._spare(key) <= 0 for key in self._paid_at)
        return _DRIFT * self._interval / 2 / (1 - _YIELDED * is_owing)

    def charge(self, homes: Iterable[int]) -> None:
        """Count a packet-in from each of these switches against the budget."""
        now, counts = self._context.now(), Counter[int | None](homes)
        counts[None] = counts.total()
        for key, count in counts.items():
            spare = self._spare(key)
            rate = spare if spare > 0 else _YIELDED * self._watch_load[key]
            paid_at = max(now, self._paid_at.get(key, now)) + count * self._interval / rate
            self._paid_at[key] = min(paid_at, now + _MAX_DEBT)

    def paid_at(self, homes: Iterable[int]) -> float:
        return max(self._paid_at.get(key, 0.0) for key in (None, *homes))

    def forgive(self) -> None:
        """A fault has been found, which explains the recent searches. Cancel their debt."""
        self._paid_at.clear()

    def _spare(self, key: int | None) -> int:
        return (self._total_budget if key is None else _SWITCH_BUDGET) - self._watch_load[key]
