import json

import pytest

from diag_core.monitor.history import MAX_EVENTS, History
from diag_core.monitor.ledger import Ledger
from diag_core.search.loss import Loss
from diag_core.search.measure import Reading
from diag_core.verdict import Failure, Verdict
from tests.networks import paper

LINKS = paper().links
A, B = LINKS[:2]
LOSSY = Reading("lossy", Loss(0.05, 0.04, 0.06), 0.001, 800)
SOUND = Reading("healthy", Loss(0.0, 0.0, 0.01), 0.001, 200)


def verdict(*failed, hidden=(), direction="both"):
    return Verdict(
        "failed" if failed else "healthy",
        failures=tuple(Failure(link.arcs[1], direction, "probes stop") for link in failed),
        healthy=frozenset(LINKS) - {*failed, *hidden},
        unobserved=tuple(hidden),
    )


@pytest.fixture
def history():
    return History(lambda: 1000.0)


@pytest.fixture
def ledger(history):
    ledger = Ledger(history)
    ledger.cover(LINKS)
    ledger.apply(verdict(), 0, 0, complete=True)
    history.events.clear()
    return ledger


def types(history):
    return [event["type"] for event in history.events]


def test_a_failure_is_announced_once_with_its_direction(ledger, history):
    assert ledger.apply(verdict(A, direction="src_to_dst"), 1, 1, complete=True)
    assert not ledger.apply(verdict(A, direction="src_to_dst"), 2, 2, complete=True)
    [event] = history.events
    assert (event["link"]["src"], event["direction"]) == (A.dst.to_json(), "src_to_dst")
    assert ledger.status() == ("failed", None)
    ledger.apply(verdict(), 3, 3, complete=True)
    assert (types(history), ledger.status()[0]) == (["link_failed", "link_recovered"], "healthy")


def test_a_quick_search_neither_hides_links_nor_blurs_a_direction(ledger):
    ledger.apply(verdict(A), 1, 1, complete=True)
    ledger.apply(verdict(A, hidden=[B], direction="unknown"), 2, 2, complete=False)
    assert (ledger.describe(A)["direction"], ledger.state(B)) == ("both", "healthy")


def test_hidden_links_are_unknown_but_a_failed_one_stays_failed(ledger, history):
    ledger.apply(verdict(B), 1, 1, complete=True)
    ledger.apply(verdict(A, hidden=LINKS[1:]), 2, 2, complete=True)
    assert ledger.counts() == {"healthy": 0, "failed": 2, "lossy": 0, "unknown": 7}
    assert "when last seen" in ledger.describe(B)["reason"]
    assert types(history) == ["link_failed", "link_failed", "link_unobserved"]


def test_a_search_that_began_before_a_port_went_down_is_overruled(ledger):
    ledger.port_down(A, "its port is down", now=5)
    ledger.apply(verdict(), began=4, now=6, complete=True)
    assert ledger.state(A) == "failed"
    assert not ledger.agrees_with(verdict())
    ledger.port_up(A, now=7)
    ledger.apply(verdict(A), began=6, now=8, complete=True)
    assert ledger.state(A) == "unknown"
    ledger.apply(verdict(), began=9, now=9, complete=True)
    assert ledger.agrees_with(verdict())


def test_a_flapping_link_must_stay_well_for_longer_each_time(ledger, history):
    for second in range(0, 8, 2):
        ledger.apply(verdict(A), second, second, complete=True)
        ledger.apply(verdict(), second + 1, second + 1, complete=True)
    assert types(history) == [
        *["link_failed", "link_recovered"] * 2,
        "link_failed",
        "link_flapping",
    ]
    ledger.release(now=7 + 3.9)
    assert (ledger.state(A), ledger.describe(A)["flapping"]) == ("failed", True)
    ledger.release(now=7 + 4)
    assert (ledger.state(A), ledger.describe(A)["flapping"]) == ("healthy", False)
    ledger.apply(verdict(A), 100, 100, complete=True)
    ledger.apply(verdict(), 101, 101, complete=True)
    assert ledger.state(A) == "healthy"


def test_only_a_measurement_clears_a_lossy_link(ledger, history):
    ledger.measured({A: LOSSY, B: SOUND}, began=1)
    ledger.apply(verdict(), 2, 2, complete=True)
    assert (ledger.state(A), ledger.describe(A)["loss"]) == ("lossy", 0.05)
    ledger.measured({A: SOUND}, began=3)
    assert types(history) == ["link_lossy", "link_recovered"]


def test_a_cut_during_a_measurement_does_not_make_a_link_lossy(ledger):
    ledger.apply(verdict(A), 2, 2, complete=True)
    ledger.apply(verdict(), 3, 3, complete=True)
    ledger.measured({A: LOSSY}, began=1)
    assert ledger.state(A) == "healthy"


def test_a_measurement_does_not_vouch_for_a_link_that_was_hidden_meanwhile(ledger):
    ledger.apply(verdict(A, hidden=[B]), 2, 2, complete=True)
    ledger.measured({B: SOUND}, began=1)
    assert ledger.state(B) == "unknown"


def test_what_happens_under_maintenance_is_told_only_if_it_lasts(ledger, history):
    ledger.set_maintenance(A, True)
    ledger.apply(verdict(A), 1, 1, complete=True)
    ledger.apply(verdict(), 2, 2, complete=True)
    ledger.apply(verdict(A), 3, 3, complete=True)
    ledger.set_maintenance(A, False)
    assert types(history) == ["maintenance_started", "maintenance_ended", "link_failed"]


def test_failures_and_maintenance_are_restored_but_health_is_not(ledger):
    ledger.apply(verdict(A, direction="src_to_dst"), 1, 1, complete=True)
    ledger.set_maintenance(B, True)
    later = History(lambda: 2000.0)
    restored = Ledger(later)
    restored.restore(json.loads(json.dumps(ledger.to_json())))
    restored.cover(LINKS)
    assert restored.describe(A) == ledger.describe(A)
    assert (restored.state(B), restored.describe(B)["maintenance"]) == ("unknown", True)
    restored.apply(verdict(), 0, 0, complete=True)
    assert types(later) == ["link_recovered", "link_observed"]


def test_the_history_is_bounded_and_its_ids_go_on(history):
    for _ in range(MAX_EVENTS + 5):
        history.add("plan_changed", "again")
    assert len(history.events) == MAX_EVENTS
    assert [event["id"] for event in history.after(MAX_EVENTS + 3)] == [1004, 1005]
