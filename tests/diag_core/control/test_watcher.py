"""What the watch takes for a surprise, and what it does not."""

from types import SimpleNamespace

import pytest

from diag_core.control.planning.rollout import ActivePlan
from diag_core.control.probing.watcher import Watcher
from diag_core.control.scheduler import Flag
from diag_core.plan import make_plan
from diag_core.probe import Direct
from diag_core.search.requests import Arrival
from diag_core.search.timing import Timing
from diag_core.search.watch import laps
from diag_core.verdict import Watch
from tests.diag_core.control.clock import ManualContext
from tests.diag_core.control.rig import KITE

PLAN = make_plan(KITE)
((LAP, BACK),) = laps(PLAN, [1]).values()
NEVER = 1e9


class Tracker:
    def __init__(self, context, trips):
        self.context, self.trips, self.flying, self.is_closed = context, trips, [], False

    async def send(self, batch):
        now = self.context.now()
        self.flying += [(now + self.trips[bool(probe.hops)], probe) for probe in batch.probes]
        await self.context.sleep(min([batch.timeout, *(at - now for at, _ in self.flying)]))
        return self.take_arrivals()

    def take_arrivals(self):
        back = [each for each in self.flying if each[0] <= self.context.now() + 1e-9]
        self.flying = [each for each in self.flying if each not in back]
        return [Arrival(probe, self.trips[bool(probe.hops)]) for _, probe in back]

    def close(self):
        self.is_closed = True


def watched(watch, trip, control_trip=0.0005, is_over=False, laps_seen=30, turns=1):
    """Send probes of a watch, whose laps have always taken a millisecond, after a stall."""
    context, timing, trackers = ManualContext(), Timing(0.01), []
    for _ in range(laps_seen):
        timing.observe_watched(Arrival(LAP, 0.001))

    def track(*_):
        trackers.append(Tracker(context, (control_trip, trip)))
        return trackers[-1]

    active, wake = ActivePlan(PLAN, timing, 0), Flag(context)
    watcher = Watcher(context, SimpleNamespace(track=track), None, active, watch, wake)
    watcher.is_over = is_over
    context.stall(60)
    for _ in range(turns):
        watcher.send_next()
        context.advance(5)
    assert watcher.returned_at < context.awake_time()  # or `healthy` would outlast its evidence
    assert wake.is_set == bool(watcher.surprise) and all(each.is_closed for each in trackers)
    return watcher, timing


@pytest.mark.parametrize(
    ("trip", "control_trip", "surprise"),
    [
        (0.001, 0.0005, None),
        (0.008, 0.006, None),  # the switch or the controller was busy
        (0.008, 0.0005, LAP),
        (NEVER, 0.0005, LAP),
        (NEVER, NEVER, LAP),
    ],
)
def test_a_probe_that_a_control_probe_overtakes_is_a_surprise(trip, control_trip, surprise):
    watcher, _ = watched(Watch((LAP,)), trip, control_trip)
    assert watcher.surprise == surprise
    assert bool(watcher.returns) == bool(watcher.returned_at) == (not surprise)


def test_a_probe_that_returns_long_after_it_was_given_up_lengthens_the_timeouts():
    _, usual = watched(Watch((LAP,)), 0.001)
    _, slowed = watched(Watch((LAP,)), 1)
    assert slowed.watch_timeouts(LAP)[0] > 2 * usual.watch_timeouts(LAP)[0]


@pytest.mark.parametrize(("trip", "surprise"), [(NEVER, None), (0.001, BACK), (0.5, BACK)])
def test_a_probe_that_should_be_lost_surprises_by_returning_and_is_then_waited_for(trip, surprise):
    watcher, timing = watched(Watch((LAP,), (BACK,)), trip)
    assert (watcher.surprise, watcher.returned_at) == (surprise, 0)
    assert (timing.batch([BACK]).timeout > 0.5) == (trip == 0.5)


def test_a_watch_that_has_been_replaced_wakes_nobody():
    watcher, _ = watched(Watch((LAP,)), NEVER, is_over=True)
    assert not watcher.surprise


def test_stretches_that_add_up_to_a_lap_shorten_the_wait_for_a_verdict():
    halves = Direct(LAP.lane, 0, 3), Direct(LAP.lane, 3, LAP.hops - 3)
    timings = [watched(Watch(halves), 0.001, laps_seen=0, turns=n)[1] for n in (1, 2)]
    unknown, known = (timing.confirm_timeout(2, LAP.lane.ring) for timing in timings)
    assert known < unknown / 10
