import random
from dataclasses import replace

import pytest

from diag_core.plan import make_plan
from diag_core.search.localize import Query
from diag_core.search.requests import SendProbes
from diag_core.simulator import Simulator
from tests.diag_core.search.test_localize import cut_at_random, random_domain, random_options
from tests.networks import network, random_multigraph


@pytest.mark.parametrize("seed", range(80))
def test_a_watch_notices_any_new_cut_and_any_repair(seed):
    rng = random.Random(seed)
    topology = random_multigraph(rng)
    plan = make_plan(topology, random_options(rng, exhaustive=seed % 2 == 0))
    simulator = Simulator(plan, random_domain(rng, topology))
    dead = cut_at_random(rng, simulator, 3) if seed % 5 else set()
    verdict = simulator.localize(replace(Query.thorough(plan, 1500), stretches=rng.randint(1, 9)))

    def still_holds():
        returning, lost = verdict.watch
        arrivals = simulator.send(SendProbes([*returning, *lost], timeout=1))
        return {arrival.probe for arrival in arrivals} == set(returning)

    assert still_holds()
    for arc in (arc for link in verdict.healthy for arc in link.arcs):
        simulator.cut(arc)
        assert not still_holds()
        simulator.heal(arc)
    for failure in verdict.failures:
        simulator.heal(failure.link)
        assert not still_holds()
        for arc in dead:
            simulator.cut(arc)


def test_a_large_domain_with_one_cut_is_watched_by_a_few_probes():
    topology = network([(n, n % 200 + 1) for n in range(1, 201)])
    simulator = Simulator(make_plan(topology))
    assert len(simulator.localize().watch.returning) == 2
    simulator.cut(topology.links[77])
    watch = simulator.localize().watch
    assert len(watch.returning) <= 4 and len(watch.lost) == 1
