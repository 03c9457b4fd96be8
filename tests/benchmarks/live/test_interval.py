import pytest

from benchmarks.live import interval
from mininet_topos.networks import paper

LOSSY, OTHER = paper().links[:2]


def trial(state="lossy", other="healthy", limits=(0.04, 0.06)):
    links = [
        {**LOSSY.to_json(), "state": state, "loss": 0.05, "loss_interval": limits},
        {**OTHER.to_json(), "state": other},
    ]
    return interval.judge(LOSSY, {"links": links, "elapsed_ms": 1000})


def test_a_trial_is_right_only_if_the_lossy_link_alone_is_marked():
    assert trial().is_right and trial(other="unknown").is_right
    wrong = [trial("healthy"), trial("failed"), trial(other="lossy"), trial(other="failed")]
    wrong.append(interval.judge(LOSSY, {"links": [], "elapsed_ms": 1}))
    assert not any(each.is_right for each in wrong)


def test_the_interval_must_hold_the_truth():
    intervals = [(0.04, 0.06), (0.051, 0.07), (0.02, 0.049), None]
    assert [trial(limits=each).covered for each in intervals] == [True, False, False, False]


@pytest.mark.parametrize(("right", "met"), [(19, True), (18, False)])
def test_every_row_must_meet_the_target(setting, right, met):
    results = {
        ("Abilene", "full", "ring"): [trial()] * 20,
        ("Abilene", "one switch", "ring"): [trial()] * right + [trial("healthy")] * (20 - right),
    }
    (target,) = interval.summarize(setting, results, []).targets
    assert target[1:3] == (f"{right} of 20 at worst", met)
