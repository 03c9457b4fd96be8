import networkx as nx

from diag_core.walk import bridges
from diag_core.walk.graph import Graph, components
from tests.diag_core.walk.helpers import multigraph, samples
from tests.networks import network


def test_a_bridge_is_a_link_whose_loss_parts_its_ends():
    for topology in samples(60, connected=False):
        expected = set()
        for link in topology.links:
            rest = multigraph(topology.links)
            rest.remove_edge(link.src.dpid, link.dst.dpid)
            if not nx.has_path(rest, link.src.dpid, link.dst.dpid):
                expected.add(link)
        assert bridges(topology) == expected


def test_parallel_links_are_no_bridges():
    assert [str(link) for link in bridges(network([(1, 2), (1, 2), (2, 3)]))] == ["2:3-3:1"]


def test_a_long_line_needs_no_deep_recursion():
    assert len(bridges(network((dpid, dpid + 1) for dpid in range(5000)))) == 5000


def test_components_hold_their_own_bridges_and_blocks():
    graph = Graph([(1, 2), (2, 1), (2, 3), (3, 4), (4, 5), (5, 3), (8, 9)])
    found = [(part.bridges, [block.links for block in part.blocks]) for part in components(graph)]
    assert found == [([2], [[0, 1], [3, 4, 5]]), ([6], [])]
