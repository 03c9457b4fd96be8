import pytest

from diag_core.topology import Switch
from tests.diag_core.formats.samples import links, read, refusal

UNTIDY = """Creator "a tool"
# repeated labels, parallel links with no "multigraph 1", a self-link and a lone switch
graph
[
  Note "brackets ] [ and # in
        two lines"
  node [ id 0 label "None" Longitude -1.5 Latitude 2e1 hyperedge 1 ]
  node [ id 1 label "None" ]
  node [ id 2 label "R&D &amp; Caf&#233; &copy" ]
  edge [ source 1 target 0 id "e0" ]
  edge [ source 1 target 0 id "e0" ]
  edge [ source 1 target 1 ]
]
"""


def test_what_stricter_readers_refuse():
    topology = read(UNTIDY)
    assert links(topology) == ["1:1-2:1", "1:2-2:2"]
    assert topology.switches == (
        Switch(1, "None", -1.5, 20),
        Switch(2, "None"),
        Switch(3, "R&D & Café &copy"),
    )
    assert topology.warnings[-1] == "net: line 12: the link joins '1' to itself and is left out"


def test_a_quoted_dpid_of_16_digits_is_hex_with_a_warning():
    topology = read('graph [ node [ id 0 dpid "1000000000000000" ] ]')
    assert topology.switches == (Switch(2**60),)
    assert "read as hex" in topology.warnings[0]


def test_a_drawings_coordinates():
    assert read("graph [ node [ id 4 graphics [ x 1.0 y 2 ] ] ]").switches == (
        Switch(4, None, 1, 2),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("graph [\nnode [ id 1 ]", "line 1: not valid GML: this [ is never closed"),
        ("graph [ ]\n]", "line 2: not valid GML: expected a key, not ']'"),
        ('graph [\nlabel "a ]', "line 2: not valid GML: this quote is never closed"),
        ("graph [\nnode [ id ] ]", "line 2: not valid GML: 'id' has no value"),
        ("graph [\nedge [ source 1 ] ]", 'line 2: the edge has no "target"'),
        ("graph [ edge [ source 1\nsource 2 ] ]", 'line 2: the edge has "source" twice'),
        ("graph [ node [ id 1\nedge [ ] ] ]", "line 2: edge [ inside the node of line 1"),
        ("graph [ ]\nedge [ ]", "line 2: this edge is outside the graph"),
        ("graph [ ]\ngraph [ ]", "line 2: a second graph"),
        ("graph [" * 10_000, "line 1: nesting is deeper than 32"),
    ],
    ids=lambda value: value[:24],
)
def test_refusals(text, message):
    assert refusal(text).startswith(message)
