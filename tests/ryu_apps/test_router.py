"""The router's choice of routes. `tests/end_to_end/test_router.py` runs it on switches."""

import sys
from collections import Counter
from itertools import permutations
from random import Random
from types import SimpleNamespace
from unittest.mock import MagicMock, patch

import networkx as nx

from mininet_topos.networks import fat_tree

# `Network` needs nothing of Ryu, and importing Ryu would change this process for other tests.
RYU = ["base", "controller", "controller.handler", "lib.packet", "ofproto", "topology"]
with patch.dict(sys.modules, {f"ryu.{name}": MagicMock() for name in RYU}):
    from ryu_apps.router import Network

TREE = fat_tree(4)
GROUP = "01:00:5e:00:00:01"
DISTANCE = dict(nx.shortest_path_length(nx.Graph((a.dpid, b.dpid) for a, b in TREE.links)))
EDGES = [dpid for dpid, arcs in TREE.arcs_from.items() if len(arcs) == 2]
CORES = [dpid for dpid in DISTANCE if all(DISTANCE[dpid][edge] == 2 for edge in EDGES)]
HOSTS = {f"02:00:00:00:{dpid:02x}:0{port}": (dpid, port) for dpid in EDGES for port in (3, 4)}


def without(*withdrawn):
    net = Network()
    net.switches = {dpid: SimpleNamespace(ports=[1, 2, 3, 4]) for dpid in DISTANCE}
    net.cables = dict(arc for link in TREE.links for arc in link.arcs)
    net.links = dict(arc for link in TREE.links if link not in withdrawn for arc in link.arcs)
    net.hosts = dict(HOSTS)
    return net


def routes(net):
    return {pair: net.route(*pair) for pair in permutations(HOSTS, 2)}


def follow(net, route, start):
    """Every copy's last port. Withdrawn cables carry frames too, and no flow may be met twice."""
    waiting, met, delivered = [start], set(), Counter()
    for dpid, port in waiting:
        assert (dpid, port) not in met
        met.add((dpid, port))
        for end in ((dpid, out) for out in route[dpid, port]):
            waiting += [net.cables[end]] if end in net.cables else []
            delivered[end] += end not in net.cables
    return +delivered


def test_pairs_take_shortest_paths_and_share_the_cores_of_a_fat_tree():
    net, load = without(), Counter()
    for (src, dst), route in routes(net).items():
        assert follow(net, route, HOSTS[src]) == {HOSTS[dst]: 1}
        assert len(route) == 1 + DISTANCE[HOSTS[src][0]][HOSTS[dst][0]]
        load.update(dpid for dpid, _ in route if dpid in CORES)
    assert len(load) == 4 and max(load.values()) < 1.5 * min(load.values())


def test_a_link_that_goes_or_comes_moves_only_the_pairs_that_cross_it():
    before = routes(without())
    for link in TREE.links[::3]:
        moved = {pair for pair, route in routes(without(link)).items() if route != before[pair]}
        assert moved == {pair for pair, route in before.items() if route.keys() & set(link)}


def test_a_stream_reaches_each_host_once_whichever_links_are_withdrawn():
    rng = Random(1)
    for _ in range(100):
        net, src = without(*rng.sample(TREE.links, rng.randrange(16))), rng.choice(list(HOSTS))
        graph = nx.Graph((end[0], far[0]) for end, far in net.links.items())
        graph.add_nodes_from(DISTANCE)
        part = nx.node_connected_component(graph, HOSTS[src][0])
        others = {place: 1 for mac, place in HOSTS.items() if mac != src and place[0] in part}
        assert follow(net, net.route(src, GROUP), HOSTS[src]) == others
