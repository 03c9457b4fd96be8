"""Finding the links with no topology file, and checking the cables against one."""

import pytest

from diag_core.formats import link_from_json, topology_from_json
from diag_core.topology import Port
from mininet_topos.testbed import wait_for
from tests.end_to_end.checks import (
    ask,
    await_failed,
    await_healthy,
    between,
    blamed,
    events,
    links,
    start_all,
    start_peers,
    status,
)
from tests.networks import PAPER_DOMAINS

pytestmark = pytest.mark.ovs


def await_links(controller, expected):
    wait_for(lambda: set(links(controller)) == set(expected), "the topology", 30)


def about(controller, kind):
    return [link_from_json(event["link"]) for event in events(controller, kind)]


def test_cables_are_found_kept_when_they_fail_and_followed_when_they_move(network):
    bed = network("parallel", hosts=True)
    [controller] = start_all(bed, [None], topology=None)
    assert topology_from_json(ask(controller, "GET", "/diag/topology")).links == bed.topology.links
    await_healthy(controller)

    added = bed.plug(Port(1, 20), Port(3, 20))
    await_links(controller, bed.topology.links)
    await_healthy(controller)
    assert (about(controller, "link_added"), blamed(controller)) == ([added], [])

    moved = bed.move(Port(3, 20), Port(4, 20))
    await_links(controller, bed.topology.links)
    await_healthy(controller)
    assert (about(controller, "link_added")[1:], about(controller, "link_removed")) == (
        [moved],
        [added],
    )

    bed.cut(moved)
    await_failed(controller, moved)
    plan_id = status(controller)["plan_id"]
    controller.restart()
    assert controller.wait_ready()["plan_id"] == plan_id
    await_failed(controller, moved)

    ask(controller, "DELETE", "/diag/links/1/20")
    await_healthy(controller)
    assert moved not in links(controller)
    assert status(controller)["topology_source"] == "discovery"
    assert (
        bed.count_flows("0x52d1100000000000/0xfffffc0000000000")
        == (status(controller)["plan"]["rules"]["bidirectional"])
    )


def test_controllers_that_share_a_secret_discover_one_plan(network):
    bed = network()
    first, second, third = controllers = start_peers(bed, PAPER_DOMAINS, topology=None)
    for controller in controllers:
        await_links(controller, bed.topology.links)
    for controller in controllers:
        await_healthy(controller)
        assert blamed(controller) == []
    assert [peer["same_plan"] for peer in ask(first, "GET", "/diag/peers")["peers"]] == [True] * 2

    second.kill()
    third.kill()
    bed.plug(Port(1, 20), Port(2, 20))
    wait_for(lambda: any("not yet adopted" in w for w in status(first)["warnings"]), "the warning")
    bed.cut(between(bed, 4, 7))
    await_failed(first, between(bed, 4, 7))


def test_a_controller_with_another_secret_learns_nothing(network):
    bed = network("line,4")
    first, second = (
        bed.add_controller(domain, topology=None, secret=secret)
        for domain, secret in [({1, 2}, "one"), ({3, 4}, "other")]
    )
    first.settings["peers"] = second.url
    for controller in (first, second):
        bed.start(controller)
    for controller in (first, second):
        controller.wait_ready()
    assert set(links(first)) == {between(bed, 1, 2)}
    [peer] = ask(first, "GET", "/diag/peers")["peers"]
    assert "secret" in peer["error"]


def test_a_moved_cable_is_miswiring_where_a_file_says_otherwise(network):
    bed = network()
    [controller] = start_all(bed, [None])
    await_healthy(controller)
    plan_id, old = status(controller)["plan_id"], between(bed, 3, 4)
    moved = bed.move(old.dst, Port(7, 9))
    [report] = wait_for(lambda: status(controller)["miswiring"], "the report")
    assert report == {"found": moved.to_json(), "expected": [old.to_json()]}
    await_failed(controller, old)
    assert (status(controller)["plan_id"], about(controller, "miswiring")) == (plan_id, [moved])

    bed.move(Port(7, 9), old.dst)
    await_healthy(controller)
    assert status(controller)["miswiring"] == []
