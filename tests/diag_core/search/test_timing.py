import pytest

from diag_core.plan import make_plan
from diag_core.probe import Bounce, Control, Direct
from diag_core.search.attempt import SearchAttempt, Tally
from diag_core.search.localize import Query
from diag_core.search.requests import Arrival
from diag_core.search.timing import Timing
from diag_core.search.watch import laps
from diag_core.simulator import Simulator
from tests.networks import network

RING = network([(n, n % 60 + 1) for n in range(1, 61)])
LINK = RING.links[5]


def calibrated(surveyed):
    simulator = Simulator(make_plan(RING), hop_time=0.001)
    simulator.localize(Query(skip_laps=surveyed))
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


def test_a_link_that_was_seen_to_be_quick_is_not_given_a_lap():
    assert time_to_name_a_cut(calibrated(True)) + 0.04 < time_to_name_a_cut(calibrated(False))


def test_a_link_that_slows_down_over_time_is_not_blamed():
    simulator = calibrated(surveyed=True)
    for step in range(1, 200):
        for arc in LINK.arcs:
            simulator.fabric.impair(arc, delay=step * 0.001)
        simulator.localize()
    assert simulator.localize(Query(skip_laps=True)).status == "healthy"


def test_a_link_whose_delay_leaps_is_waited_for_once_its_queue_is_known():
    simulator = calibrated(surveyed=True)
    for arc in LINK.arcs:
        simulator.fabric.impair(arc, delay=0.4)
    assert simulator.localize(Query(skip_laps=True)).failures
    simulator.timing.remember_queue(LINK, 0.4)
    assert simulator.localize(Query(skip_laps=True)).status == "healthy"


def test_a_stall_during_the_first_probes_does_not_slow_later_searches():
    simulator = Simulator(make_plan(RING), hop_time=0.001)
    [lap, _] = laps(simulator.plan, {1})[simulator.plan.rings[0]]
    simulator.timing.observe([Arrival(lap, 3.0), Arrival(Control(1), 3.0)])
    simulator.timing.observe([Arrival(lap, 0.06), Arrival(Control(1), 0.001)])
    assert simulator.timing.timeout(60) < 0.2


def test_a_round_does_not_wait_for_bounces_behind_a_lost_one():
    timing, lane = calibrated(surveyed=False).timing, make_plan(RING).rings[0].forward
    near, far, lap = Bounce(lane, 0, 2), Bounce(lane, 0, 50), Direct(lane, 0, 60)
    batch = timing.batch([near, far, lap])
    assert sum(batch.waits(lambda: [near, far])) == pytest.approx(timing.timeout(4), rel=0.01)
    assert sum(batch.waits(lambda: [far])) == pytest.approx(timing.timeout(100), rel=0.01)
    assert sum(batch.waits(lambda: [near, lap])) == pytest.approx(timing.timeout(60), rel=0.01)


def test_a_round_does_not_wait_for_the_long_way_to_a_link_that_stops_the_short_way():
    timing, lane = calibrated(surveyed=False).timing, make_plan(RING).rings[0].forward
    near, far, short_of_it = Bounce(lane, 0, 6), *(Bounce(lane.opposite, 0, n) for n in (55, 54))
    assert list(near.arcs())[5].link == list(far.arcs())[54].link
    batch = timing.batch([near, far, short_of_it])
    assert sum(batch.waits(lambda: [near, far])) == pytest.approx(timing.timeout(12), rel=0.01)
    assert sum(batch.waits(lambda: [near, far, short_of_it])) > timing.timeout(100)


def test_a_lap_in_a_crowd_counts_only_until_one_has_gone_round_alone():
    timing, lap = Timing(0.01), Direct(make_plan(RING).rings[0].forward, 0, 60)
    crowd = [Arrival(lap, 0.18), *[Arrival(Bounce(lap.lane, 0, 20), 0.1)] * 40]
    timing.observe(crowd)
    assert timing.hop == pytest.approx(0.003)
    for arrivals in ([Arrival(lap, 0.06)], crowd, crowd, crowd):
        timing.observe(arrivals)
    assert timing.hop == pytest.approx(0.001)


@pytest.mark.parametrize("slowed", [LINK.arcs, LINK.arcs[:1], LINK.arcs[1:]])
def test_a_probe_one_way_is_given_what_either_lane_has_slowed_and_no_more(slowed):
    simulator = calibrated(surveyed=True)
    for step in range(1, 240):
        for arc in slowed:
            simulator.fabric.impair(arc, delay=min(step, 200) * 0.001)
        simulator.localize()
    lanes = simulator.plan.rings[0].lanes
    one_way = [Direct(lane, lane.links.index(LINK), 1) for lane in lanes]
    assert 0.2 < max(map(simulator.timing.longest_wait, one_way)) < 0.3


def test_a_cut_between_our_switches_waits_for_one_lane_s_slowing_only():
    simulator = calibrated(surveyed=True)
    for step in range(1, 240):
        for arc in RING.links[30].arcs:
            simulator.fabric.impair(arc, delay=min(step, 200) * 0.001)
        simulator.localize()
    timeouts, send = [], simulator.send
    simulator.send = lambda batch: timeouts.append((batch.parts, batch.timeout)) or send(batch)
    time_to_name_a_cut(simulator)
    assert 0.2 < max(timeouts)[1] < 0.3


@pytest.mark.parametrize(
    ("short", "back", "controls"),
    [(False, range(2, 8), 3), (True, range(2, 8), 2), (True, [0, 1, 2, 5, 6, 7], 1),
     (True, [0, 1, 3, 4, 6, 7], 0), (True, [0, 2, 4, 6, 7], 6)],
)  # fmt: skip
def test_a_short_round_that_loses_little_checks_only_the_switches_not_heard_from(
    short, back, controls
):
    simulator = calibrated(surveyed=True)
    attempt = SearchAttempt(simulator.plan, simulator.view, simulator.timing, Tally(), short)
    probes = [Direct(simulator.plan.rings[0].forward, start, 1) for start in range(8)]
    search = attempt.round("search", probes)
    next(search)
    try:
        sent = search.send([Arrival(probes[at], 0.001) for at in back]).probes
    except StopIteration:
        sent = []
    assert len(sent) == controls
