"""Sends the probes of a watch in turn, and tells when one of them surprises.

No probe waits for the one before it, so a long ring is probed as often as a short one.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field

from diag_core.control.context import Context
from diag_core.control.planning.rollout import ActivePlan
from diag_core.control.probing.prober import Prober, ProbeTracker
from diag_core.control.probing.variety import Variety
from diag_core.control.scheduler import Flag, Task
from diag_core.probe import Control, Direct, Probe
from diag_core.ring import Lane
from diag_core.search.requests import Arrival, SendProbes
from diag_core.search.timing import Timing
from diag_core.verdict import Watch

_LINGER = 3.0  # how long a probe may still come back, to teach the timeouts
_SLOWEST_HOP = 0.002  # or longer, on a very long ring
_STALL = 0.25  # seconds; a shorter hold-up is load, to which the timeouts must adapt


@dataclass
class Watcher:
    """It sets `wake` when it finds a `surprise`."""

    _context: Context
    _prober: Prober
    _variety: Variety
    _active: ActivePlan
    watch: Watch
    _wake: Flag
    surprise: Probe | None = None
    is_over: bool = False  # a later search has replaced the watch
    returns: int = 0
    returned_at: float = 0.0  # in awake time
    extra_probes: int = 0
    _sent: int = 0
    _tasks: deque[Task[None]] = field(default_factory=deque)
    _stretches: dict[Lane, dict[Direct, float]] = field(default_factory=dict)

    def send_next(self) -> None:
        """It raises any error that the wait for an earlier probe has met."""
        while self._tasks and self._tasks[0].is_done:
            if error := self._tasks.popleft().error:
                raise error
        lost, returning = self.watch.lost, self.watch.returning
        turn = self._sent % max(1, len(lost) + len(returning))
        self._sent += 1
        if turn < len(lost):
            self._tasks.append(self._context.spawn(self._expect_loss(lost[turn])))
        elif returning:
            self._tasks.append(
                self._context.spawn(self._expect_return(returning[turn - len(lost)]))
            )

    async def _expect_return(self, probe: Probe) -> None:
        timing = self._active.timing
        overdue, lost = timing.watch_timeouts(probe)
        stalled_before, is_held = self._context.stalled, False
        tracker = self._prober.track(self._active.plan, self._variety)
        try:
            arrivals = await tracker.send(SendProbes([probe], overdue))
            if not arrivals and overdue < lost:
                is_busy = await self._is_busy(probe, lost - overdue)
                arrivals = await _wait(tracker, lost - overdue if is_busy else 0.0)
            if arrivals:
                self.returns, self.returned_at = self.returns + 1, self._context.awake_time()
                self._learn_lap(timing, arrivals[0])
            else:
                self._on_surprise(probe)
                if not (arrivals := await _wait(tracker, _STALL)):
                    is_held = not await self._control(probe, _STALL + timing.timeout(0))
                    arrivals = await _wait(tracker, _LINGER + probe.hops * _SLOWEST_HOP)
        finally:
            tracker.close()
        # A stall of our switch or of this process holds up every probe, and says nothing of links.
        stalled = self._context.stalled - stalled_before
        for arrival in arrivals:
            if not is_held and stalled < max(_STALL, arrival.rtt / 2):
                timing.observe_watched(arrival)

    async def _is_busy(self, probe: Probe, timeout: float) -> bool:
        timing, arrivals = self._active.timing, await self._control(probe, timeout)
        is_slow = any(arrival.rtt > timing.timeout(0) - timing.floor / 2 for arrival in arrivals)
        timing.observe(arrivals)
        return is_slow

    async def _control(self, probe: Probe, timeout: float) -> list[Arrival]:
        """A control probe queues behind what a busy switch or controller has yet to deliver."""
        tracker = self._prober.track(self._active.plan)
        self.extra_probes += 1
        try:
            return await tracker.send(SendProbes([Control(probe.home)], timeout))
        finally:
            tracker.close()

    async def _expect_loss(self, probe: Probe) -> None:
        plan, timing = self._active.plan, self._active.timing
        tracker = self._prober.track(plan, self._variety)
        try:
            arrivals = await tracker.send(SendProbes([probe], _LINGER))
        finally:
            tracker.close()
        for arrival in arrivals:
            if arrival.rtt > timing.batch([probe]).timeout + timing.queueing(probe):
                timing.allow_for(arrival, plan.compiler.ring_of(probe.origin))
            self._on_surprise(probe)

    def _learn_lap(self, timing: Timing, arrival: Arrival) -> None:
        """Stretches that add up to a lane tell how long a lap would take."""
        probe = arrival.probe
        if isinstance(probe, Direct) and probe.hops < len(probe.lane):
            times = self._stretches.setdefault(probe.lane, {})
            times[probe] = arrival.rtt
            if sum(each.hops for each in times) == len(probe.lane):
                timing.observe_lap(probe.lane, sum(times.values()))
                times.clear()

    def _on_surprise(self, probe: Probe) -> None:
        if not (self.surprise or self.is_over):
            self.surprise = probe
            self._wake.set()


async def _wait(tracker: ProbeTracker, timeout: float) -> list[Arrival]:
    return tracker.take_arrivals() or await tracker.send(SendProbes([], timeout, drain=True))
