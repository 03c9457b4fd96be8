"""The monitor notices failures and repairs by itself."""

import time

import pytest

from mininet_topos.testbed import wait_for
from tests.end_to_end.checks import (
    arc_of,
    ask,
    await_failed,
    await_healthy,
    between,
    blamed,
    events,
    links,
    start_all,
    status,
)

pytestmark = pytest.mark.ovs


def test_a_known_failure_hides_neither_the_next_nor_its_own_repair(watched):
    bed, controller = watched
    first, second = between(bed, 1, 2), between(bed, 6, 7)
    bed.cut(first)
    await_failed(controller, first)
    bed.cut(second.arcs[1])
    await_failed(controller, first, second)
    entry = links(controller)[second]
    assert (arc_of(entry), entry["direction"]) == (second.arcs[1], "src_to_dst")
    bed.heal(first)
    await_failed(controller, second)
    bed.heal(second)
    await_healthy(controller)
    kinds = [event["type"] for event in events(controller, "link_failed", "link_recovered")]
    assert kinds == ["link_failed"] * 2 + ["link_recovered"] * 2


def test_a_port_down_message_is_used_with_no_probe(network):
    bed = network()
    [controller] = start_all(bed, [None], monitor_interval=0)
    link = between(bed, 3, 4)
    bed.cut_carrier(link)
    await_failed(controller, link)
    assert "reports port" in links(controller)[link]["reason"]
    assert status(controller)["counters"]["probes_sent"] == 0


def test_flapping_is_damped_and_ends_in_the_right_state(watched):
    bed, controller = watched
    link = between(bed, 3, 6)
    for _ in range(2):
        bed.cut_carrier(link)
        await_failed(controller, link)
        bed.heal(link)
        await_healthy(controller)
    bed.cut_carrier(link)
    await_failed(controller, link)
    bed.heal(link)
    wait_for(lambda: "flapping" in links(controller)[link]["reason"], "the hold")
    assert links(controller)[link]["state"] == "failed"
    await_healthy(controller)
    assert blamed(controller) == [link] * 3
    assert len(events(controller, "link_flapping")) == 1


def test_a_link_under_maintenance_is_watched_in_silence(watched):
    bed, controller = watched
    link = between(bed, 2, 5)
    path = f"/diag/links/{link.dst.dpid}/{link.dst.port}/maintenance"
    assert ask(controller, "PUT", path)["maintenance"]
    bed.cut(link)
    await_failed(controller, link)
    assert (blamed(controller), status(controller)["status"]) == ([], "healthy")
    ask(controller, "DELETE", path)
    assert (blamed(controller), status(controller)["status"]) == ([link], "failed")


def test_a_failure_and_its_history_outlive_the_controller(watched):
    bed, controller = watched
    link = between(bed, 4, 7)
    bed.cut(link)
    await_failed(controller, link)
    before = events(controller)
    controller.restart()
    controller.wait_ready()
    assert events(controller)[: len(before)] == before
    await_failed(controller, link)
    bed.heal(link)
    await_healthy(controller)
    assert (blamed(controller), len(events(controller, "link_recovered"))) == ([link], 1)


def test_purging_removes_our_rules_alone_and_raises_no_alarm(watched):
    bed, controller = watched
    bed.add_flows(1, ["cookie=0x7,priority=5,ip,actions=drop"])
    assert ask(controller, "DELETE", "/diag/rules")["switches"] == [1, 2, 3, 4, 5, 6, 7]
    time.sleep(1.5)
    assert bed.count_flows() == 1
    assert status(controller)["status"] == "inconclusive"
    ask(controller, "PUT", "/diag/rules")
    await_healthy(controller)
    assert blamed(controller) == events(controller, "rules_repaired") == []


def test_a_port_that_never_stops_flapping_does_not_keep_a_cut_beside_it_unnamed(watched):
    bed, controller = watched
    flapping, cut = between(bed, 2, 5), between(bed, 2, 3)
    bed.cut(cut)

    def flap_and_look():
        bed.cut_carrier(flapping)
        bed.heal(flapping)
        return cut in blamed(controller)

    wait_for(flap_and_look, "the cut to be named")
    assert set(blamed(controller)) <= {cut, flapping}
