import json

import pytest

from diag_core.plan import Options, Plan, make_plan, plan_to_json
from tests.diag_cli.helpers import PAPER, link, write_topology
from tests.networks import network, paper


def test_the_papers_figures(ringdiag):
    summary = ringdiag("plan", PAPER, "--json").json
    assert (summary["ring_length"], summary["repeated_arcs"], summary["lower_bound"]) == (11, 2, 9)
    result = ringdiag("plan", PAPER)
    assert (result.status, result.err) == (0, "")
    assert result.lines[-5:-2] == [
        "rules to verify 9 lower bound 9",
        "rules to localize 29",
        "rules for both directions 40",
    ]


def test_it_says_what_detection_time_to_expect_and_what_would_shorten_it(ringdiag):
    usual, better = ringdiag("plan", PAPER).lines[-2:]
    assert "in about 60 ms" in usual and "0.2 ms" in usual
    assert better.startswith("with the setting monitor_interval = 0.02, about 30 ms")
    assert "monitor_probes = " in ringdiag("plan", PAPER, "--hop-ms", 50).lines[-1]
    assert ringdiag("plan", PAPER, "--hop-ms", 50, "--json").json["detection_ms"] > 400
    for wrong in ("0", "nan"):
        assert "--hop-ms is above 0" in ringdiag("plan", PAPER, "--hop-ms", wrong).err


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (["--mode", "asymmetric"], Options(mode="asymmetric")),
        (["--walk", "fewest-rules"], Options(walk="fewest-rules")),
        (["--exhaustive"], Options(exhaustive=True)),
        (["--no-both-directions"], Options(both_directions=False)),
    ],
)
def test_each_flag_sets_its_option(ringdiag, flags, options):
    assert ringdiag("plan", PAPER, "--json", *flags).json == make_plan(paper(), options).summary


def test_a_saved_plan_keeps_its_own_ring_and_options(ringdiag, tmp_path):
    usual = make_plan(paper(), Options(exhaustive=True))
    turned = Plan(usual.topology, usual.options, [usual.rings[0].reverse.arcs], 11)
    saved = tmp_path / "plan"
    saved.write_text(json.dumps(plan_to_json(turned)), encoding="utf-16")
    assert ringdiag("plan", saved, "--json").json["plan_id"] == turned.plan_id != usual.plan_id
    assert ringdiag("plan", saved, "--exhaustive", "--mode", "symmetric").status == 0
    refused = ringdiag("plan", saved, "--mode", "asymmetric")
    assert (refused.status, refused.out) == (2, "")
    assert "has mode = symmetric" in refused.err


@pytest.mark.parametrize(
    ("damage", "cause"),
    [({"plan_id": "0"}, "the plan_id does not match"), ({"topology": {}}, "links")],
)
def test_a_damaged_plan_is_not_planned_afresh(ringdiag, tmp_path, damage, cause):
    saved = tmp_path / "plan.json"
    saved.write_text(json.dumps(plan_to_json(make_plan(paper())) | damage))
    result = ringdiag("plan", saved)
    assert result.status == 2
    assert result.err.startswith(f"ringdiag: {saved}: ")
    assert cause in result.err


def test_warnings_go_to_stderr_and_leave_the_json_whole(ringdiag, tmp_path):
    path = tmp_path / "loop.json"
    path.write_text(json.dumps({"links": [link(1, 1, 2, 1), link(1, 2, 1, 3)]}))
    result = ringdiag("plan", path, "--json")
    assert (result.status, result.json["links"]) == (0, 1)
    assert "warning" in result.err
    assert "itself" in result.err


def test_wrong_input_is_named(ringdiag, tmp_path):
    for words, cause in [
        ([tmp_path / "absent"], "no such file"),
        ([write_topology(tmp_path, network([]))], "link"),
        ([PAPER, "--mode", "sideways"], "symmetric or asymmetric"),
        ([PAPER, "--walk", ""], "shortest or fewest-rules"),
        ([PAPER, "--guard-ports", "1"], "goes with --flows"),
        ([PAPER, "--save", ""], "the path is empty"),
    ]:
        result = ringdiag("plan", *words)
        assert (result.status, result.out) == (2, "")
        assert cause in result.err
