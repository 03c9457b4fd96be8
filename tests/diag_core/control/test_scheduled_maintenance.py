import pytest

from diag_core.errors import InputError
from tests.diag_core.control.etcd_rig import SPARE, marked, trio
from tests.diag_core.control.rig import KITE, TO_THE_LEAF, between, blamed, entry, started

LINK = between(KITE, 1, 2)


def mark(controller, where, on=True, **terms):
    return controller.call(controller.api.set_maintenance(where, on, **terms))


def told(controller):
    kinds = (event["type"].partition("_") for _, event in controller.events)
    return [what for family, _, what in kinds if family == "maintenance"]


def scheduled(controller, link=LINK):
    return [each["at"] for each in entry(controller, link).get("maintenance_scheduled", ())]


def test_alarms_are_silent_in_the_window_and_only_then():
    cluster, controller = started(KITE)
    at = int(controller.time()) + 6
    answer = mark(controller, LINK.src, at=at, seconds=4, note="new optics")
    assert answer["maintenance_scheduled"] == [{"at": at, "until": at + 4, "note": "new optics"}]
    cluster.network.cut(LINK)
    cluster.run(1)
    cluster.network.heal(LINK)
    assert (blamed(controller), marked(controller)) == ([LINK], set())
    cluster.run(at + 0.1 - controller.time())
    assert (entry(controller, LINK)["maintenance_note"], scheduled(controller)) == (
        "new optics",
        [],
    )
    cluster.network.cut(LINK)
    cluster.run(3.5)
    assert blamed(controller) == [LINK]
    cluster.run(1)
    assert blamed(controller) == [LINK, LINK]
    assert told(controller) == ["scheduled", "started", "ended"]


@pytest.mark.parametrize(
    ("pause", "links", "events"),
    [(1, 0, ["scheduled"]), (150, 2, ["scheduled", "started"]), (300, 0, ["scheduled"])],
    ids=["before it", "into it", "past it"],
)
def test_a_window_holds_across_a_stop(pause, links, events):
    cluster, controller = started(KITE)
    mark(controller, 4, at=controller.time() + 100, seconds=100)
    for seconds in (pause, 0):
        controller.crash()
        cluster.run(seconds)
        controller.start()
        cluster.run(2)
        assert (len(marked(controller)), told(controller)) == (links, events)
        assert len(scheduled(controller, TO_THE_LEAF)) == (pause < 100)


def test_what_is_under_way_and_what_is_scheduled_leave_each_other_alone():
    cluster, controller = started(KITE)
    soon, later, last = (int(controller.time()) + delay for delay in (2, 1000, 2000))
    mark(controller, LINK.src, at=soon)
    cluster.run(3)
    for at in (last, later, later + 1):
        mark(controller, LINK.src, at=at, seconds=60)
    mark(controller, LINK.dst, False, at=later + 1)
    assert (marked(controller), scheduled(controller)) == ({LINK}, [later, last])
    mark(controller, LINK.src, seconds=1)  # it replaces the terms of the window that has begun
    cluster.run(2)
    assert (marked(controller), scheduled(controller)) == (set(), [later, last])
    mark(controller, LINK.src)
    mark(controller, LINK.src, False)
    assert (marked(controller), scheduled(controller)) == (set(), [later, last])
    mark(controller, LINK.src, False)
    assert (scheduled(controller), told(controller).count("cancelled")) == ([], 3)


def test_a_window_leaves_the_topology_with_its_link():
    _, controller = started(KITE)
    mark(controller, TO_THE_LEAF.src, at=controller.time() + 100)
    controller.call(controller.api.remove_link(TO_THE_LEAF.src))
    assert told(controller) == ["scheduled", "cancelled"]


def test_a_start_in_the_past_holds_only_for_what_is_left_of_the_window():
    _, controller = started(KITE)
    now = int(controller.time())
    for terms in (
        *({"at": at} for at in (now - 3600, now + 4e7, "soon", True, [], float("nan"), 10**400)),
        {"at": now - 3600, "seconds": 60},
    ):
        with pytest.raises(InputError, match="at is"):
            mark(controller, LINK.src, **terms)
    with pytest.raises(InputError, match="no maintenance is scheduled"):
        mark(controller, LINK.src, False, at=now + 60)
    assert told(controller) == []
    assert mark(controller, LINK.src, at=now - 60, seconds=100)["maintenance_until"] == now + 40


def test_with_etcd_a_window_begins_and_ends_on_all_though_its_author_has_died():
    cluster, first, *others = trio()
    mark(first, SPARE[0].src, at=first.time() + 4, seconds=3)
    first.crash()
    for seconds, links in ((2, set()), (3, {SPARE[0]}), (3, set())):
        cluster.run(seconds)
        assert [marked(each) for each in others] == [links, links]
    assert [told(each) for each in others] == [["scheduled", "started", "ended"]] * 2
