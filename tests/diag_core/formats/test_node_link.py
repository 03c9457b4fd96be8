import networkx as nx
import pytest

from diag_core.topology import Switch
from tests.diag_core.formats.samples import links, read, refusal


def test_tuples_for_ids():
    assert len(read(nx.node_link_data(nx.grid_2d_graph(2, 3))).links) == 7


def test_positions_in_place_of_ids():
    nodes = [{"id": 7, "pos": [1, 2]}, {"id": 9}]
    topology = read({"nodes": nodes, "links": [{"source": 1, "target": 0}]})
    assert (links(topology), topology.switches[0]) == (["7:1-9:1"], Switch(7, None, 1, 2))
    assert "places" in topology.warnings[-1]


def test_edges_alone():
    assert links(read([{"src": 1, "src_port": 5, "dst": 2, "dst_port": 7}])) == ["1:5-2:7"]


@pytest.mark.parametrize(
    ("edge", "message"),
    [
        ({"source": "a", "target": "c"}, "edges[1]: there is no node with the id 'c'"),
        ({"source": "a"}, 'edges[1]: "target" is missing'),
        ({"source": "a", "target": None}, "edges[1].target: a node's id is text or a number"),
    ],
)
def test_refusals(edge, message):
    edges = [{"source": "a", "target": "b"}, edge]
    assert refusal({"nodes": [{"id": "a"}, {"id": "b"}], "edges": edges}).startswith(message)
