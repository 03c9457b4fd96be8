"""Silence that has another cause than the link must not be blamed on it."""

import random
from dataclasses import replace

import pytest

from diag_core.plan import Options, make_plan
from diag_core.search.blame import Doubt, Rules
from diag_core.search.localize import Query
from diag_core.simulator import Simulator
from diag_core.simulator.fabric import Fabric
from tests.diag_core.search.test_localize import QUERIES, named, random_domain
from tests.networks import network, paper, random_multigraph


class Scripted(Simulator):
    """Calls `before(n)` ahead of the n-th batch."""

    def script(self, before):
        self.before, self.batches = before, 0

    def send(self, batch):
        self.before(self.batches)
        self.batches += 1
        return super().send(batch)


def random_scripted(rng):
    topology = random_multigraph(rng)
    plan = make_plan(topology, Options(exhaustive=True))
    return topology, Scripted(plan, random_domain(rng, topology))


def empty_the_table(simulator, emptied):
    def rules_of(dpid):
        return [] if dpid == emptied else simulator.rules_of(dpid)

    simulator.fabric = Fabric(simulator.plan.topology.links, rules_of)


@pytest.mark.parametrize("seed", range(200))
def test_a_second_cut_in_the_middle_of_a_search_gets_no_other_link_blamed(seed):
    rng = random.Random(seed)
    topology, simulator = random_scripted(rng)
    first, second, when = rng.choice(topology.links), rng.choice(topology.links), rng.randint(1, 8)
    simulator.cut(first)
    simulator.script(lambda batch: batch == when and simulator.cut(second))
    verdict = simulator.localize(rng.choice(QUERIES))
    assert set() < named(verdict) <= {first, second}
    assert all(failure.direction != "src_to_dst" for failure in verdict.failures)


@pytest.mark.parametrize("seed", range(100))
def test_a_flapping_link_gets_no_other_link_blamed(seed):
    rng = random.Random(seed)
    topology, simulator = random_scripted(rng)
    link = rng.choice(topology.links)
    simulator.script(lambda _: simulator.cut(link, loss=rng.choice([0.0, 1.0])))
    for query in QUERIES:
        assert named(simulator.localize(query)) <= {link}


@pytest.mark.parametrize("query", QUERIES)
def test_one_link_that_holds_nearly_all_the_delay_is_not_blamed(query):
    topology = network([(n, n % 30 + 1) for n in range(1, 31)])
    for link in topology.links[:6]:
        simulator = Scripted(make_plan(topology, Options(exhaustive=True)), [1], hop_time=1e-4)
        simulator.script(lambda _: None)

        def slow(batch, simulator=simulator, link=link):
            # Lose the verification and the first steps, as bad luck might.
            unlucky = batch < 3 - query.skip_laps
            for arc in link.arcs:
                simulator.fabric.impair(arc, loss=float(unlucky), delay=0.05)

        slow(3)
        for _ in range(40):
            assert simulator.localize().status == "healthy"
        simulator.script(slow)
        assert not simulator.localize(query).failures


@pytest.mark.parametrize("query", QUERIES)
@pytest.mark.parametrize("mistrust", [Rules.DOUBTED, Rules.INCOMPLETE])
def test_an_untrusted_switch_that_forwards_nothing_is_suspect_and_its_links_are_not(
    query, mistrust
):
    simulator = Simulator(make_plan(paper(), Options(exhaustive=True)), [1])
    simulator.view = replace(simulator.view, doubts={6: Doubt(mistrust, "has disconnected")})
    empty_the_table(simulator, 6)
    verdict = simulator.localize(query)
    assert (verdict.status, verdict.suspect_switches) == ("inconclusive", (6,))
    assert "switch 6 has disconnected" in verdict.reason


@pytest.mark.parametrize("query", QUERIES)
def test_a_cut_beside_a_doubted_switch_is_named_while_probes_pass_through_it(query):
    simulator = Simulator(make_plan(paper(), Options(exhaustive=True)), [1])
    simulator.view = replace(
        simulator.view, doubts=dict.fromkeys(range(2, 8), Doubt(Rules.DOUBTED, "has left"))
    )
    for link in paper().links:
        simulator.cut(link)
        assert named(simulator.localize(query)) == {link}
        simulator.heal(link)


def test_a_failed_audit_makes_the_verdict_inconclusive():
    simulator = Simulator(make_plan(paper()))
    simulator.cut(paper().links[3])
    simulator.check_rules = lambda dpids: {5: "lacks 3 rules"} if 5 in dpids else {}
    verdict = simulator.localize()
    assert (verdict.status, verdict.reason) == ("inconclusive", "switch 5 lacks 3 rules")


def test_a_switch_that_returns_no_control_probe_is_done_without():
    simulator = Simulator(make_plan(paper()))
    empty_the_table(simulator, 1)
    simulator.cut(cut := paper().links[6])
    verdict = simulator.localize()
    assert (named(verdict), verdict.suspect_switches) == ({cut}, (1,))


def test_a_port_that_is_down_counts_where_probes_cannot_tell():
    topology = network([(1, 2), (2, 3)])
    simulator = Simulator(make_plan(topology), [1])
    simulator.view = replace(simulator.view, down={topology.links[1]: "port 3:1 is down"})
    assert simulator.localize(Query()).status == "healthy"
    simulator.cut(topology.links[0])
    assert named(simulator.localize(Query())) == set(topology.links)
