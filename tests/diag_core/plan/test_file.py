import json
import random
from pathlib import Path

import pytest

from diag_core.errors import InputError
from diag_core.plan import Options, make_plan, plan_from_json, plan_to_json
from diag_core.topology import Topology
from tests.networks import network, paper, random_multigraph


@pytest.mark.parametrize("seed", range(20))
def test_a_plan_survives_its_file_and_ignores_the_order_of_links(seed):
    rng = random.Random(seed)
    topology = random_multigraph(rng, connected=seed % 2)
    options = Options(rng.choice(["symmetric", "asymmetric"]), exhaustive=seed % 3 == 0)
    plan = make_plan(topology, options)
    loaded = plan_from_json(json.loads(json.dumps(plan_to_json(plan))))
    assert (loaded.summary, loaded.topology) == (plan.summary, topology)
    cables = [rng.sample(link, 2) for link in rng.sample(topology.links, len(topology.links))]
    assert make_plan(Topology.build(cables), options).plan_id == plan.plan_id


def test_a_plan_of_format_1_opens():
    document = json.loads((Path(__file__).parent / "plan-v1.json").read_text())
    plan = plan_from_json(document)
    assert plan_to_json(plan) == document
    assert plan.summary["rules"]["bidirectional"] == 40


def test_options_that_change_rules_change_the_id():
    choices = [
        Options(),
        Options("asymmetric"),
        Options(both_directions=False),
        Options(exhaustive=True),
    ]
    assert len({make_plan(paper(), options).plan_id for options in choices}) == 4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "other"}, "this is not a plan"),
        ({"version": 2}, "format version 2"),
        ({"version": True}, 'needs "version"'),
        ({"plan_id": "0" * 16}, "plan_id does not match"),
        ({"options": {"colour": 1}}, "unknown option 'colour'"),
        ({"options": {"mode": []}}, "mode is symmetric or asymmetric"),
        ({"options": {"mode": "asymmetric"}}, "both ways"),
        ({"rings": []}, "no ring"),
        ({"rings": [7]}, r'rings\[0\] needs "start"'),
        ({"rings": [{"start": 1, "ports": [[]]}]}, r"ports\[0\]: switch 1 has no link"),
        ({"rings": [{"start": 1, "ports": [1]}]}, "not a closed walk"),
        ({"rings": [{"start": 1, "ports": [1, 1]}]}, "no ring crosses the link 1:2-3:1"),
        ({"rings": [{"start": 1, "ports": [1, 2, 1]}] * 2}, "stands on 2 rings"),
        ({"rings": [{"start": 1, "ports": [1, 2, 1] * 2}]}, "could circle for ever"),
        ({"topology": {"links": 3}}, "links"),
    ],
)
def test_a_damaged_plan_is_refused_with_its_cause(change, message):
    document = plan_to_json(make_plan(network([(1, 2), (2, 3), (1, 3)])))
    with pytest.raises(InputError, match=message):
        plan_from_json({**document, **change})
