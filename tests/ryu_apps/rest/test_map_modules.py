"""The map's layout and its reading of JSON, called in Chromium. These need no controller."""

import json
import random
from functools import partial
from http.server import SimpleHTTPRequestHandler
from itertools import combinations
from pathlib import Path

import pytest

import ryu_apps.rest
from diag_core.plan import Options, make_plan, plan_to_json
from diag_core.search.localize import Query
from diag_core.simulator import Simulator
from diag_core.topology import Switch, Topology
from mininet_topos.networks import abilene, fat_tree, grid, line, tree
from tests.networks import network, random_multigraph
from tests.ryu_apps.rest.browser import chromium, serving

REST = Path(ryu_apps.rest.__file__).parent
LAY_OUT = """async (load, text) => {
  const network = new (await load('network')).Network(JSON.parse(text));
  const { places, gap } = (await load('layout')).layOut(network);
  return [gap, [...places].map(([{ dpid }, { x, y }]) => [dpid, x, y])];
}"""


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    handler = partial(SimpleHTTPRequestHandler, directory=REST)
    with chromium(tmp_path_factory.mktemp("profile")) as page, serving(handler) as url:
        page.driver.get(url)
        yield page


def lay_out(page, topology):
    """Each switch's place, in units of the gap that should part any two."""
    gap, places = page.call(LAY_OUT, json.dumps(topology.to_json()))
    return {dpid: complex(x, y) / gap for dpid, x, y in places}


def placed(topology, places):
    return Topology.build(topology.links, [Switch(dpid, None, *xy) for dpid, xy in places.items()])


AWKWARD = {
    "one link": line(2),
    "a line": line(30),
    "a star": tree(1, 60),
    "200 switches": network([(n, 1 + (n * 7) % 200) for n in range(1, 201)] + [(1, 200)]),
    "one place for all": placed(grid(4, 4), dict.fromkeys(range(1, 17), (5, 5))),
    "two places for all": placed(grid(5, 5), {n: (n % 2, 0) for n in range(1, 26)}),
    "two switches placed": placed(tree(3, 3), {1: (0, 0), 2: (0, 1)}),
    "huge coordinates": placed(line(3), {1: (-1.7e308, 0), 2: (0, 1e-300), 3: (1.7e308, 0)}),
    "a part with no place": placed(
        network([(1, 2), (3, 4), (4, 5)]), {1: (0, 0), 2: (1, 1), 9: ()}
    ),
    **{f"random {n}": random_multigraph(random.Random(n), 40, connected=False) for n in range(4)},
}


@pytest.mark.parametrize("name", AWKWARD)
def test_switches_stand_apart_and_in_the_same_places_each_time(page, name):
    places = lay_out(page, AWKWARD[name])
    assert len(places) == len(AWKWARD[name].switches)
    assert min(abs(one - other) for one, other in combinations(places.values(), 2)) > 0.7
    assert places == lay_out(page, AWKWARD[name])


def test_coordinates_are_kept_and_a_switch_without_joins_its_neighbours(page):
    topology = abilene()
    switches = [s._replace(x=None) if s.name == "Denver" else s for s in topology.switches]
    places = lay_out(page, Topology.build(topology.links, switches))
    at = {switch.name: places[switch.dpid] for switch in switches}
    eastward = ["Sunnyvale", "Denver", "Kansas City", "Atlanta", "New York"]
    southward = ["Seattle", "Chicago", "Los Angeles", "Houston"]
    assert sorted(eastward, key=lambda city: at[city].real) == eastward
    assert sorted(southward, key=lambda city: at[city].imag) == southward


REPLAY = """async (load, topology, plan, steps) => {
  const network = new (await load('network')).Network(topology);
  const rings = plan.rings.map(({ start, ports }) => network.walk(start, ports));
  const { evidenceAt } = await load('evidence');
  return steps.map((_, index) => {
    const { stateOf } = evidenceAt(network, rings, steps, index);
    return [...network.links.values()].map((link) => stateOf(link).state);
  });
}"""


@pytest.mark.parametrize(
    ("domain", "query"),
    [
        (range(1, 81), Query()),
        (range(1, 81), Query("exhaustive")),
        ([3, 40], Query(m=100)),
    ],
    ids=["every switch", "source-routed", "two switches"],
)
def test_a_replay_counts_the_probes_that_a_step_does_not_list(page, domain, query):
    topology = fat_tree(8)
    plan = make_plan(topology, Options(exhaustive=True))
    simulator, cut = Simulator(plan, domain=set(domain)), topology.links[100]
    simulator.cut(cut)
    verdict = simulator.localize(query)
    steps = [step.to_json() for step in verdict.steps]
    assert any(step["count"] > len(step["probes"]) for step in steps)

    frames = page.call(REPLAY, topology.to_json(), plan_to_json(plan), steps)
    crossed = set()
    for step, frame in zip(verdict.steps, frames, strict=True):
        crossed |= {arc.link for p, back in step.returned.items() if back for arc in p.arcs()}
        states = dict(zip(topology.links, frame, strict=True))
        assert {link for link in states if states[link] == "crossed"} <= crossed
        assert all(states[link] != "unknown" for link in crossed)
    assert states == dict.fromkeys(topology.links, "crossed") | {cut: "doubted"}


def test_only_integers_that_would_be_rounded_change_in_parsing(page):
    text = f'a \\" {2**64 - 1} \\'
    document = [2**53 - 1, 2**53 + 1, 2**64 - 1, 0.12345678901234568, 1e22, -3, text, True]
    parse = "async (load, text) => (await load('api')).parse(text)"
    expected = [2**53 - 1, str(2**53 + 1), str(2**64 - 1), *document[3:]]
    assert page.call(parse, json.dumps(document)) == expected
