from dataclasses import replace

import pytest

from benchmarks.reproduce import failures
from benchmarks.reproduce.zoo import from_folder
from diag_core.simulator import Simulator
from diag_core.verdict import Failure, Verdict
from tests.networks import network

LINE = network([(1, 2), (2, 3), (3, 4), (4, 5)])
A, B, C, D = LINE.links


def test_a_cut_hides_those_behind_it():
    assert failures.observable(LINE, 3, {A, B, D}) == {B, D}
    assert failures.observable(LINE, 1, {A, B, D}) == {A}


@pytest.mark.parametrize(
    ("named", "healthy", "exact", "expected"),
    [
        ([B, D], [C], True, None),
        ([B], [C], False, None),
        ([B], [C], True, f"misses {D}"),
        ([], [], False, f"misses {B}"),
        ([B, C, D], [], False, f"blames {C}"),
        ([B, D], [A], False, f"calls healthy {A}"),
    ],
)
def test_each_kind_of_wrong_verdict_is_seen(named, healthy, exact, expected):
    found = tuple(Failure(link.arcs[0], "both", "") for link in named)
    verdict = Verdict("failed", failures=found, healthy=frozenset(healthy))
    assert failures.mistake(verdict, {A, B, D}, {B, D}, exact) == expected


def test_exhaustive_finds_more_than_the_ring_search(zoo_folder):
    section = failures.measure(from_folder(zoo_folder), samples=10, other_samples=1)
    assert not section.faults
    assert [target[1:3] for target in section.targets] == [("32 of 32", True)] * 2
    ring, exhaustive = (sum(y for _, y in points) for points in section.plot.series.values())
    assert 2 <= ring < exhaustive <= 8


def test_a_search_that_drops_failures_is_caught(zoo_folder, monkeypatch):
    localize = Simulator.localize
    monkeypatch.setattr(Simulator, "localize", lambda *args: replace(localize(*args), failures=()))
    section = failures.measure(from_folder(zoo_folder), samples=1, other_samples=0)
    assert [target[1:3] for target in section.targets] == [("0 of 2", False)] * 2
    assert section.faults[0].startswith("K4, domain ")
