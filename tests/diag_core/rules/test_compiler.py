import random
from collections import Counter

import pytest

from diag_core.errors import PlanError
from diag_core.plan import Options, Plan, make_plan
from diag_core.probe import Bounce, Control, Direct
from diag_core.rules.model import Kind
from diag_core.rules.tagging import tag_lane
from diag_core.simulator.fabric import Fabric
from diag_core.topology import Link, Port
from tests.networks import network, paper, random_multigraph

US, THEM = 1, 2


def random_plan(seed, **options):
    rng = random.Random(seed)
    mode, walk = rng.choice(
        [("symmetric", "shortest"), ("symmetric", "fewest-rules"), ("asymmetric", "shortest")]
    )
    topology = random_multigraph(rng, connected=seed % 5 != 0)
    return make_plan(topology, Options(mode, walk, **options))


def fabric(plan, controllers=(US,), links=None, without=()):
    def rules_of(dpid):
        rules = plan.compiler.static_rules(dpid)
        for controller in controllers:
            rules += plan.compiler.loopbacks(dpid, controller)
        return [rule for rule in rules if rule not in without]

    return Fabric(links or plan.topology.links, rules_of)


def send(plan, network, probe, controller=US):
    packet = plan.compiler.packet(probe, controller)
    end = network.inject(packet.header, packet.exit)
    return end, end.rule is not None and end.at == packet.home


def every_ring_probe(plan):
    for ring in plan.rings:
        for lane in ring.lanes:
            for start in range(len(lane)):
                for hops in range(1, len(lane) + 1):
                    yield Direct(lane, start, hops)
                    yield Bounce(lane, start, hops)


def test_the_papers_network_takes_the_papers_rules():
    summary = make_plan(paper()).summary
    assert (summary["ring_length"], summary["repeated_arcs"]) == (11, 2)
    assert summary["rules"] == {
        "verification": 9,
        "localization": 29,
        "bidirectional": 40,
        "source_routing": 0,
    }


@pytest.mark.parametrize("seed", range(40))
def test_rule_counts_follow_the_formulas(seed):
    summary = random_plan(seed, exhaustive=True).summary
    length, repeated, links = summary["ring_length"], summary["repeated_arcs"], summary["links"]
    assert summary["rules"] == {
        "verification": length - repeated,
        "localization": 3 * length - 2 * repeated,
        "bidirectional": 4 * length - 2 * repeated,
        "source_routing": 2 * links + summary["switches"],
    }
    if summary["mode"] == "asymmetric":
        assert summary["rules"]["verification"] == 2 * links


@pytest.mark.parametrize("seed", range(25))
def test_every_probe_comes_home_after_exactly_its_hops(seed):
    plan = random_plan(seed)
    network = fabric(plan, (US, THEM))
    for probe in [*every_ring_probe(plan), *map(Control, plan.topology.arcs_from)]:
        end, home = send(plan, network, probe)
        assert home and end.hops == probe.hops
        assert end.rule in plan.compiler.loopbacks(probe.home, US)


@pytest.mark.parametrize("seed", range(25))
def test_a_probe_with_no_loopback_dies_within_a_few_laps(seed):
    plan = random_plan(seed)
    network = fabric(plan, (THEM,))
    for probe in every_ring_probe(plan):
        end, _ = send(plan, network, probe)
        assert end.rule is None
        assert end.hops <= 4 * len(probe.lane)


@pytest.mark.parametrize("seed", range(15))
def test_a_missing_rule_never_gives_a_shortcut(seed):
    plan = random_plan(seed)
    rules = [rule for dpid in plan.topology.arcs_from for rule in plan.compiler.static_rules(dpid)]
    for rule in (rule for rule in rules if rule.kind == Kind.RING):
        network = fabric(plan, without=[rule])
        for lane in (ring.forward for ring in plan.rings):
            for start in range(len(lane)):
                end, home = send(plan, network, Direct(lane, start, len(lane)))
                assert not home or end.hops == len(lane)


@pytest.mark.parametrize("seed", range(60))
def test_swapped_cables_neither_verify_nor_loop(seed):
    rng = random.Random(seed)
    plan = make_plan(random_multigraph(rng))
    links = list(plan.topology.links)
    if len(links) < 2:
        links.append(Link(Port(98, 1), Port(99, 1)))
    rng.shuffle(links)
    one, other, *rest = links
    network = fabric(plan, links=[Link(one.src, other.dst), Link(other.src, one.dst), *rest])
    ring = plan.rings[0]
    laps = [send(plan, network, Direct(lane, 0, len(lane)))[1] for lane in ring.lanes]
    assert not all(laps)


def test_probes_of_another_plan_match_nothing():
    ours, theirs = make_plan(paper()), make_plan(paper(), Options(both_directions=False))
    lane = ours.rings[0].forward
    end, _ = send(ours, fabric(theirs), Direct(lane, 0, len(lane)))
    assert (end.rule, end.hops) == (None, 1)


def test_no_two_rules_of_a_switch_share_priority_and_match():
    for seed in range(20):
        plan = random_plan(seed, exhaustive=True)
        for dpid in plan.topology.arcs_from:
            rules = plan.compiler.static_rules(dpid) + plan.compiler.loopbacks(dpid, US)
            assert max(Counter((rule.priority, rule.match) for rule in rules).values()) == 1


def test_a_rule_is_spent_when_the_tag_has_no_bits_left(monkeypatch):
    # Switch 1 sends two repeated arcs out, so it needs one bit to choose between them.
    topology = network(
        [(1, 2), (1, 3), (2, 4), (2, 5), (3, 6), (3, 7), *((1, n) for n in (4, 5, 6, 7))]
    )
    arc = {(a.src.dpid, a.dst.dpid): a for link in topology.links for a in link.arcs}
    tour = [1, 2, 4, 1, 2, 5, 1, 3, 6, 1, 3, 7]
    walk = [arc[pair] for pair in zip(tour, tour[1:] + tour[:1], strict=True)]
    assert Plan(topology, Options(), [walk], 12).summary["rules"]["verification"] == 10

    monkeypatch.setattr(
        "diag_core.rules.compiler.tag_lane", lambda lane, bits: tag_lane(lane, bits, tag_bits=bits)
    )
    plan = Plan(topology, Options(), [walk], 12)
    assert plan.summary["rules"]["verification"] == 11
    rules = fabric(plan)
    for probe in every_ring_probe(plan):
        end, home = send(plan, rules, probe)
        assert home and end.hops == probe.hops


def test_guards_cover_the_ports_that_have_no_link():
    guards = make_plan(paper()).compiler.guards(1, [1, 2, 3, 9])
    assert [(rule.match[0].value, rule.actions) for rule in guards] == [(3, ()), (9, ())]


def test_source_routing_refuses_a_switch_with_more_links_than_vlan_ids():
    star = network([(1, leaf) for leaf in range(2, 4097)])
    with pytest.raises(PlanError, match="switch 1 has 4095 links"):
        make_plan(star, Options(exhaustive=True))
