"""A disk that is full, hung or damaged loses no alarm, and makes no event id serve twice."""

import json

import pytest

from diag_core.control.event_filter import parse_event_filter
from tests.diag_core.control.rig import between, entry, is_healthy, started
from tests.networks import paper

PAPER = paper()
LINK, OTHER = between(PAPER, 4, 7), between(PAPER, 1, 2)


def served(controller, after=0):
    return controller.call(controller.api.events(after))


@pytest.mark.parametrize("clock_error", [0, -86400])
def test_a_reader_that_resumes_after_crashes_on_a_full_disk_misses_no_failure(clock_error):
    cluster, ours = started(PAPER)
    ours.folder.is_full, ours.clock_error = True, clock_error
    cursor = served(ours)[-1]["id"]
    for link in (LINK, OTHER, LINK):
        cluster.network.cut(link)
        cluster.run(3)
        news = served(ours, cursor)
        assert [e["link"] for e in news if e["type"] == "link_failed"] == [link.to_json()]
        cluster.network.heal(link)
        for number in range(30):  # more events than the next run has before its cut
            ours.call(ours.api.set_name(1, f"name {number}"))
        cursor = served(ours)[-1]["id"]
        ours.crash()
        ours.start()
        assert cluster.run_until(lambda: is_healthy(ours), 10, 0.1)


def test_a_hung_disk_is_reported_and_withholds_no_alarm():
    cluster, ours = started(PAPER)
    ours.folder.is_hung = True
    cluster.network.cut(LINK)
    cluster.run(0.5)
    asked_at = cluster.now
    assert served(ours)[-1]["type"] == "link_failed" and cluster.now - asked_at < 0.3
    [warning] = ours.call(ours.api.set_maintenance(OTHER.src, True))["warnings"]
    assert "not saved" in warning and cluster.now - asked_at < 4
    [error] = ours.api.status()["errors"]
    assert "the disk has not written state.json in 3 s" in error
    asked_at = cluster.now
    assert served(ours)[-1]["type"] == "maintenance_started" and cluster.now - asked_at < 0.02

    ours.folder.is_hung = False
    cluster.run(2)
    assert ours.api.status()["errors"] == []
    ours.crash()
    ours.start()
    assert (entry(ours, LINK)["state"], entry(ours, OTHER)["maintenance"]) == ("failed", True)


@pytest.fixture(scope="module")
def stopped():
    """A controller, and the files that it left with one link failed and one under maintenance."""
    cluster, ours = started(PAPER)
    cluster.network.cut(LINK)
    cluster.run(1)
    ours.call(ours.api.set_maintenance(OTHER.src, True))
    ours.crash()
    ours.switches.clear()
    return cluster, ours, dict(ours.folder.files)


def reopen(stopped, damage):
    cluster, ours, files = stopped
    state = json.loads(files["state.json"])
    damage(state)
    ours.crash()
    ours.folder.files = files | {"state.json": json.dumps(state).encode()}
    ours.start()
    cluster.run(1)
    [error] = ours.api.status()["errors"]
    assert "state.json is damaged" in error and "kept as state.json.damaged" in error
    return ours, json.loads(files["state.json"])["events"]


@pytest.mark.parametrize(
    "damage",
    [
        *({key: None} for key in ("id", "time", "type", "reason", "link", "note", "src_name")),
        *({"time": value} for value in ("noon", float("nan"), 1e300)),
        *({"link": value} for value in ("1:1-2:1", {"src": 1, "dst": 2}, {"src": {"dpid": 1}})),
        {"id": 1},
        {"dpid": [1]},
    ],
    ids=str,
)
def test_a_damaged_event_is_left_out_and_all_else_is_kept(stopped, damage):
    ours, events = reopen(stopped, lambda state: state["events"][-2].update(damage))
    kept = served(ours)
    assert kept[-1] == events[-1] and len(kept) == len(events) - 1
    assert list(filter(parse_event_filter("dpid=1&since=5").matches, kept))[-1] == events[-1]
    assert (entry(ours, LINK)["state"], entry(ours, OTHER)["maintenance"]) == ("failed", True)


@pytest.mark.parametrize(
    "part", ["history", "operator", "cabling", "foreign", "kept_plans", "webhook_done"]
)
def test_a_damaged_part_loses_no_other(stopped, part):
    ours, events = reopen(stopped, lambda state: state.update({part: [[7]]}))
    assert served(ours)[: len(events)] == events
    assert entry(ours, LINK)["state"] == "failed"
