"""What a search is told of the switches, and of how long a link has been silent."""

from types import SimpleNamespace

import pytest

from diag_core.control.notices import ReportsWanted
from diag_core.plan import make_plan
from diag_core.search.blame import Rules
from diag_core.verdict import Ruling, Stop, Verdict
from tests.diag_core.control.rig import KITE, TO_THE_LEAF, between, localize, started

PLAN = make_plan(KITE)
SILENT = Verdict("inconclusive", stops={TO_THE_LEAF: Stop(Ruling("awaiting_grace"), None)})
SPARE = between(KITE, 2, 3)


@pytest.fixture
def world():
    """A controller of 1 and 2 that searches only when asked, and has seen the others forward."""
    cluster, ours, _ = started(KITE, [1, 2], [3, 4, 5], monitor_interval=0, peers=True)
    assert localize(ours)["status"] == "healthy"
    views = ours.node._probing._tools.views

    def view():
        return ours.call(views.get(PLAN))

    def changes_during(upset):
        before, since = view(), ours.monotonic()
        upset()
        cluster.run(3)
        return ours.call(views.check_rules(PLAN, before, frozenset([2, 3, 5]), since))

    return SimpleNamespace(
        network=cluster.network,
        switches=cluster.network.switches,
        run=cluster.run,
        until=cluster.run_until,
        ours=ours,
        views=views,
        view=view,
        changes_during=changes_during,
    )


def test_what_happens_to_a_switch_during_a_search_is_a_problem(world):
    changes_during = world.changes_during
    assert changes_during(list) == {}
    assert list(changes_during(world.switches[2].wipe)) == [2]
    (why,) = changes_during(lambda: world.switches[5].power(False)).values()
    assert "by the word of controller 2" in why
    assert changes_during(list) == {}  # that search knew of it from the start
    problems = changes_during(lambda: world.switches[2].block(SPARE.src.port))
    assert problems == dict.fromkeys([2, 3], f"has the link {SPARE}, blocked during the search")
    assert changes_during(list) == {} and list(world.view().blocked) == [SPARE]


def test_a_switch_of_ours_that_refuses_rules_is_incomplete(world):
    assert world.view().doubts[5].rules == Rules.SEEN
    world.switches[2].table.capacity = 1
    world.switches[2].wipe()
    world.switches[2].disconnect()
    world.run(3)
    assert (world.view().domain, world.view().doubts[2].rules) == ({1}, Rules.INCOMPLETE)


def test_a_search_waits_for_a_switch_that_is_being_given_its_rules(world):
    world.switches[2].latency = 0.02
    world.switches[2].power(True)
    assert world.until(lambda: world.ours.node._domain.in_state("installing"), 3)
    assert world.view().domain == {1, 2}


@pytest.mark.parametrize(
    ("then", "complete", "is_kept"),
    [
        (SILENT, True, True),
        (Verdict("inconclusive"), False, True),  # it may not have looked there
        (Verdict("inconclusive"), True, False),
        (Verdict("healthy", healthy=frozenset(KITE.links)), False, False),
    ],
)
def test_a_silence_is_timed_from_the_first_search_until_one_ends_it(world, then, complete, is_kept):
    world.views.on_verdict(SILENT, world.ours.monotonic() - 5, True)
    world.run(2)
    world.views.on_verdict(then, world.ours.monotonic(), complete)
    expected = {TO_THE_LEAF: pytest.approx(2, abs=0.1)} if is_kept else {}
    assert world.view().silent_for == expected


@pytest.mark.parametrize("end", ["a new plan", "nobody looks for long"])
def test_a_silence_that_may_have_been_broken_is_timed_afresh(world, end):
    world.views.on_verdict(SILENT, world.ours.monotonic(), True)
    if end == "a new plan":
        world.ours.call(world.ours.api.remove_link(SPARE.src))
    else:
        world.run(11)
    assert world.view().silent_for == {}


def test_a_new_silence_has_the_peers_asked_at_once(world, monkeypatch):
    monkeypatch.setattr(world.ours.node._context, "notify", (notices := []).append)
    world.views.on_verdict(SILENT, world.ours.monotonic(), True)
    assert ReportsWanted() in notices


def test_a_search_does_not_wait_for_a_switch_that_has_stopped_answering(world):
    world.switches[2].latency = 0.02
    world.switches[2].power(True)
    assert world.until(lambda: world.ours.node._domain.in_state("installing"), 3)
    world.switches[2].freeze()
    began = world.ours.monotonic()
    assert world.view().domain == {1} and world.ours.monotonic() - began < 0.7


def test_a_switch_on_which_we_are_a_slave_counts_as_foreign(world):
    world.switches[2].channels[0].is_slave = True
    world.switches[2].wipe()
    localize(world.ours)
    assert world.view().domain == {1} and world.view().doubts[2].rules < Rules.INCOMPLETE


def test_a_search_knows_of_the_links_that_are_down_or_failed(world):
    world.network.unplug(SPARE)
    localize(world.ours)
    assert set(world.view().down) == world.view().failed == {SPARE}
