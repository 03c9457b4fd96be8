import random

import pytest

from diag_core.errors import TopologyError
from diag_core.formats.graph import Graph
from diag_core.formats.parts import Edge, Node
from tests.diag_core.formats.samples import links, names
from tests.networks import PAPER_PAIRS, paper


def build(nodes, edges=()):
    graph = Graph(edges=[Edge("an edge", *edge) for edge in edges])
    for number, node in enumerate(nodes, 1):
        graph.add_node(Node(f"line {number}", *node))
    return graph.to_topology()


@pytest.mark.parametrize("seed", range(5))
def test_the_order_of_nodes_edges_and_ends_does_not_matter(seed):
    rng = random.Random(seed)
    edges = [[str(dpid - 1) for dpid in rng.sample(pair, 2)] for pair in PAPER_PAIRS]
    rng.shuffle(edges)
    assert build([(str(n),) for n in rng.sample(range(7), 7)], edges) == paper()


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ({"10": "a", "0": "b", "2": "c"}, {1: "b", 2: "c", 3: "a"}),
        ({"n10": "a", "n9": "b"}, {1: "b", 2: "a"}),
        ({"7": "a", "3": "b"}, {3: "b", 7: "a"}),
        ({"1": "s9", "2": "s4"}, {4: "s4", 9: "s9"}),
        ({"0": "9", "1": "4"}, {4: "4", 9: "9"}),
        ({"0": "s9", "1": "s9"}, {1: "s9", 2: "s9"}),
        ({"9" * 5000: "a", "5": "b"}, {1: "b", 2: "a"}),
    ],
)
def test_dpids(labels, expected):
    assert names(build([(node, None, name) for node, name in labels.items()])) == expected


def test_assigned_numbers_step_over_the_given_ones():
    topology = build([("a",), ("b", 1)], [("a", "b"), ("a", "b", (2, 1))])
    assert links(topology) == ["1:1-2:2", "1:2-2:1"]
    assert len(topology.warnings) == 2


def test_a_self_link_takes_no_port():
    topology = build([("a",), ("b",)], [("a", "a"), ("a", "b")])
    assert links(topology) == ["1:1-2:1"]
    assert topology.warnings[-1] == "an edge: the link joins 'a' to itself and is left out"


@pytest.mark.parametrize(("directed", "count"), [(True, 1), (False, 2)])
def test_opposite_edges_are_one_link_only_if_directed(directed, count):
    topology = build([("a",), ("b",)], [("a", "b", None, directed), ("b", "a", None, directed)])
    assert len(topology.links) == count
    assert "opposite" in topology.warnings[-1]


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ([("a",), ("a",)], "line 2: the node id 'a' is already used at line 1"),
        ([("a", 5), ("b", 5)], "line 2: 'b' has the dpid 5, and so has 'a' at line 1"),
        ([("a",)], "an edge: there is no node with the id 'b'"),
    ],
)
def test_errors(nodes, message):
    with pytest.raises(TopologyError, match=message):
        build(nodes, [("a", "b")])
