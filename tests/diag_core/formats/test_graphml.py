import networkx as nx
import pytest

from diag_core.topology import Switch
from tests.diag_core.formats.samples import links, read, refusal


def graphml(body):
    return f'<graphml>\n<graph>\n<node id="a"/><node id="b"/>\n{body}\n</graph></graphml>'


@pytest.mark.parametrize("write", [nx.generate_graphml, nx.generate_gml])
def test_what_networkx_writes(write):
    graph = nx.MultiGraph()
    graph.add_node("Genève", dpid="00:00:00:00:00:10", Longitude=6.1, Latitude=46.2)
    graph.add_node("A & B", dpid=10**9, Longitude=0.0, Latitude=-1.5)
    graph.add_node("far", dpid=3, x=900, y=400)
    graph.add_edge("Genève", "A & B", src_port=7, dst_port=8)
    graph.add_edge("Genève", "A & B", src_port=9, dst_port=1)
    topology = read("\n".join(write(graph)))
    assert links(topology) == [f"16:7-{10**9}:8", f"16:9-{10**9}:1"]
    assert topology.switches == (
        Switch(3, "far"),
        Switch(16, "Genève", 6.1, 46.2),
        Switch(10**9, "A & B", 0.0, -1.5),
    )


def test_yed_labels_places_and_groups():
    shape = '<y:Shape><y:Geometry x="3" y="4"/><y:NodeLabel>top\n rack</y:NodeLabel></y:Shape>'
    node = f'<node id="c"><data key="d">{shape}</data></node>'
    inner = '<edge source="c" target="a" sourceport="5" targetport="6"/>'
    topology = read(graphml(f'<node id="g"><graph>{node}{inner}</graph></node>'))
    assert (links(topology), topology.switches[2]) == (["1:6-3:5"], Switch(3, "top rack", 3, -4))


def test_a_default_applies_and_a_bad_coordinate_only_warns():
    keys = '<key id="x" for="node"><default>1</default></key><key id="y"/>'
    nodes = '<node id="a"><data key="y">2</data></node><node id="b"><data key="y">?</data></node>'
    topology = read(f"<graphml>{keys}<graph>{nodes}</graph></graphml>")
    assert topology.switches == (Switch(1, "a", 1, 2), Switch(2, "b"))
    assert "'?' is not a coordinate" in topology.warnings[-1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n\n" + graphml("<edge"), "line 7: not valid XML"),
        ("<other/>", "line 1: XML that starts with 'other' is not GraphML"),
        ("<graphml/>", "the GraphML file has no <graph>"),
        (graphml('<edge source="a"/>'), 'line 4: <edge> has no "target"'),
        (graphml("<Edge/>"), "line 4: 'Edge' is not an element of a graph"),
        (graphml("<hyperedge/>"), "line 4: a hyperedge is not a link"),
        (graphml("</graph><graph>"), "line 4: a second graph"),
        (graphml("<data>" * 10_000), "line 4: nesting is deeper than 32"),
        (graphml('<edge source="a" target="b" sourceport="1"/>'), "line 4: the edge has a port at"),
        ('<!DOCTYPE g [<!ENTITY a "a"><!ENTITY b "&a;&a;">]><graphml/>', "line 1: XML entity"),
        ('<!DOCTYPE g [<!ENTITY a SYSTEM "other.xml">]><graphml/>', "line 1: XML entity"),
    ],
    ids=lambda value: value[:24],
)
def test_refusals(text, message):
    assert refusal(text).startswith(message)


def test_keys_may_stand_in_the_graph_and_after_their_use():
    edge = '<edge source="a" target="b"><data key="p">5</data><data key="q">7</data></edge>'
    keys = '<key id="p" attr.name="src_port"/><key id="q" attr.name="dst_port"/>'
    assert links(read(graphml(edge + keys))) == ["1:5-2:7"]


def test_a_long_label_is_cut():
    node = f'<node id="c"><data key="label">{"x" * 300}</data></node>'
    assert read(graphml(node)).switches[2].name == "x" * 253 + "..."
