"""What each observation does to a link's record, and what is told of it."""

import json
import re
from pathlib import Path

import pytest

from diag_core.control.links.record import LinkRecord
from diag_core.control.links.transitions import (
    Blamed,
    Crossed,
    Late,
    Loses,
    Maintenance,
    Moment,
    PortReport,
    Sound,
    Unseen,
    Waited,
    step,
)
from diag_core.search.loss import Loss
from diag_core.search.measure import Reading
from diag_core.symptom import Symptom
from diag_core.verdict import Failure
from tests.networks import paper

LINK = paper().links[0]
THERE, BACK = LINK.arcs
CUT = Blamed(Failure(THERE, "both", "probes stop"))
ONE_WAY = Blamed(Failure(BACK, "src_to_dst", "probes stop"))
SOME_WAY = Failure(THERE, "unknown", "probes stop")
SMALL = Loses(Symptom(BACK, "src_to_dst", "size", size=1400, wanted=1500))
DOWN, UP = PortReport(LINK.src, "it is down"), PortReport(LINK.src, None)
READING = Reading("healthy", Loss(0, 0, 0.01), 0.001, 200)


class Life:
    """A link that meets one observation each second, unless it is told to wait."""

    def __init__(self, *observations):
        self.record, self.now, self.events = LinkRecord(LINK, since=0), 0, []
        self.meets(*observations)
        self.events.clear()

    def meets(self, *observations, after=1, age=0):
        for each in observations:
            self.now += after
            moment = Moment(self.now - age, self.now, 1000 + self.now)
            self.record, events, self.is_news = step(self.record, each, moment)
            self.events += events
        return self

    @property
    def told(self):
        return [event.kind for event in self.events]


def flapping():
    return Life(Crossed(), CUT, Crossed(), CUT, Crossed(), CUT)


