from xml.etree import ElementTree

import pytest

from diag_cli.drawing import MAX_LINKS, draw
from diag_core.errors import InputError
from diag_core.plan import Options, make_plan
from diag_core.topology import Switch, Topology, number_ports
from mininet_topos.networks import abilene, line, parallel
from tests.networks import paper


def arrows(plan):
    """Each arrow's tooltip, and its numbers."""
    groups = ElementTree.fromstring(draw(plan)).iterfind(".//{*}g[{*}polygon]")
    return {group.findtext("{*}title"): group.findtext("{*}text") for group in groups}


@pytest.mark.parametrize("mode", ["symmetric", "asymmetric"])
@pytest.mark.parametrize("topology", [paper(), parallel(), line(2)])
def test_the_numbered_arrows_spell_the_ring(topology, mode):
    plan = make_plan(topology, Options(mode=mode))
    drawn = {int(n): arc for arc, numbers in arrows(plan).items() for n in numbers.split(",")}
    assert drawn == {n: f"{a.src} -> {a.dst}" for n, a in enumerate(plan.rings[0].forward.arcs)}


def test_parallel_links_have_curves_of_their_own():
    paths = ElementTree.fromstring(draw(make_plan(parallel()))).iterfind(".//{*}path")
    assert len({path.get("d") for path in paths}) == 7


def test_cities_that_stand_close_do_not_make_the_picture_huge():
    assert int(ElementTree.fromstring(draw(make_plan(abilene()))).get("width")) < 1500


def test_a_name_stays_text():
    name = '<script>&"é'
    plan = make_plan(Topology.build(number_ports([(1, 2)]), [Switch(1, name)]))
    root = ElementTree.fromstring(draw(plan))
    assert name in [text.text for text in root.iterfind(".//{*}text")]
    assert root.find(".//{*}script") is None


def test_too_large_a_network_is_refused():
    with pytest.raises(InputError, match="at most 1000 links"):
        draw(make_plan(line(MAX_LINKS + 2)))
