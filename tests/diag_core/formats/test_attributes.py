"""Graphs as NetworkX writes them, in each of its formats that we read."""

import json

import networkx as nx
import pytest

from tests.diag_core.formats.samples import links, names, read, refusal

WRITERS = {
    "graphml": lambda graph: "\n".join(nx.generate_graphml(graph)),
    "gml": lambda graph: "\n".join(nx.generate_gml(graph)),
    "json": lambda graph: json.dumps(nx.node_link_data(graph)),
}


@pytest.fixture(params=WRITERS)
def write(request):
    return WRITERS[request.param]


def test_mininets_export(write):
    graph = nx.MultiGraph()
    graph.add_nodes_from(["web", "leaf7", "spine2"], isSwitch=True)
    graph.add_node("db")
    graph.nodes["web"]["dpid"] = "10"
    for a, p, b, q in ("spine2", 7, "leaf7", 5), ("leaf7", 6, "web", 8), ("db", 0, "web", 1):
        graph.add_edge(a, b, node1=a, port1=p, node2=b, port2=q)
    topology = read(write(graph))
    assert links(topology) == ["2:7-7:5", "7:6-16:8"]
    assert topology.warnings[-1] == "net: links to hosts are left out: 1, to 'db'"


@pytest.mark.parametrize(
    "data",
    [
        {"src_dpid": 2, "dst_dpid": 1, "src_port": 7, "dst_port": 5},
        {"intf1": "s2-eth7", "intf2": "s1-eth5"},
        {"src_port": 5.0, "dst_port": 7.0, "b": 1},
        {"port_a": 5, "port_b": 7},
        {"port": 5, "peer_port": 7},
        {"p1": 5, "p2": 7},
        {"sport": 5, "dport": 7},
        {"localPort": "eth5", "remotePort": "eth7"},
        {"src_port_no": 5, "dst_port_no": 7, "src_intf": "up", "dst_intf": "down"},
    ],
)
def test_usual_names_for_ports(write, data):
    topology = read(write(nx.Graph([("s1", "s2", data)])))
    assert (links(topology), topology.warnings) == (["1:5-2:7"], ())


@pytest.mark.parametrize("key", ["port", "src_port", "out_port"])
def test_each_arc_names_the_port_that_it_leaves_by(write, key):
    host = "00:00:00:00:00:01"
    arcs = [(3, 9, 5), (9, 3, 7), (3, host, 1), (host, 3, 0)]
    assert links(read(write(nx.DiGraph((a, b, {key: p}) for a, b, p in arcs)))) == ["3:5-9:7"]


def test_parallel_arcs_with_one_port_each_are_refused(write):
    graph = nx.MultiDiGraph((a, b, {"port": p}) for a, b in ((1, 2), (2, 1)) for p in (1, 2))
    assert "do not say which ports face each other" in refusal(write(graph))


@pytest.mark.parametrize(
    "form", ["{:016x}", "{:#x}", "of:{:016x}", "openflow:{}", "00:00:00:00:00:00:00:{:02x}", "{}"]
)
def test_nodes_that_are_dpids(write, form):
    graph = nx.Graph([(form.format(16), form.format(32))])
    assert links(read(write(graph))) == ["16:1-32:1"]


@pytest.mark.parametrize("other", ["Lab network", "h1", "server", "c0"])
def test_one_caption_or_host_renumbers_nothing(write, other):
    graph = nx.Graph([("s5", "s2")])
    graph.add_node(other)
    if " " not in other:
        graph.add_edge(other, "s2")
    topology = read(write(graph))
    assert names(topology) == {2: "s2", 5: "s5"}
    assert any("left out" in text and other in text for text in topology.warnings)


def test_one_named_switch_among_numbered_ones_takes_a_free_dpid(write):
    topology = read(write(nx.path_graph(["core", "s1", "s2", "s4"])))
    assert names(topology) == {1: "s1", 2: "s2", 3: "core", 4: "s4"}
    assert topology.warnings[0] == "net: dpids are assigned where the file gives none: 'core' is 3"


def test_what_is_assigned_is_said_with_what_was_ignored(write):
    graph = nx.Graph([("a", "b", {"port": 3, "bw": 10})])
    graph.nodes["a"]["serial"] = 7
    assert read(write(graph)).warnings == (
        "net: dpids are assigned where the file gives none: 'a' is 1, 'b' is 2; ignored: 'serial'",
        "net: ports are assigned to every link; ignored: 'port', 'bw'",
    )


@pytest.mark.parametrize(
    ("arcs", "count"), [("12 21 23 32 31", 3), ("12 21 23 34 41", 5)], ids=["most", "few"]
)
def test_opposite_arcs_are_one_link_if_most_have_one(write, arcs, count):
    topology = read(write(nx.DiGraph(tuple(arc) for arc in arcs.split())))
    assert len(topology.links) == count
    assert "opposite" in topology.warnings[-1]
