"""Checks and slow, plain answers that the tests of the walk stage share."""

from collections import Counter
from itertools import combinations, product
from random import Random

import networkx as nx

from tests.networks import random_multigraph

K4 = list(combinations(range(1, 5), 2))


def samples(count, most_switches=12, connected=True):
    return [random_multigraph(Random(seed), most_switches, connected) for seed in range(count)]


def multigraph(links):
    return nx.MultiGraph([(link.src.dpid, link.dst.dpid) for link in links])


def length(walks):
    return sum(map(len, walks.rings))


def rules(walks):
    return sum(len(set(ring)) for ring in walks.rings)


def check_rings(topology, walks):
    """One closed walk for each component, over every link, fit for the rule compiler."""
    assert len(walks.rings) == nx.number_connected_components(multigraph(topology.links))
    assert {arc.link for ring in walks.rings for arc in ring} == set(topology.links)
    assert walks.length_bound <= length(walks)
    for ring in walks.rings:
        assert all(ring[index - 1].dst.dpid == arc.src.dpid for index, arc in enumerate(ring))
        crossings = Counter(ring)
        repeated = [arc for arc, count in crossings.items() if count > 1]
        assert not any(arc.reverse in crossings for arc in repeated)
        hops = nx.DiGraph([(arc.src.dpid, arc.dst.dpid) for arc in repeated])
        assert nx.is_directed_acyclic_graph(hops)


def shortest_length(topology):
    """The postman's length for a connected topology, by NetworkX's own matching."""
    graph = multigraph(topology.links)
    odd = [switch for switch, degree in graph.degree if degree % 2]
    distance = dict(nx.all_pairs_shortest_path_length(graph))
    pairs = nx.Graph()
    pairs.add_weighted_edges_from((a, b, distance[a][b]) for a, b in combinations(odd, 2))
    return len(topology.links) + sum(distance[a][b] for a, b in nx.min_weight_matching(pairs))


def best_length_and_rules(topology):
    """The least (length, rules), by trying every way to cross each link once or twice."""
    found = []
    for amounts in product(range(-2, 3), repeat=len(topology.links)):
        surplus = dict.fromkeys(topology.arcs_from, 0)
        for link, amount in zip(topology.links, amounts, strict=True):
            surplus[link.src.dpid] -= amount
            surplus[link.dst.dpid] += amount
        if not any(surplus.values()):
            found.append((sum(abs(a) or 2 for a in amounts), len(amounts) + amounts.count(0)))
    return min(found)


def evens_degrees(graph, doubled):
    return all(sum(arc >> 1 not in doubled for arc in arcs) % 2 == 0 for arcs in graph.leaving)
