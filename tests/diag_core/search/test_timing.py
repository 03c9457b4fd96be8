from diag_core.plan import make_plan
from diag_core.probe import Bounce
from diag_core.search.localize import Query
from diag_core.search.requests import Arrival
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
