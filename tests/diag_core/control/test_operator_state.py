import json

import pytest

from diag_core.control.api import NotFound
from diag_core.control.events import log_line
from diag_core.errors import InputError
from tests.diag_core.control.rig import (
    KITE,
    TO_THE_LEAF,
    between,
    blamed,
    entry,
    events,
    is_healthy,
    localize,
    started,
)
from tests.simulation.cluster import Cluster

LINK = between(KITE, 1, 2)


def mark(controller, where, on=True, **terms):
    return controller.call(controller.api.set_maintenance(where, on, **terms))


def marked(controller):
    return [link for link in KITE.links if entry(controller, link)["maintenance"]]


def restart(cluster, controller, pause=0):
    controller.crash()
    cluster.run(pause)
    controller.start()
    cluster.run(3)


def test_maintenance_ends_on_time_and_a_failure_that_outlasts_it_is_told():
    cluster, controller = started(KITE)
    answer = mark(controller, LINK.dst, seconds=10, note="new optics")
    assert answer["maintenance_until"] == pytest.approx(controller.time() + 10, abs=0.1)
    cluster.network.cut(LINK)
    restart(cluster, controller, pause=2)
    assert entry(controller, LINK)["maintenance_note"] == "new optics"
    assert (blamed(controller), controller.api.status()["status"]) == ([], "healthy")
    verdict = localize(controller)
    assert (verdict["status"], verdict["failed_links"][0]["maintenance"]) == ("failed", True)
    cluster.run(6)
    [ended] = events(controller, "maintenance_ended")
    assert ended["time"] == pytest.approx(answer["maintenance_until"], abs=0.01)
    assert (ended["reason"], blamed(controller)) == ("its time ran out", [LINK])
    assert "maintenance_note" not in entry(controller, LINK)


def test_maintenance_that_ran_out_while_the_controller_was_stopped_ends_at_the_start():
    cluster, controller = started(KITE)
    mark(controller, LINK.src, seconds=5)
    restart(cluster, controller, pause=60)
    assert (marked(controller), len(events(controller, "maintenance_ended"))) == ([], 1)


def test_a_second_request_replaces_the_terms():
    cluster, controller = started(KITE)
    mark(controller, LINK.src, seconds=1, note="first")
    mark(controller, LINK.src)
    mark(controller, LINK.dst)
    cluster.run(3)
    assert {"maintenance_until", "maintenance_note"}.isdisjoint(entry(controller, LINK))
    assert (marked(controller), len(events(controller, "maintenance_started"))) == ([LINK], 2)


def test_a_switch_and_a_link_are_under_maintenance_apart_from_each_other():
    cluster, controller = started(KITE)
    assert len(mark(controller, 4, note="firmware")["links"]) == 2
    mark(controller, TO_THE_LEAF.src, seconds=100)
    assert entry(controller, TO_THE_LEAF)["maintenance_dpid"] == 4
    for link in marked(controller):
        cluster.network.cut(link)
    cluster.run(2)
    assert blamed(controller) == events(controller, "switch_suspect") == []
    suspects = controller.api.link_summary(10)["suspects"]
    assert suspects == [{"dpid": dpid, "maintenance": True} for dpid in (4, 5)]
    mark(controller, 4, on=False)
    assert (marked(controller), blamed(controller)) == ([TO_THE_LEAF], [between(KITE, 3, 4)])
    assert [each["maintenance"] for each in controller.api.link_summary(10)["suspects"]] == [
        False,
        True,
    ]


def test_maintenance_leaves_the_topology_with_its_link():
    _, controller = started(KITE)
    mark(controller, TO_THE_LEAF.src)
    mark(controller, 5)
    mark(controller, LINK.src)
    controller.call(controller.api.remove_link(TO_THE_LEAF.src))
    controller.call(controller.api.put_topology(json.dumps(KITE.to_json()).encode()))
    assert marked(controller) == [LINK]


@pytest.mark.parametrize(
    "terms",
    [
        *({"seconds": each} for each in (0, -1, "60", True, float("nan"), 10**400)),
        *({"note": each} for each in (5, "x" * 501, "\ud800")),
    ],
    ids=lambda terms: ascii(terms)[:20],
)
def test_wrong_terms_change_nothing(terms):
    _, controller = started(KITE)
    with pytest.raises(InputError, match=next(iter(terms))):
        mark(controller, LINK.src, **terms)
    assert marked(controller) == []


def test_a_name_shows_everywhere_and_outlasts_a_restart_and_a_new_discovery():
    cluster, controller = started(KITE)
    plan_id = controller.api.status()["plan_id"]
    controller.call(controller.api.set_name(2, "Oslo"))
    assert controller.api.status()["plan_id"] == plan_id
    restart(cluster, controller)
    controller.call(controller.api.forget_topology())
    assert cluster.run_until(lambda: is_healthy(controller), 30, 0.1)
    cluster.network.cut(LINK)
    cluster.run(1)
    [event] = events(controller, "link_failed")
    assert event["link"] == LINK.to_json()
    assert "to Oslo " in log_line(event)
    assert (
        entry(controller, LINK)["dst_name"] == controller.api.topology().switches[1].name == "Oslo"
    )
    controller.call(controller.api.set_name(2, None))
    assert "dst_name" not in entry(controller, LINK)


def test_only_a_known_switch_takes_a_name_or_maintenance_and_a_name_is_one_line():
    _, controller = started(KITE)
    for request in (controller.api.set_name(99, "x"), controller.api.set_maintenance(99, True)):
        with pytest.raises(NotFound, match="switch 99"):
            controller.call(request)
    for name in ("", " ", "a\nb", "\x1b[31m", "x" * 81, 7):
        with pytest.raises(InputError, match="a name is"):
            controller.call(controller.api.set_name(1, name))


def test_with_no_switch_the_status_says_so_with_a_plan_or_without():
    for discovers in (True, False):
        cluster = Cluster(KITE)
        controller = cluster.add(discovers=discovers)
        controller.switches.clear()
        cluster.run(3)
        assert "no switch is connected; point the switches" in controller.api.status()["reason"]


def test_a_note_cannot_forge_a_line_of_the_log():
    _, controller = started(KITE)
    mark(controller, 3, note="a\nb")
    [event] = events(controller, "maintenance_started")
    assert log_line(event) == "maintenance_started 3: the operator said so (a\\nb)"
