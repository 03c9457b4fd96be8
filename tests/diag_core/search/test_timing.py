import pytest

from diag_core.plan import make_plan
from diag_core.probe import Bounce, Control, Direct
from diag_core.search.attempt import SearchAttempt, Tally
from diag_core.search.localize import Query
from diag_core.search.requests import Arrival
from diag_core.search.stretches import survey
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


def test_a_link_that_was_seen_to_be_quick_is_not_given_two_laps():
    assert (
        time_to_name_a_cut(calibrated(surveyed=True)) < 0.12 < time_to_name_a_cut(calibrated(False))
    )


def test_a_link_that_slows_down_over_time_is_not_blamed():
    simulator = calibrated(surveyed=True)
    for step in range(1, 200):
        for arc in LINK.arcs:
            simulator.fabric.impair(arc, delay=step * 0.001)
        simulator.localize()
    assert simulator.localize(Query(skip_laps=True)).status == "healthy"


def test_a_link_whose_delay_leaps_recovers_once_a_straggler_is_seen():
    simulator = calibrated(surveyed=True)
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
    timing.observe([Arrival(lap, 0.18)], crowd=[lap])
    assert timing.hop == pytest.approx(0.003)
    timing.observe([Arrival(lap, 0.06)])
    timing.observe([Arrival(lap, 0.18)], crowd=[lap])
    assert timing.hop == pytest.approx(0.001)


@pytest.mark.parametrize("slowed", [LINK.arcs, LINK.arcs[:1], LINK.arcs[1:]])
def test_a_probe_one_way_is_given_what_either_lane_has_slowed_and_no_more(slowed):
    simulator = calibrated(surveyed=True)
    for step in range(1, 240):
        for arc in slowed:
            simulator.fabric.impair(arc, delay=min(step, 200) * 0.001)
        simulator.localize()
    timeout = simulator.timing.confirm_timeout(2, simulator.plan.rings[0], 0, LINK, one_way=True)
    assert 0.2 < timeout < 0.3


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
    ("hasty", "back", "controls"),
    [(False, range(2, 8), 3), (True, range(2, 8), 2), (True, [0, 1, 2, 5, 6, 7], 1),
     (True, [0, 1, 3, 4, 6, 7], 0), (True, [0, 2, 4, 6, 7], 6)],
)  # fmt: skip
def test_a_hasty_round_that_loses_little_checks_only_the_switches_not_heard_from(
    hasty, back, controls
):
    simulator = calibrated(surveyed=True)
    attempt = SearchAttempt(simulator.plan, simulator.view, simulator.timing, Tally(), hasty)
    probes = [Direct(simulator.plan.rings[0].forward, start, 1) for start in range(8)]
    search = attempt.round("search", probes)
    next(search)
    try:
        sent = search.send([Arrival(probes[at], 0.001) for at in back]).probes
    except StopIteration:
        sent = []
    assert len(sent) == controls


def test_times_from_the_rush_of_a_start_do_not_add_up_along_a_stretch():
    timing, lane = Timing(0.01), make_plan(RING).rings[0].forward
    timing.observe([Arrival(Direct(lane, start, 1), 1.0) for start in range(60)])
    timing.observe([Arrival(Direct(lane, 0, 30), 0.03)])
    assert 0.03 < timing.batch([Direct(lane, 30, 30)], hasty=True).timeout < 0.1
    assert timing.batch([Direct(lane, 30, 1)], hasty=True).timeout > 1


def test_a_survey_times_every_new_arc_but_only_the_slowest_few_again():
    simulator = Simulator(make_plan(network([(n, n % 300 + 1) for n in range(1, 301)])))
    attempt = SearchAttempt(simulator.plan, simulator.view, simulator.timing, Tally(), hasty=True)
    [ring] = simulator.plan.rings
    first = next(survey(attempt, ring)).probes
    simulator.timing.observe([Arrival(probe, 0.01 * n) for n, probe in enumerate(first, 1)])
    assert (len(first), set(next(survey(attempt, ring)).probes)) == (600, set(first[-250:]))
