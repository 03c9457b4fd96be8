import pytest

from benchmarks.live.events import Report
from benchmarks.live.oracle import Spell, Truth, judge
from benchmarks.live.schedule import Cut, Upset
from mininet_topos.networks import paper

A, B, C = paper().links[:3]
DOMAINS = pytest.mark.parametrize("owns_all", [True, False])


def cut(link, start, end, kind="silent"):
    return Spell(Cut(kind, link.arcs[0]), start, end)


def failed(moment, link, arcs=()):
    return Report(moment, link, "failed", arcs)


def recovered(moment, link):
    return Report(moment, link, "healthy")


def counts(truth, reports, owns_all=True):
    """Missed cuts, missed recoveries and false alarms."""
    found = judge(truth, reports, owns_all)
    return len(found.missed_cuts), len(found.missed_recoveries), len(found.false_alarms)


ONE_CUT = Truth([cut(A, 10, 20)], checks=[5, 15, 16, 25, 26])
TWO_CUTS = Truth([cut(A, 10, 20), cut(B, 10, 30)], checks=[15, 25, 35])
RIGHT = [failed(11, A), recovered(21, A)]


@DOMAINS
@pytest.mark.parametrize(
    ("reports", "expected"),
    [
        pytest.param(RIGHT, (0, 0, 0), id="right"),
        pytest.param([], (1, 0, 0), id="silent"),
        pytest.param([failed(17, A), recovered(21, A)], (1, 0, 0), id="named too late"),
        pytest.param([Report(11, A, "lossy")], (1, 0, 0), id="only called lossy"),
        pytest.param([failed(11, B), recovered(21, B)], (1, 0, 1), id="another link"),
        pytest.param([failed(11, A)], (0, 1, 0), id="never recovers"),
        pytest.param([*RIGHT, Report(22, B, "lossy")], (0, 0, 1), id="sound link lossy"),
        pytest.param([*RIGHT, failed(27, A)], (0, 0, 1), id="long after the repair"),
        pytest.param([failed(9, A), recovered(21, A)], (0, 0, 1), id="before the cut"),
        pytest.param([failed(11, A), recovered(17, A)], (0, 0, 1), id="recovers while cut"),
    ],
)
def test_one_cut(reports, expected, owns_all):
    assert counts(ONE_CUT, reports, owns_all) == expected
    assert len(judge(ONE_CUT, reports, owns_all).faults) == sum(expected)


def test_only_a_lone_switch_may_lose_sight_of_a_link_behind_a_cut():
    reports = [failed(11, B), recovered(31, B)]
    assert counts(TWO_CUTS, reports, owns_all=True) == (1, 0, 0)
    found = judge(TWO_CUTS, reports, owns_all=False)
    assert (found.named, found.excused, found.faults) == (1, 1, [])

    late = [failed(11, A), failed(11, B), recovered(31, A), recovered(31, B)]
    assert counts(TWO_CUTS, late, owns_all=True) == (0, 1, 0)
    assert counts(TWO_CUTS, late, owns_all=False) == (0, 0, 0)


def test_a_lone_switch_must_name_one_of_two_cuts_and_then_the_other():
    assert counts(TWO_CUTS, [], owns_all=False) == (2, 0, 0)
    assert counts(TWO_CUTS, RIGHT, owns_all=False) == (1, 0, 0)


@DOMAINS
def test_a_brief_cut_may_be_named_late_or_never(owns_all):
    truth = Truth([cut(A, 10, 10.1)], checks=[12])
    assert judge(truth, [], owns_all).excused == 1
    found = judge(truth, [failed(10.5, A), recovered(11, A)], owns_all)
    assert (found.named, found.faults) == (1, [])


def test_a_stall_excuses_a_late_report_but_not_a_wrong_one():
    stall = Spell(Upset("switch stall", 1), 11, 17)
    assert counts(Truth([cut(A, 10, 11)]), [failed(18, A)]) == (0, 0, 1)
    truth = Truth([cut(A, 10, 11), stall])
    assert counts(truth, [failed(18, A)]) == (0, 0, 0)
    assert counts(truth, [failed(23, A)]) == (0, 0, 1)
    assert counts(truth, [failed(18, C)]) == (0, 0, 1)


@pytest.mark.parametrize(
    ("arcs", "alarms"), [((), 0), (A.arcs[:1], 0), (A.arcs[1:], 1), (A.arcs, 1)]
)
def test_a_direction_must_be_one_that_was_cut(arcs, alarms):
    truth = Truth([cut(A, 10, 20, "one-way")])
    assert counts(truth, [failed(11, A, arcs)]) == (0, 0, alarms)
