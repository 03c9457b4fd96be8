import json

import pytest

from diag_core.topology import Switch
from tests.diag_core.formats.samples import links, read, refusal


def node(name, **options):
    return {"number": "1", "x": "10.0", "y": "20.0", "opts": {"hostname": name, **options}}


DRAWING = json.dumps(
    {
        "application": {},
        "hosts": [node("h1")],
        "links": [
            {"src": src, "dest": dest, "opts": {}}
            for src, dest in [("h1", "s1"), ("r4", "s1"), ("s1", "s2"), ("s3", "s2")]
        ],
        "switches": [
            node("s1"),
            node("s2", dpid="10"),
            node("s3", externalInterfaces=["eth9"]),
            node("r4", switchType="legacyRouter"),
        ],
        "version": "2",
    }
)


def test_ports_follow_the_order_of_all_links_and_a_dpid_is_hex():
    topology = read(DRAWING)
    assert links(topology) == ["1:3-16:1", "3:2-16:2"]
    assert topology.switches[0] == Switch(1, "s1", 10, -20)
    assert topology.warnings == (
        "net: ports are assigned in the order of the links, as MiniEdit assigns them",
        "net: legacy switches and routers are left out: 'r4'",
        "net: links to hosts are left out: 1, to 'h1'",
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"dpid": "10"', '"dpid": "1"', "switches[1]: 's2' has the dpid 1, as has 's1'"),
        ('"src": "s3"', '"src": "s9"', "links[3]: there is no switch or host 's9'"),
        ('"hostname": "s3"', '"hostname": "s2"', "switches[2]: the name 's2' is used twice"),
    ],
)
def test_refusals(old, new, message):
    assert refusal(DRAWING.replace(old, new)) == message


@pytest.mark.parametrize("number", ["10", "10.0"])
def test_a_dpid_that_is_a_number_is_hex_too(number):
    topology = read(DRAWING.replace('"dpid": "10"', f'"dpid": {number}'))
    assert links(topology) == ["1:3-16:1", "3:2-16:2"]
    assert (
        f"net: switches[1]: the dpid {number} is read as hex, not as decimal" in topology.warnings
    )