def test_the_manual_has_the_table():
    manual = (Path(__file__).parents[3] / "docs" / "how-it-works.md").read_text()
    lines = re.search(r"## Link states\n\n(.*?)\n\n", manual, re.DOTALL)[1].splitlines()
    head, _, *rows = ([cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines)
    observations = {
        "cross it both": Crossed(),
        "is blamed": CUT,
        "goes down": DOWN,
        "up again": UP,
        "cannot reach": Unseen("why"),
        "back late": Late(0.1),
        "loses some": SMALL,
        "loses nothing": Sound(),
    }
    ways = {"unknown": [], "healthy": [Crossed()], "lossy": [SMALL], "failed": [DOWN]}
    assert head[1:] == list(ways)
    for (what, *cells), (words, observation) in zip(rows, observations.items(), strict=True):
        assert words in what
        found = [Life(*ways[state]).meets(observation).record.state for state in ways]
        assert found == [cell or state for cell, state in zip(cells, ways, strict=True)], what


def test_a_failure_and_its_end_are_told_once():
    life = Life(Crossed()).meets(ONE_WAY, ONE_WAY)
    assert life.events == [("link_failed", "probes stop", BACK, {"direction": "src_to_dst"})]
    assert (life.record.since, life.is_news) == (1002, False)
    life.meets(Crossed(), Crossed())
    assert life.events[1:] == [("link_recovered", "probes cross it both ways", LINK, {})]
    assert (life.record.failure, life.record.since) == (None, 1004)


def test_sight_of_a_healthy_link_is_told_but_is_no_recovery():
    life = Life().meets(Crossed(), Unseen("why"), Unseen("why else"))
    assert (life.record.reason, life.is_news) == ("why else", False)
    assert life.meets(Crossed()).told == ["link_observed", "link_unobserved", "link_observed"]
    assert Life(DOWN).meets(UP, Crossed()).told == ["link_recovered"]
    assert Life(DOWN).meets(UP, CUT).told == []


@pytest.mark.parametrize("widening", [CUT, DOWN])
def test_a_cut_that_widens_has_its_own_event_and_one_that_narrows_has_none(widening):
    life = Life(ONE_WAY).meets(widening)
    assert [(e.kind, e.subject, e.members) for e in life.events] == [
        ("link_failure_widened", THERE, {"direction": "both"})
    ]
    life = Life(CUT).meets(ONE_WAY)
    assert (life.told, life.record.failure, life.is_news) == ([], ONE_WAY.failure, True)
    assert Life(Blamed(SOME_WAY)).meets(CUT).told == []


@pytest.mark.parametrize(
    ("known", "is_thorough", "direction"),
    [(CUT, True, "both"), (ONE_WAY, False, "src_to_dst"), (ONE_WAY, True, "unknown")],
)
def test_a_search_that_cannot_tell_the_direction_keeps_what_is_known(known, is_thorough, direction):
    life = Life(known).meets(Blamed(SOME_WAY, is_thorough))
    assert (life.record.failure.direction, life.told) == (direction, [])


def test_a_new_failure_of_a_link_that_is_held_down_has_its_own_direction():
    assert flapping().meets(Crossed(), Blamed(SOME_WAY)).record.failure == SOME_WAY


@pytest.mark.parametrize("stale", [Crossed(), SMALL, Late(0.1), ONE_WAY])
def test_evidence_from_before_a_change_does_not_count_but_is_known_to_differ(stale):
    life = Life(Crossed(), CUT)
    before = life.record
    assert (life.meets(stale, age=1.01).record, life.is_news, life.told) == (before, True, [])
    assert life.meets(stale, age=2).record != before


def test_a_measurement_does_not_clear_what_was_marked_while_it_ran():
    assert Life(Crossed(), SMALL).meets(Sound(READING), age=1.5).record.state == "lossy"


@pytest.mark.parametrize("between", [Unseen("why"), Maintenance(True), Crossed(), Sound(READING)])
def test_what_shows_nothing_new_outdates_no_evidence(between):
    assert Life(Crossed(), between).meets(CUT, age=1.5).record.state == "failed"


@pytest.mark.parametrize("failure", [[CUT], [DOWN, UP], [CUT, Unseen("why")]])
def test_a_symptom_survives_a_failure(failure):
    life = Life(SMALL).meets(*failure, Crossed())
    assert (life.record.state, life.told) == ("unknown", ["link_failed"])
    assert life.record.reason.endswith("examined it carries packets up to 1,400 bytes, not 1,500")
    assert life.meets(SMALL).told == ["link_failed", "link_lossy"]
    assert Life(SMALL, *failure, Crossed()).meets(Sound()).told == ["link_recovered"]


def test_a_failed_link_that_is_found_sound_loses_its_symptom_and_waits_for_the_monitor():
    life = Life(SMALL, CUT).meets(Sound())
    assert (life.record.state, life.meets(Crossed()).record.state) == ("failed", "healthy")


def test_a_symptom_is_told_when_its_kind_changes_and_not_for_its_share():
    def losing(share):
        return Loses(Symptom(THERE, "both", "random", share), READING)

    life = Life(Crossed()).meets(SMALL, losing(0.1), losing(0.2))
    first, second = life.events
    assert (first.kind, first.subject, first.members["direction"]) == (
        "link_lossy",
        BACK,
        "src_to_dst",
    )
    assert (first.members["symptom"]["mtu"], second.reason) == (1400, "it loses 10% of packets")
    assert (life.record.symptom.loss, life.record.reading) == (0.2, READING)
    assert life.meets(CUT).record.reading is None


@pytest.mark.parametrize(
    ("reading", "reason"),
    [
        (None, "probes of every kind cross it again"),
        (READING, "it was measured, and loses no packets"),
    ],
)
def test_a_link_that_is_cleared_says_how(reading, reason):
    life = Life(SMALL).meets(Sound(reading))
    assert (life.events, life.record.reading) == ([("link_recovered", reason, LINK, {})], reading)


def test_a_link_is_failed_for_as_long_as_either_port_is_down():
    other_down, other_up = PortReport(LINK.dst, "so is this"), PortReport(LINK.dst, None)
    life = Life(Crossed()).meets(DOWN, other_down, UP, UP, Unseen("why"))
    assert (life.record.failure, life.record.reason) == (
        (THERE, "both", "so is this"),
        "so is this",
    )
    assert life.meets(other_up).record.reason.startswith("its ports are up again, but no probe")
    assert (life.record.state, life.record.failure, life.told) == ("unknown", None, ["link_failed"])
    assert Life(CUT).meets(UP).record.state == "failed"


@pytest.mark.parametrize("working", [Crossed(), Late(0.1), SMALL])
def test_probes_that_cross_overrule_a_port_that_was_last_reported_down(working):
    assert Life(DOWN, working).meets(DOWN).record.state == "failed"


def test_a_hidden_failure_stays_failed():
    record = Life(CUT).meets(Unseen("it is behind another")).record
    assert record.reason == "it was failed when last seen; now it is behind another"


def test_the_third_failure_in_a_minute_holds_a_link_down_for_ever_longer():
    life = Life(Crossed()).meets(CUT, Crossed(), CUT, Crossed(), CUT, CUT)
    assert life.told == [*["link_failed", "link_recovered"] * 2, "link_failed", "link_flapping"]
    assert life.events[-1][1:3] == ("it failed 3 times within a minute", LINK)
    for hold_down in (2, 4, 8):
        life.meets(Crossed()).meets(Crossed(), after=hold_down - 0.1)
        assert life.record.reason == f"it is flapping, and must carry probes for {hold_down} s"
        assert (life.record.state, life.record.is_held_down) == ("failed", True)
        assert life.meets(CUT).is_news
    life.meets(Crossed()).meets(Crossed(), after=16)
    assert (life.told[6:], life.record.hold_down, life.record.is_held_down) == (
        ["link_recovered"],
        0,
        False,
    )


def test_failures_that_are_far_apart_are_no_flapping():
    life = Life(Crossed()).meets(*[CUT, Crossed()] * 4, after=15)
    assert "link_flapping" not in life.told


def test_a_long_hold_down_outlasts_the_failures_that_earned_it():
    life = flapping().meets(*[Crossed(), CUT] * 8).meets(Crossed())
    assert life.meets(Waited(), after=59.5).meets(CUT, after=0.2).record.hold_down == 60


@pytest.mark.parametrize("interruption", [Unseen("why"), DOWN])
def test_a_hold_down_starts_again_when_the_link_is_not_seen_to_work(interruption):
    life = flapping().meets(Crossed(), interruption, UP, Crossed(), Crossed())
    assert life.record.state == "failed"


def test_a_link_that_stays_dead_stops_flapping():
    assert flapping().meets(Waited(), after=59).record.hold_down == 2
    assert flapping().meets(Waited(), after=60).record.hold_down == 0


def test_a_flapping_link_that_turns_out_lossy_is_not_held_down():
    record = flapping().meets(Crossed(), SMALL).record
    assert (record.state, record.hold_down, record.is_held_down) == ("lossy", 0, False)


def test_a_withdrawn_failure_is_no_flap():
    life = flapping().meets(Late(0.25))
    assert (
        life.events[0].reason
        == "the failure is withdrawn: its probes were not lost, but 250 ms late"
    )
    assert (life.record.state, life.record.hold_down) == ("healthy", 0)
    assert life.meets(CUT).record.hold_down == 2
    assert life.meets(Crossed(), CUT, Late(0.1)).record.hold_down == 2


def test_what_happens_under_maintenance_is_told_only_if_it_lasts_and_is_no_flap():
    life = Life(Crossed()).meets(Maintenance(True), *[CUT, Crossed()] * 3, CUT)
    assert life.meets(Maintenance(False)).told == ["link_failed"]
    assert Life(CUT).meets(Maintenance(True), Crossed(), Maintenance(False)).told == [
        "link_recovered"
    ]


@pytest.mark.parametrize("story", [[ONE_WAY], [SMALL], [SMALL, CUT], [SMALL, CUT, Crossed()]])
def test_trouble_is_restored_and_counts_as_unconfirmed_until_it_is_seen_again(story):
    life = Life(*story)
    before = life.record
    life.record = LinkRecord.from_json(json.loads(json.dumps(before.to_json())))
    assert (life.record.state, life.record.symptom) == (before.state, before.symptom)
    assert life.record.is_restored == (before.state != "unknown")
    again = Crossed() if before.state == "lossy" else story[-1]
    assert (life.meets(again).record.is_restored, life.told) == (False, [])
