import json
from types import SimpleNamespace

import pytest

from diag_core.control.events import MAX_EVENTS, EventLog
from diag_core.control.links.states import LinkStates
from diag_core.control.names import Names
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


def clock(time):
    return SimpleNamespace(time=lambda: time, monotonic=lambda: 0.0)


@pytest.fixture
def log():
    return EventLog(lambda: 1000.0, lambda notice: None, Names())


@pytest.fixture
def links(log):
    links = LinkStates(log, clock(1000.0))
    links.cover(LINKS)
    links.apply(verdict(), 0, 0, complete=True)
    return links


def types(log, after=1):
    """By default, those after the first search's one event."""
    return [event["type"] for event in log.after(after)]


def test_a_failure_is_announced_once_with_its_direction(links, log):
    assert links.apply(verdict(A, direction="src_to_dst"), 1, 1, complete=True)
    assert not links.apply(verdict(A, direction="src_to_dst"), 2, 2, complete=True)
    [event] = log.after(1)
    assert (event["link"]["src"], event["direction"]) == (A.dst.to_json(), "src_to_dst")
    assert links.status() == ("failed", None)
    links.apply(verdict(), 3, 3, complete=True)
    assert (types(log), links.status()[0]) == (["link_failed", "link_recovered"], "healthy")


def test_a_quick_search_neither_hides_links_nor_blurs_a_direction(links):
    links.apply(verdict(A), 1, 1, complete=True)
    links.apply(verdict(A, hidden=[B], direction="unknown"), 2, 2, complete=False)
    assert (links.describe(A)["direction"], links.state(B)) == ("both", "healthy")


def test_hidden_links_are_unknown_but_a_failed_one_stays_failed(links, log):
    links.apply(verdict(B), 1, 1, complete=True)
    links.apply(verdict(A, hidden=LINKS[1:]), 2, 2, complete=True)
    assert links.counts() == {"healthy": 0, "failed": 2, "lossy": 0, "unknown": 7}
    assert "when last seen" in links.describe(B)["reason"]
    assert types(log) == ["link_failed", "link_failed", "link_unobserved"]


def test_a_search_that_began_before_a_port_went_down_is_overruled(links):
    links.port_down(A, "its port is down", now=5)
    links.apply(verdict(), began=4, now=6, complete=True)
    assert links.state(A) == "failed"
    assert not links.agrees_with(verdict())
    links.port_up(A, now=7)
    links.apply(verdict(A), began=6, now=8, complete=True)
    assert links.state(A) == "unknown"
    links.apply(verdict(), began=9, now=9, complete=True)
    assert links.agrees_with(verdict())


def test_a_flapping_link_must_stay_well_for_longer_each_time(links, log):
    for second in range(0, 8, 2):
        links.apply(verdict(A), second, second, complete=True)
        links.apply(verdict(), second + 1, second + 1, complete=True)
    assert types(log) == [
        *["link_failed", "link_recovered"] * 2,
        "link_failed",
        "link_flapping",
    ]
    links.release(now=7 + 3.9)
    assert (links.state(A), links.describe(A)["flapping"]) == ("failed", True)
    links.release(now=7 + 4)
    assert (links.state(A), links.describe(A)["flapping"]) == ("healthy", False)
    links.apply(verdict(A), 100, 100, complete=True)
    links.apply(verdict(), 101, 101, complete=True)
    assert links.state(A) == "healthy"


def test_only_a_measurement_clears_a_lossy_link(links, log):
    links.measured({A: LOSSY, B: SOUND}, began=1)
    links.apply(verdict(), 2, 2, complete=True)
    assert (links.state(A), links.describe(A)["loss"]) == ("lossy", 0.05)
    links.measured({A: SOUND}, began=3)
    assert types(log) == ["link_lossy", "link_recovered"]


def test_a_cut_during_a_measurement_does_not_make_a_link_lossy(links):
    links.apply(verdict(A), 2, 2, complete=True)
    links.apply(verdict(), 3, 3, complete=True)
    links.measured({A: LOSSY}, began=1)
    assert links.state(A) == "healthy"


def test_a_measurement_does_not_vouch_for_a_link_that_was_hidden_meanwhile(links):
    links.apply(verdict(A, hidden=[B]), 2, 2, complete=True)
    links.measured({B: SOUND}, began=1)
    assert links.state(B) == "unknown"


def test_what_happens_under_maintenance_is_told_only_if_it_lasts(links, log):
    links.set_maintenance({A})
    links.apply(verdict(A), 1, 1, complete=True)
    links.apply(verdict(), 2, 2, complete=True)
    links.apply(verdict(A), 3, 3, complete=True)
    links.set_maintenance(set())
    assert types(log) == ["link_failed"]


def test_failures_and_maintenance_are_restored_but_health_is_not(links):
    links.apply(verdict(A, direction="src_to_dst"), 1, 1, complete=True)
    links.set_maintenance({B})
    later = EventLog(lambda: 2000.0, lambda notice: None, Names())
    restored = LinkStates(later, clock(2000.0))
    restored.restore(json.loads(json.dumps(links.to_json())), [])
    restored.cover(LINKS)
    assert restored.describe(A) == links.describe(A)
    assert (restored.state(B), restored.describe(B)["maintenance"]) == ("unknown", True)
    restored.apply(verdict(), 0, 0, complete=True)
    assert types(later, 0) == ["link_recovered", "link_observed"]


@pytest.mark.parametrize("prepared", [LINKS[1:], LINKS[2:], ()])
@pytest.mark.parametrize("is_outdated", [False, True])
def test_a_new_topology_keeps_what_happened_since_it_was_prepared(links, prepared, is_outdated):
    new = prepared if prepared == LINKS[1:] else LINKS[1:]
    links.prepare(prepared)
    if is_outdated:
        links.cover(LINKS[:-1])
    links.apply(verdict(A, B), 1, 1, complete=True)
    links.cover(new)
    assert (links.covers(A), links.in_state("failed")) == (False, [B])
    assert links.in_state("unknown") == list(LINKS[-1:]) * is_outdated
    assert sum(links.counts().values()) == len(new)
    assert [entry["state"] for entry in links.to_json()] == ["failed"]


def test_the_log_is_bounded_and_its_ids_go_on(log):
    for _ in range(MAX_EVENTS + 5):
        log.add("plan_changed", "again")
    assert len(log.after(0)) == MAX_EVENTS
    assert [event["id"] for event in log.after(MAX_EVENTS + 3)] == [1004, 1005]
