import pytest

from diag_core.search.blame import Doubt, End, Rules, Ruling, Silence, judge

GRACE = 2.0
OURS = End(1, None, passes_probes=True)
OURS_MUTE = End(2, None, passes_probes=False)


def end(rules, passes_probes=False, dpid=2):
    return End(dpid, Doubt(rules, rules.name.lower()), passes_probes)


@pytest.mark.parametrize(
    ("far_end", "witnesses", "seconds", "failed_already", "outcome"),
    [
        (OURS_MUTE, 10, 0, False, "failed"),
        (OURS_MUTE, 9, 0, False, "unconfirmed"),
        (OURS_MUTE, 1, 99, True, "unconfirmed"),
        (end(Rules.INCOMPLETE, passes_probes=True), 12, 99, True, "unconfirmed"),
        (end(Rules.SEEN, passes_probes=True), 10, 0, False, "failed"),
        (end(Rules.UNSEEN, passes_probes=True), 10, 0, False, "failed"),
        (end(Rules.DOUBTED, passes_probes=True), 10, 0, False, "failed"),
        (end(Rules.DOUBTED), 10, 99, False, "unconfirmed"),
        (end(Rules.DOUBTED), 10, 0, True, "failed"),
        (end(Rules.UNSEEN), 10, 99, False, "provisional"),
        (end(Rules.UNSEEN), 9, 99, False, "unconfirmed"),
        (end(Rules.UNSEEN), 10, 0, True, "failed"),
        (end(Rules.SEEN), 10, 0, False, "awaiting_grace"),
        (end(Rules.SEEN), 10, GRACE - 0.01, False, "awaiting_grace"),
        (end(Rules.SEEN), 10, GRACE, False, "failed"),
        (end(Rules.SEEN), 10, 0, True, "failed"),
    ],
)
def test_the_table(far_end, witnesses, seconds, failed_already, outcome):
    for ends in ((OURS, far_end), (far_end, OURS)):
        ruling = judge(Silence(ends, witnesses, seconds, failed_already), GRACE)
        assert ruling.outcome == outcome
        assert bool(ruling.reason) == (outcome != "failed")


@pytest.mark.parametrize(
    ("ends", "witnesses", "ruling"),
    [
        ([end(Rules.INCOMPLETE)], 10, Ruling("unconfirmed", "switch 2 incomplete")),
        ([OURS], 9, Ruling("unconfirmed", "the path to it loses probes too")),
        (
            [end(Rules.DOUBTED, dpid=1), end(Rules.SEEN)],
            10,
            Ruling("unconfirmed", "switch 1 doubted, and no probe passes through it"),
        ),
        (
            [end(Rules.UNSEEN)],
            10,
            Ruling("provisional", "switch 2 unseen, and no probe passes through it"),
        ),
        (
            [end(Rules.SEEN)],
            10,
            Ruling(
                "awaiting_grace",
                "switch 2 seen, and no probe passes through it; `restart_grace` gives it 2 s",
            ),
        ),
    ],
)
def test_the_reason_names_the_end_that_is_most_in_doubt(ends, witnesses, ruling):
    assert judge(Silence(tuple(ends), witnesses, 0, False), GRACE)[:2] == ruling[:2]


@pytest.mark.parametrize("failed_already", [False, True])
def test_a_block_or_another_cause_keeps_any_link_from_blame(failed_already):
    silence = Silence((OURS, OURS_MUTE), 12, 99, failed_already, other_cause="a rate limit")
    assert judge(silence, GRACE) == Ruling("unconfirmed", "a rate limit")
    silence = silence._replace(ends=(end(Rules.INCOMPLETE),), witnesses=0, why_blocked="by STP")
    assert judge(silence, GRACE) == Ruling("blocked", "by STP")
