"""Notices when the monitor's probes take a different time than they did, and keep doing so."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

from diag_core.control.context import Context
from diag_core.control.scheduler import Flag
from diag_core.probe import Probe

STEP = 0.008  # seconds; a round trip that rises by 20 ms adds 10 or more to one lap
_WINDOW = 1.5
_SAMPLES = 3
_MOST_PROBES = 4096


@dataclass
class _Times:
    opened: float
    level: float | None = None
    least: float = inf
    samples: int = 0


class LapTimes:
    """Only the quickest probe of each window counts, so a queue that empties changes nothing."""

    def __init__(self, context: Context) -> None:
        self.changed = Flag(context)
        self.was_slow_at_first = False  # so some link may be slow by nature
        self._context = context
        self._times: dict[Probe, _Times] = {}

    def clear(self) -> None:
        self._times.clear()
        self.was_slow_at_first = False

    def add(self, probe: Probe, rtt: float) -> None:
        now = self._context.awake_time()
        times = self._times.setdefault(probe, _Times(now - _WINDOW))
        times.least, times.samples = min(times.least, rtt), times.samples + 1
        if times.samples < _SAMPLES or now - times.opened < _WINDOW:
            return
        level = times.least
        if times.level is None:
            if level >= STEP and not self.was_slow_at_first:
                self.was_slow_at_first = True
                self.changed.set()
        elif abs(level - times.level) >= STEP:
            self.changed.set()
        else:
            level = min(level, times.level)
        self._times[probe] = _Times(now, level)
        if len(self._times) > _MOST_PROBES:
            del self._times[next(iter(self._times))]
