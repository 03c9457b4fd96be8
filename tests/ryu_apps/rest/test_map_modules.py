"""The map's replay and its reading of JSON, called in Chromium. These need no controller."""

import json
from functools import partial
from http.server import SimpleHTTPRequestHandler
from pathlib import Path

import pytest

import ryu_apps.rest
from diag_core.plan import Options, make_plan, plan_to_json
from diag_core.search.localize import Query
from diag_core.simulator import Simulator
from mininet_topos.networks import fat_tree
from tests.ryu_apps.rest.browser import chromium, serving

REST = Path(ryu_apps.rest.__file__).parent


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    handler = partial(SimpleHTTPRequestHandler, directory=REST)
    with chromium(tmp_path_factory.mktemp("profile")) as page, serving(handler) as url:
        page.driver.get(url)
        yield page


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
