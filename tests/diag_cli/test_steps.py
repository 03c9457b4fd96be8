import pytest

from diag_cli.names import Names
from diag_cli.steps import tell
from diag_core.plan import make_plan
from diag_core.probe import Bounce, Control, Direct, Routed
from diag_core.verdict import Step
from tests.networks import paper

PLAN = make_plan(paper())
RING = PLAN.rings[0]


def told(*steps):
    return list(tell([step.to_json() for step in steps], PLAN, Names()))


@pytest.mark.parametrize("lane", RING.lanes, ids=repr)
def test_the_route_shown_is_the_one_the_probe_takes(lane):
    for start in range(len(lane)):
        routed = Routed.out_and_back(tuple(lane.stretch(start, 2)))
        for probe in (Direct(lane, start, 4), Bounce(lane, start, 4), routed):
            way_out = [probe.origin, *(arc.dst.dpid for arc in probe.arcs())][:5]
            line = told(Step("search", {probe: True}))[1]
            assert line.endswith("  " + " > ".join(map(str, way_out)))


def test_a_confirmation_is_no_round():
    steps = [Step(kind, {Control(1): True}) for kind in ("verify", "confirm", "search")]
    titles = [line.partition(":")[0] for line in told(*steps)[:-1:2]]
    assert titles == ["round 1, verify", "confirm", "round 2, search"]


def test_a_large_round_shows_its_lost_probes_first():
    probes = {Bounce(lane, start, 1): True for lane in RING.lanes for start in range(11)}
    lines = told(Step("search", {**probes, Bounce(RING.forward, 0, 9): False}))
    assert lines[1].split()[0] == "LOST"
    assert lines[-2] == "  and 11 more"
