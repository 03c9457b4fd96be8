from diag_core.walk import find_walks, paper_walks
from diag_core.walk.graph import Graph
from diag_core.walk.paper import reduce_rules
from tests.diag_core.walk.helpers import check_rings, length, rules, samples
from tests.networks import paper


def test_algorithm_1_takes_a_tour_of_the_papers_network_from_11_rules_to_9():
    topology = paper()
    arcs = [(arc.src.dpid, arc.dst.dpid) for link in topology.links for arc in link.arcs]
    stops = [5, 1, 2, 5, 2, 3, 6, 3, 4, 7, 6]
    tour = [arcs.index(hop) for hop in zip(stops, stops[1:] + stops[:1], strict=True)]
    better = reduce_rules(Graph.of(topology), tour)
    assert len(set(tour)) == 11
    assert (len(better), len(set(better))) == (11, 9)


def test_the_baseline_is_as_short_as_the_default_and_has_no_fewer_rules():
    for topology in samples(60, 20, connected=False):
        baseline, default = paper_walks(topology), find_walks(topology)
        check_rings(topology, baseline)
        assert length(baseline) == baseline.length_bound == length(default)
        assert rules(baseline) >= rules(default)
