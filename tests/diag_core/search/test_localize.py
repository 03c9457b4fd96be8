"""Seeded properties of the searches, on random multigraphs, domains and failures."""

import random
from math import ceil, log2

import networkx as nx
import pytest

from diag_core.errors import InputError
from diag_core.plan import Options, Plan, make_plan
from diag_core.probe import Bounce
from diag_core.search.localize import Query
from diag_core.search.ray import steps_needed
from diag_core.search.requests import Straggler
from diag_core.simulator import Simulator
from tests.networks import PAPER_DOMAINS, network, paper, random_multigraph

QUERIES = [
    Query("binary"),
    Query(m=1),
    Query(m=3),
    Query(),
    Query(m=2, first_only=True),
    Query(first_only=True),
    Query("exhaustive"),
    Query(skip_laps=True),
    Query("exhaustive", skip_laps=True),
]


def named(verdict):
    return {failure.link for failure in verdict.failures}


def random_options(rng, **fixed):
    chosen = {
        "mode": rng.choice(["symmetric", "asymmetric"]),
        "walk": rng.choice(["shortest", "fewest-rules"]),
        "both_directions": rng.random() < 0.7,
    }
    return Options(**{**chosen, **fixed})


def random_domain(rng, topology):
    dpids = list(topology.arcs_from)
    return rng.sample(dpids, rng.choice([1, rng.randint(1, len(dpids))]))


def cut_at_random(rng, simulator, most):
    """Return the dead arcs."""
    links = simulator.plan.topology.links
    dead = set()
    for link in rng.sample(links, rng.randint(1, min(most, len(links)))):
        dead.update(rng.choice([link.arcs, link.arcs, link.arcs[:1], link.arcs[1:]]))
    for arc in dead:
        simulator.cut(arc)
    return dead


def check_sound(verdict, topology, dead):
    dead_links = {arc.link for arc in dead}
    assert named(verdict) <= dead_links
    assert not verdict.healthy & dead_links
    assert sorted([*named(verdict), *verdict.healthy, *verdict.unobserved]) == list(topology.links)
    for arc, direction, _ in verdict.failures:
        if direction != "unknown":
            assert arc in dead and (arc.reverse in dead) == (direction == "both")


def search_hops(verdict):
    """The paper's latency: each round lasts as long as its longest probe."""
    steps = [step for step in verdict.steps if step.kind != "confirm"]
    return sum(max(probe.hops for probe in step.returned) for step in steps)


@pytest.mark.parametrize("seed", range(12))
def test_binary_search_names_every_cut_from_every_position(seed):
    rng = random.Random(seed)
    base = make_plan(random_multigraph(rng, 8), random_options(rng))
    arcs, length = list(base.rings[0].forward.arcs), base.ring_length
    for position in range(length):
        plan = Plan(base.topology, base.options, [arcs[position:] + arcs[:position]], length)
        simulator = Simulator(plan, [arcs[position].src.dpid])
        for link in plan.topology.links:
            simulator.cut(link)
            verdict = simulator.localize(Query("binary", both_ways=False))
            simulator.heal(link)
            assert named(verdict) == {link}
            assert verdict.search_probes == verdict.rounds <= 1 + ceil(log2(length))


@pytest.mark.parametrize("seed", range(120))
def test_verdicts_are_sound_and_find_a_failure(seed):
    rng = random.Random(seed)
    topology = random_multigraph(rng)
    plan = make_plan(topology, random_options(rng, exhaustive=True))
    simulator = Simulator(plan, random_domain(rng, topology))
    assert simulator.localize().status == "healthy"
    dead = cut_at_random(rng, simulator, 5)
    for query in QUERIES:
        verdict = simulator.localize(query)
        check_sound(verdict, topology, dead)
        assert verdict.status == "failed"


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("m", [1, 2, 3, 40])
def test_rounds_messages_and_latency_keep_the_papers_bounds(seed, m):
    rng = random.Random(seed)
    topology = random_multigraph(rng, 30)
    plan = make_plan(topology, random_options(rng))
    simulator = Simulator(plan, random_domain(rng, topology))
    cut_at_random(rng, simulator, 3)
    length = plan.ring_length
    steps = steps_needed(length, m)

    every = simulator.localize(Query(m=m))
    assert every.rounds <= 1 + steps
    assert search_hops(every) <= length + 2 * length * steps

    first = simulator.localize(Query(m=m, first_only=True))
    laps = len(first.steps[0].returned)
    assert first.rounds <= 1 + steps
    assert first.search_probes <= laps + m * steps
    sides = 2 if plan.options.both_directions else 1
    assert search_hops(first) <= length + 2 * length * steps / sides


