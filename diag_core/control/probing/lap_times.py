"""Notices when the monitor's probes take a different time than they did, and keep doing so."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

from diag_core.control.context import Context
from diag_core.control.scheduler import Flag
from diag_core.probe import Probe

STEP = 0.008  # seconds; a round trip that rises by 20 ms adds 10 or more to one lap
_WINDOW = 1.5
_WINDOW_IF_SCATTERED = 10.0
_WINDOW_WITHIN_SWING = 30.0
_SWING_KEPT = 120.0  # seconds after the last one
_SAMPLES = 3
_MOST_PROBES = 4096


@dataclass
class _Times:
    opened: float
    level: float | None = None
    least: float = inf
    samples: int = 0
    latest: float = 0.0
    scatter: float = 0.0  # the smoothed difference from one probe to the next
    peak: float = 0.0  # the highest recent level that no link has explained
    swung_at: float = -inf


class LapTimes:
    """Only the quickest probe of each window counts, so a queue that empties changes nothing.

    The laps of busy software switches scatter, and swing for seconds at a time. So a rise must last
    longer where they scatter, and much longer if it is up to twice a recent one for which no link
    was to blame.
    """

    def __init__(self, context: Context) -> None:
        self.changed = Flag(context)
        self.has_risen = False  # or else the change is a fall
        self.was_slow_at_first = False  # so some link may be slow by nature
        self._context = context
        self._times: dict[Probe, _Times] = {}

    def clear(self) -> None:
        self._times.clear()
        self.was_slow_at_first = False

    def on_link_changed(self) -> None:
        """A link's own delay explains the changes so far, so they were no swings."""
        for times in self._times.values():
            times.peak = 0.0

    def add(self, probe: Probe, rtt: float) -> None:
        now = self._context.awake_time()
        times = self._times.setdefault(probe, _Times(now - _WINDOW))
        times.least, times.samples = min(times.least, rtt), times.samples + 1
        times.scatter += (abs(rtt - (times.latest or rtt)) - times.scatter) / 32
        times.latest = rtt
        if times.samples < _SAMPLES or now - times.opened < _WINDOW:
            return
        level = times.least
        if now - times.swung_at > _SWING_KEPT:
            times.peak = 0.0
        if times.level is None:
            if level >= STEP and not self.was_slow_at_first:
                self.was_slow_at_first = True
                self.on_rise()
        elif level - times.level >= STEP:
            times.swung_at = now
            rise, swing = level - times.level, times.peak - times.level
            if now - times.opened < _window(rise, swing, times.scatter):
                return
            times.peak = max(times.peak, level)
            self.on_rise()
        elif times.level - level >= STEP:
            times.peak, times.swung_at = max(times.peak, times.level), now
            self.changed.set()
        else:
            level = min(level, times.level)
        times.opened, times.level, times.least, times.samples = now, level, inf, 0
        if len(self._times) > _MOST_PROBES:
            del self._times[next(iter(self._times))]

    def on_rise(self) -> None:
        self.has_risen = True
        self.changed.set()


def _window(rise: float, swing: float, scatter: float) -> float:
    """For how long a rise must last."""
    if rise < 2 * swing:
        return _WINDOW_WITHIN_SWING
    return _WINDOW_IF_SCATTERED if rise < 4 * scatter else _WINDOW
