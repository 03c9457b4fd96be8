import pytest

from benchmarks.networks import tree
from benchmarks.reproduce import scale
from benchmarks.reproduce.job import Result


def test_growth_is_scaled_to_ten_times_the_links():
    assert scale.growth(Result(100, 9, 1, 0, {}), Result(500, 9, 6, 0, {})) == pytest.approx(12)


def test_each_size_gets_a_row(monkeypatch):
    monkeypatch.setattr(scale, "NETWORKS", {"tree": tree})
    section = scale.measure(sizes=(3, 30), repeats=1)
    rows = [line.split(" | ") for line in section.blocks[1].splitlines()[2:]]
    assert [(row[1], row[5]) for row in rows] == [("3", "6"), ("30", "60")]
    assert rows[1][-1].endswith("L = 60 |")
    assert section.targets[2][1:3] == ("0.00% at most", True)


def test_eulerize_is_not_tried_past_its_first_time_out(monkeypatch):
    monkeypatch.setattr(scale, "NETWORKS", {"tree": tree})
    section = scale.measure(sizes=(500, 501), repeats=1, limit=0.01)
    cells = [line.split(" | ")[-1] for line in section.blocks[1].splitlines()[2:]]
    assert cells == ["over 0.01 s |", "not tried |"]
