import pytest

from diag_core.errors import TopologyError
from diag_core.formats import link_from_json
from diag_core.topology import Switch, Topology
from tests.diag_core.formats.samples import entry, links, read, refusal
from tests.networks import paper

LINK = entry(1, 2, 3, 4)


def test_round_trip_alone_and_in_a_plan():
    switches = [Switch(1, " <b>é ", 0.1, -2.0), Switch(2, ""), Switch(2**64 - 1, x=0.0)]
    for topology in (Topology.build(paper().links, switches), Topology.build([])):
        assert read(topology.to_json()) == topology
        plan = {"format": "ringdiag-plan", "version": 7, "topology": topology.to_json()}
        assert read(plan) == topology


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"Links": []}, "\"links\" is missing (found 'Links')"),
        ({"links": {}}, "links: expected a list, not an object"),
        ({"links": [LINK, 5]}, 'links[1]: expected an object with "src", not 5'),
        ({"links": [entry(1, 0, 2, 1)]}, "links[0].src.port: the port 0 is not between 1 and"),
        ({"links": [entry(1, 1, True, 1)]}, "links[0].dst.dpid: true is not a dpid"),
        ({"version": 2, "cables": []}, "version: 2 is newer than version 1"),
        ({"version": "1", "links": []}, "version: expected a whole number from 1, not '1'"),
        ({"format": "ringdiag-plan", "topology": {}}, 'topology: "links" is missing'),
        (
            {"links": [LINK, entry(3, 4, 5, 6)]},
            "links[1]: port 4 of switch 3 is used twice: "
            "here by the link 3:4-5:6, and at links[0] by 1:2-3:4",
        ),
        (
            {"links": [LINK, entry(3, 4, 1, 2)]},
            "links[1]: port 4 of switch 3 is used twice: links[0] already has the link 1:2-3:4",
        ),
    ],
)
def test_errors_name_the_entry(document, message):
    assert refusal(document).startswith(message)


@pytest.mark.parametrize(
    ("switch", "message"),
    [
        ({"dpid": "0x1"}, "switches[1]: the dpid 1 is already given at switches[0]"),
        ({"dpid": 2, "name": "\ud800"}, r"switches[1].name: the name '\ud800' holds a control"),
        ({"dpid": 2, "name": "a\x1b"}, r"switches[1].name: the name 'a\x1b' holds a control"),
        ({"dpid": 2, "x": "nan"}, "switches[1].x: 'nan' is not a coordinate"),
    ],
)
def test_bad_switches(switch, message):
    assert refusal({"links": [], "switches": [{"dpid": 1}, switch]}).startswith(message)


def test_what_is_left_out_is_reported():
    topology = read({"links": [LINK, entry(1, 5, 1, 6)], "more_links": []})
    assert links(topology) == ["1:2-3:4"]
    assert topology.warnings == (
        "net: the key 'more_links' is not part of the format and is ignored",
        "net: the link 1:5-1:6 joins switch 1 to itself and is left out",
    )


def test_one_link():
    assert str(link_from_json(entry("0x10", 1, 2, 3) | {"state": "failed"})) == "2:3-16:1"
    with pytest.raises(TopologyError, match='link: "dst" is missing'):
        link_from_json({"src": LINK["src"]})
