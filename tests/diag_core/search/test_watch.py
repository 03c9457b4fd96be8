import random
from collections import Counter

import pytest

from diag_core.plan import make_plan
from diag_core.probe import links_of
from diag_core.search.localize import FollowUp, Query, localize
from diag_core.search.requests import SendProbes
from diag_core.search.watch import avoiding, divide_laps
from diag_core.simulator import Simulator
from tests.diag_core.search.test_localize import (
    check_sound,
    cut_at_random,
    named,
    random_domain,
    random_options,
)
from tests.networks import network, random_multigraph


def follow_up(simulator, query, probes=0, **known):
    def stretches(domain):
        return divide_laps(simulator.plan, domain, simulator.timing, probes)

    search = localize(simulator.plan, simulator.timing, query, FollowUp(stretches, **known))
    return simulator.run(search)


@pytest.mark.parametrize("seed", range(80))
def test_a_watch_notices_any_new_cut_and_any_repair(seed):
    rng = random.Random(seed)
    topology = random_multigraph(rng)
    plan = make_plan(topology, random_options(rng, exhaustive=seed % 2 == 0))
    simulator = Simulator(plan, random_domain(rng, topology))
    dead = cut_at_random(rng, simulator, 3) if seed % 5 else set()
    verdict = follow_up(simulator, Query.thorough(plan, 1500), rng.choice([0, 2, 6, 18]))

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
    assert len(watch.returning) <= 4 and len(watch.lost) == 2


@pytest.mark.parametrize("seed", range(80))
def test_a_search_of_one_lost_probe_finds_its_cut_and_blames_no_other_link(seed):
    rng = random.Random(seed)
    topology = random_multigraph(rng, 30)
    plan = make_plan(topology, random_options(rng, exhaustive=seed % 4 == 0))
    simulator = Simulator(plan, random_domain(rng, topology))
    query = Query.thorough(plan, 1500, skip_laps=True)
    watch = follow_up(simulator, query).watch
    dead = cut_at_random(rng, simulator, 3)  # those on other probes make what is known stale
    doubted = links_of(next(probe for probe in watch.returning if dead & set(probe.arcs())))
    known = [p for each in watch.returning for p in avoiding(each, doubted, simulator.view.domain)]
    verdict = follow_up(simulator, query, returning=known)
    assert set() < named(verdict) <= {arc.link for arc in dead}
    assert not verdict.healthy & doubted & {arc.link for arc in dead}
    check_sound(follow_up(simulator, query), topology, dead)


@pytest.mark.parametrize("seed", range(60))
def test_guessing_from_the_nearer_side_of_a_long_ring_changes_no_verdict(seed):
    rng = random.Random(seed)
    chords = [(rng.randint(1, 10), rng.randint(11, 24)) for _ in range(seed % 4)]
    topology = network([(n, n % 24 + 1) for n in range(1, 25)] + chords + [(24, 25)])
    simulator = Simulator(make_plan(topology), [25], hop_time=0.001)
    simulator.localize()
    dead = cut_at_random(rng, simulator, 2)
    verdict, thorough = follow_up(simulator, Query(skip_laps=True)), simulator.localize()
    check_sound(verdict, topology, dead)
    assert (named(verdict), verdict.healthy) == (named(thorough), thorough.healthy)
    arrivals = simulator.send(
        SendProbes([*verdict.watch.returning, *verdict.watch.lost], timeout=1)
    )
    assert {arrival.probe for arrival in arrivals} == set(verdict.watch.returning)


@pytest.mark.parametrize("seed", range(60))
def test_the_stretches_cross_what_the_laps_do_and_end_at_most_twice_at_a_switch(seed):
    rng = random.Random(seed)
    topology = random_multigraph(rng, 80)
    plan = make_plan(topology, random_options(rng, mode="symmetric"))
    simulator = Simulator(plan, random_domain(rng, topology), hop_time=rng.choice([1e-5, 0.01]))
    lap_arcs = Counter(arc for lap in simulator.localize().watch.returning for arc in lap.arcs())
    stretches = divide_laps(plan, simulator.view.domain, simulator.timing, 0)
    assert Counter(arc for each in stretches for arc in each.arcs()) == lap_arcs
    assert len(stretches) <= 16 and max(Counter(each.home for each in stretches).values()) <= 2
