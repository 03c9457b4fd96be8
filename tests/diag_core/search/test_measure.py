import random
from itertools import permutations

import pytest

from diag_core.errors import InputError
from diag_core.plan import Options, make_plan
from diag_core.probe import Routed
from diag_core.search.attempt import SearchAttempt
from diag_core.search.loss import Trials, estimate_loss
from diag_core.search.measure import measure
from diag_core.search.partial.examine import Case, examine
from diag_core.search.partial.paths import Paths
from diag_core.search.sampling import BurstRate, Sampler
from diag_core.simulator import Simulator
from diag_core.symptom import Symptom
from tests.diag_core.search.test_confirm import Scripted
from tests.networks import network, paper


def run(simulator, **arguments):
    return simulator.run(measure(simulator.plan, simulator.timing, **arguments))


def states(measurement):
    return {k: r.state for k, r in measurement.readings.items() if r.state != "healthy"}


@pytest.mark.parametrize("number", range(9))
def test_only_the_lossy_link_is_marked(number):
    link, exhaustive = paper().links[number], number % 3 > 0
    simulator = Simulator(make_plan(paper(), Options(exhaustive=exhaustive)), [1], seed=number)
    simulator.cut(link, loss=0.05)
    measurement = run(simulator)
    assert states(measurement) == {link: "lossy"}
    assert measurement.readings[link].loss.share == pytest.approx(0.05, abs=0.02)


def test_links_behind_a_lossy_bridge_are_told_apart():
    topology = network([(n, n + 1) for n in range(1, 6)])
    simulator = Simulator(make_plan(topology), [1])
    simulator.cut(topology.links[0], loss=0.05)
    simulator.cut(topology.links[3], loss=0.1)
    assert states(run(simulator)) == {topology.links[0]: "lossy", topology.links[3]: "lossy"}


def test_a_cut_is_failed_and_what_it_hides_is_unknown():
    topology = network([(1, 2), (2, 3), (3, 4)])
    simulator = Simulator(make_plan(topology), [1])
    simulator.cut(topology.links[1])
    assert states(run(simulator)) == {topology.links[1]: "failed", topology.links[2]: "unknown"}


def test_round_trip_time_is_the_links_own():
    simulator = Simulator(make_plan(paper()), [1], hop_time=1e-4)
    slow = paper().links[4]
    for arc in slow.arcs:
        simulator.fabric.impair(arc, delay=0.005)
    for link, reading in run(simulator, samples=30).readings.items():
        assert reading.rtt == pytest.approx(0.0102 if link == slow else 0.0002)


def test_the_interval_covers_the_true_loss_about_as_often_as_it_claims():
    rng = random.Random(1)

    def trials(survival):
        return Trials(sum(rng.random() < survival for _ in range(200)), 200)

    losses = [estimate_loss(trials(0.9 * 0.95**2), trials(0.9), 0.025) for _ in range(500)]
    assert 0.92 <= sum(loss.low <= 0.05 <= loss.high for loss in losses) / 500 <= 0.98


def test_from_one_switch_the_interval_holds_the_true_loss():
    held = 0
    for seed in range(20):
        simulator = Simulator(make_plan(paper()), [1], seed=seed)
        link = paper().links[seed % 9]
        simulator.cut(link, loss=0.05)
        loss = run(simulator, samples=100, links=[link]).readings[link].loss
        held += loss.low <= 0.05 <= loss.high
    assert held >= 17


def test_too_many_probes_are_refused():
    simulator = Simulator(make_plan(network([(n, n + 1) for n in range(1, 200)])))
    with pytest.raises(InputError, match="ask for fewer samples"):
        run(simulator, samples=10_000)


def test_an_outage_during_the_measurement_is_not_taken_for_loss():
    simulator = Scripted(make_plan(paper()))
    link = paper().links[0]
    simulator.script(lambda batch: simulator.cut(link, loss=float(3 <= batch < 12)))
    result = simulator.run(measure(simulator.plan, simulator.timing, links=[link]))
    assert (result.status, result.readings[link].state) == ("inconclusive", "unknown")


def test_source_routed_probes_do_not_clear_a_fault_that_their_tags_would_hide():
    topology = paper()
    simulator = Simulator(make_plan(topology, Options(exhaustive=True)), [1])

    def paths_to(link, *cut):
        symptoms = {link: Symptom(link.arcs[0], "unknown", "flow", 1 / 16)}
        healthy = frozenset(topology.links) - {link, *cut}
        return Paths(simulator.plan, frozenset([1]), healthy, symptoms, 1500)

    def finding(paths):
        attempt = SearchAttempt(simulator.plan, simulator.view, simulator.timing)
        (link,) = paths.symptoms
        return simulator.run(examine(Sampler(attempt, BurstRate(4000)), paths, 1, link, Case()))

    choices = (paths_to(*each) for each in permutations(topology.links, 3))
    routed = next(each for each in choices if isinstance(each.gauge(*each.symptoms), Routed))
    assert (finding(routed), finding(paths_to(*routed.symptoms))) == ("unsure", "sound")
