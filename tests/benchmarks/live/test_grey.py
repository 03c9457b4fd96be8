from math import inf

import pytest

from benchmarks.live import grey
from benchmarks.live.contenders import BFD, FULL, LLDP, LONE
from benchmarks.live.grey import ROWS, Trial

RIGHT = Trial(1.0, 4.0, [])


def summary(trials):
    results = {name: {row: [RIGHT] * 20 for row in ROWS} for name in (FULL, LONE)}
    results[FULL]["20% loss"] = trials
    downs = {name: {row: [0, 0] for row in ROWS} for name in (BFD, LLDP)}
    downs[BFD]["20% loss"] = [0, 7]
    return grey.summarize("Heading", results, downs)


@pytest.mark.parametrize(
    "wrong", [Trial(3.1, 4, []), Trial(inf, 0, []), Trial(1, 4, ["it calls another link lossy"])]
)
def test_a_row_allows_one_late_or_wrong_trial_in_twenty(wrong):
    assert all(target.met for target in summary([RIGHT] * 19 + [wrong]).targets)
    section = summary([RIGHT] * 18 + [wrong] * 2)
    assert [target.measured for target in section.targets if not target.met] == ["18 of 20"]
    assert list(section.faults) == wrong.wrongs * 2


def test_the_table_says_what_the_rivals_noticed():
    row = "| 20% loss | 1 of 1 | 1.0, 1.0 | 20 of 20 | 1.0, 1.0 | down 0 and 7 times | nothing |"
    assert row in summary([RIGHT]).blocks[1]


def test_the_plot_can_be_drawn(tmp_path):
    summary([RIGHT, Trial(inf, 0, [])]).plot.save(tmp_path / "plot.svg")
    assert "<svg" in (tmp_path / "plot.svg").read_text()