@pytest.mark.parametrize("seed", range(80))
def test_exhaustive_names_exactly_the_failures_that_touch_the_reachable_network(seed):
    rng = random.Random(seed)
    topology = random_multigraph(rng, 16, connected=seed % 4 != 0)
    plan = make_plan(topology, random_options(rng, exhaustive=True))
    home = rng.choice(list(topology.arcs_from))
    simulator = Simulator(plan, [home])
    dead = cut_at_random(rng, simulator, 8)
    dead_links = {arc.link for arc in dead}
    alive = nx.Graph((k.src.dpid, k.dst.dpid) for k in topology.links if k not in dead_links)
    alive.add_node(home)
    reach = nx.node_connected_component(alive, home)

    verdict = simulator.localize(Query("exhaustive"))
    check_sound(verdict, topology, dead)
    touching = {link for link in topology.links if {link.src.dpid, link.dst.dpid} & reach}
    assert named(verdict) == touching & dead_links
    assert verdict.healthy >= touching - dead_links
    for failure in verdict.failures:
        if {failure.link.src.dpid, failure.link.dst.dpid} <= reach:
            assert failure.direction != "unknown"


@pytest.mark.parametrize("seed", range(40))
def test_a_full_domain_names_every_failure_with_its_direction(seed):
    rng = random.Random(seed)
    simulator = Simulator(make_plan(random_multigraph(rng), random_options(rng)))
    dead = cut_at_random(rng, simulator, 8)
    verdict = simulator.localize()
    check_sound(verdict, simulator.plan.topology, dead)
    assert not verdict.unobserved and verdict.rounds == 2
    assert all(failure.direction != "unknown" for failure in verdict.failures)


@pytest.mark.parametrize("seed", range(60))
def test_random_loss_blames_nothing_and_hides_no_cut_behind_a_healthy_verdict(seed):
    rng = random.Random(seed)
    topology = random_multigraph(rng)
    plan = make_plan(topology, random_options(rng, exhaustive=True))
    simulator = Simulator(plan, random_domain(rng, topology), seed=seed)
    lossy, cut = rng.choice(topology.links), rng.choice(topology.links)
    simulator.cut(lossy, loss=rng.choice([0.01, 0.05, 0.1]))
    for query in QUERIES:
        assert not simulator.localize(query).failures
    simulator.cut(cut)
    for query in QUERIES:
        verdict = simulator.localize(query)
        check_sound(verdict, topology, set(cut.arcs))
        assert verdict.status != "healthy"


@pytest.mark.parametrize("domain", PAPER_DOMAINS)
def test_a_healthy_ring_takes_one_probe_or_one_each_way(domain):
    simulator = Simulator(make_plan(paper()), domain)
    for both_ways, probes in ((False, 1), (True, 2)):
        verdict = simulator.localize(Query(both_ways=both_ways))
        assert (verdict.status, verdict.probes, verdict.rounds) == ("healthy", probes, 1)


def test_a_switch_whose_links_all_fail_is_suspect():
    simulator = Simulator(make_plan(paper()), [1, 2, 3, 4, 5, 7])
    for arc in paper().arcs_from[6]:
        simulator.cut(arc.link)
    assert simulator.localize().suspect_switches == (6,)


def test_a_component_out_of_reach_is_inconclusive():
    topology = network([(1, 2), (3, 4)])
    verdict = Simulator(make_plan(topology), [1]).localize()
    assert (verdict.status, verdict.unobserved) == ("inconclusive", topology.links[1:])
    assert "reach 1 of the links" in verdict.reason


def test_an_empty_domain_is_inconclusive():
    verdict = Simulator(make_plan(paper()), []).localize()
    assert (verdict.status, verdict.probes) == ("inconclusive", 0)
    assert "no switch" in verdict.reason


def test_routes_too_long_for_the_mtu_fall_back_on_the_ring():
    topology = network([(n, n + 1) for n in range(1, 40)])
    simulator = Simulator(make_plan(topology, Options(exhaustive=True)), [1])
    simulator.cut(topology.links[30])
    verdict = simulator.localize(Query("exhaustive", mtu=136))
    assert named(verdict) == {topology.links[30]}
    assert "beyond 10 hops" in verdict.reason
    routed = [p for step in verdict.steps for p in step.returned if hasattr(p, "path")]
    assert max(probe.hops for probe in routed) == 20


def test_links_that_late_probes_prove_beyond_the_mtu_hide_no_cut():
    topology = network([(n, n + 1) for n in range(1, 40)])
    plan = make_plan(topology, Options(exhaustive=True))
    lane = plan.rings[0].forward
    start = next(at for at in range(len(lane)) if lane.dpid(at) == 1)

    class Late(Simulator):
        def send(self, batch):
            return [*super().send(batch), Straggler(Bounce(lane, start, 20), 1e-4)]

    simulator = Late(plan, [1])
    simulator.cut(topology.links[30])
    assert named(simulator.localize(Query("exhaustive", mtu=136))) == {topology.links[30]}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"strategy": "fast"}, "strategy is one of"),
        ({"m": 0}, "m is a whole number"),
        ({"m": True}, "m is a whole number"),
        ({"both_ways": 1}, "both_ways is true or false"),
        ({"strategy": "binary", "m": 4}, "one probe a round"),
        ({"strategy": "exhaustive"}, "needs the source-routing rules"),
    ],
)
def test_a_wrong_query_names_its_fault(arguments, message):
    with pytest.raises(InputError, match=message):
        Simulator(make_plan(paper())).localize(Query(**arguments))
