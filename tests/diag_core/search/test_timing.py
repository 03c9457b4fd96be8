import pytest

from diag_core.plan import make_plan
from diag_core.probe import Bounce, Control, Direct
from diag_core.search.localize import Query
from diag_core.search.requests import Arrival
from diag_core.search.timing import Timing
from diag_core.search.watch import laps
from diag_core.simulator import Simulator
from tests.networks import network

RING = network([(n, n % 60 + 1) for n in range(1, 61)])
LINK = RING.links[5]


def calibrated(survey):
    simulator = Simulator(make_plan(RING), hop_time=0.001)
    simulator.localize(Query(skip_laps=survey))
    for _ in range(40):
        simulator.localize()
    return simulator


def time_to_name_a_cut(simulator):
    simulator.cut(LINK)
    began = simulator.now
    assert [failure.link for failure in simulator.localize(Query(skip_laps=True)).failures] == [
        LINK
    ]
    return simulator.now - began


def test_a_link_that_was_seen_to_be_quick_is_not_given_two_laps():
    assert (
        time_to_name_a_cut(calibrated(survey=True)) < 0.12 < time_to_name_a_cut(calibrated(False))
    )


def test_a_link_that_slows_down_over_time_is_not_blamed():
    simulator = calibrated(survey=True)
    for step in range(1, 200):
        for arc in LINK.arcs:
            simulator.fabric.impair(arc, delay=step * 0.001)
        simulator.localize()
    assert simulator.localize(Query(skip_laps=True)).status == "healthy"


def test_a_link_whose_delay_leaps_recovers_once_a_straggler_is_seen():
    simulator = calibrated(survey=True)
    for arc in LINK.arcs:
        simulator.fabric.impair(arc, delay=0.4)
    verdict = simulator.localize(Query(skip_laps=True))
    [lost] = verdict.watch.lost
    assert isinstance(lost, Bounce)
    simulator.timing.allow_for(Arrival(lost, 0.803), simulator.plan.rings[0])
    assert simulator.localize(Query(skip_laps=True)).status == "healthy"


def test_a_stall_during_the_first_probes_does_not_slow_later_searches():
    simulator = Simulator(make_plan(RING), hop_time=0.001)
    [lap, _] = laps(simulator.plan, {1})[simulator.plan.rings[0]]
    simulator.timing.observe([Arrival(Bounce(lap.lane, 0, 1), 3.0)])
    assert simulator.timing.timeout(60) < 3
    simulator.timing.observe([Arrival(lap, 3.0), Arrival(Control(1), 3.0)])
    simulator.timing.observe([Arrival(lap, 0.06), Arrival(Control(1), 0.001)])
    assert simulator.timing.timeout(60) < 0.15


def test_many_short_probes_refute_a_long_one_that_was_held_up():
    timing, lane = Timing(0.01), make_plan(RING).rings[0].forward
    timing.observe([Arrival(Direct(lane, 0, 10), 1.0)])
    timing.observe([Arrival(Direct(lane, 0, 1), 0.0001)])
    assert timing.hop == 0.1  # it may be the one short link of a wide-area network
    timing.observe([Arrival(Direct(lane, n % 60, 1), 0.0001 * (1 + n)) for n in range(120)])
    assert timing.hop < 0.001


def test_a_lap_that_has_never_returned_is_not_given_a_guess_of_many_seconds():
    timing, lane = Timing(0.01), make_plan(RING).rings[0].forward
    timing.observe([Arrival(Direct(lane, 0, 10), 1.0)])
    assert timing.timeout(60) > 5
    assert timing.watch_timeouts(Direct(lane, 0, 60)) == (2, 2)


def test_a_round_does_not_wait_for_bounces_behind_a_lost_one():
    timing, lane = calibrated(survey=False).timing, make_plan(RING).rings[0].forward
    near, far, lap = Bounce(lane, 0, 2), Bounce(lane, 0, 50), Direct(lane, 0, 60)
    batch = timing.batch([near, far, lap])
    assert sum(batch.waits(lambda: [near, far])) == pytest.approx(timing.timeout(4), rel=0.01)
    assert sum(batch.waits(lambda: [far])) == pytest.approx(timing.timeout(100), rel=0.01)
    assert sum(batch.waits(lambda: [near, lap])) == pytest.approx(timing.timeout(60), rel=0.01)
