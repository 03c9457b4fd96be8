"""Discovery on networks that have more than plain cables."""

import json

import pytest

from diag_core.discovery.exclusion import parse_patterns
from diag_core.topology import Link, Port
from tests.diag_core.control.rig import KITE, TO_THE_LEAF, between, blamed, events, is_healthy
from tests.simulation.cluster import Cluster, url_of

HUB = Port(1, 9), Port(3, 9), Port(5, 9)


def planned(controller):
    return set(controller.api.plan().topology.links) if controller.api.status()["plan_id"] else None


def warnings(controller):
    return " ".join(controller.api.status()["warnings"])


def discover(cluster, *domains, links=KITE.links, **settings):
    if domains:
        settings |= {"peers": tuple(url_of(n + 1) for n in range(len(domains))), "secret": "s"}
    controllers = [cluster.add(domain, True, **settings) for domain in domains or [None]]
    await_links(cluster, controllers, links)
    return controllers


def await_links(cluster, controllers, links, limit=15):
    def is_right():
        return all(planned(each) == set(links) and is_healthy(each) for each in controllers)

    assert cluster.run_until(is_right, limit, 0.25), [planned(each) for each in controllers]


@pytest.fixture
def cluster():
    cluster = Cluster(KITE)
    yield cluster
    assert not any(each.faults for each in cluster.controllers)


@pytest.mark.parametrize("domains", [(), ([1, 2], [3, 4], [5])])
@pytest.mark.parametrize("hub", [HUB, (*HUB, Port(2, 9)), (Port(1, 8), Port(1, 9), Port(5, 9))])
def test_a_hub_is_told_once_and_leaves_the_plan_still(cluster, domains, hub):
    controllers = discover(cluster, *domains)
    since = cluster.now
    cluster.network.join(*hub)
    cluster.run(70)
    assert "share one segment" in warnings(controllers[0])
    assert len(events(controllers[0], "shared_segment")) == 1
    for controller in controllers:
        kinds = {event["type"] for at, event in controller.events if at > since}
        assert kinds <= {"shared_segment"}


def test_a_hub_that_loses_frames_stays_a_hub(cluster):
    [controller] = discover(cluster)
    cluster.network.join(*HUB)
    cluster.run(2)
    cluster.network.join(*HUB[:2])
    cluster.run(10)
    cluster.network.join(*HUB)
    cluster.run(5)
    assert (len(events(controller, "shared_segment")), events(controller, "link_added")) == (1, [])


@pytest.mark.parametrize("is_seen, limit", [(True, 5), (False, 70)])
def test_a_bridge_is_a_link_while_only_two_ports_are_on_it(cluster, is_seen, limit):
    links = [*KITE.links, Link(*HUB[:2])]
    cluster.network.join(*HUB[:2])
    [controller] = discover(cluster, links=links)
    cluster.network.join(*HUB)
    await_links(cluster, [controller], KITE.links)

    cluster.network.join(*HUB[:2])
    cluster.network.join(HUB[2])
    if is_seen:
        cluster.network.switches[5].set_port(9, False)
    await_links(cluster, [controller], links, limit)
    assert not blamed(controller) and not warnings(controller)


def test_a_hub_is_no_miswiring(cluster):
    controller = cluster.add()
    cluster.network.join(*between(KITE, 1, 2), Port(5, 9))
    cluster.run(70)
    assert is_healthy(controller) and not events(controller, "miswiring")
    assert len(events(controller, "shared_segment")) == 1


@pytest.mark.parametrize("discovers", [True, False])
def test_a_looped_cable_is_told_once_and_until_it_is_gone(cluster, discovers):
    controller = cluster.add(None, discovers)
    cluster.network.join(Port(2, 8), Port(2, 9))
    cluster.run(70)
    [event] = events(controller, "cable_looped")
    assert "port 8 of switch 2 is looped back to its port 9" in event["reason"]
    assert (warnings(controller), planned(controller)) == (event["reason"], set(KITE.links))
    cluster.network.switches[2].set_port(8, False)
    cluster.run(1)
    assert not warnings(controller)


def test_every_port_is_tried_within_30_s_and_the_ticks_keep_their_pace(cluster):
    for number in range(10, 130):
        for switch in cluster.network.switches.values():
            switch.set_port(number, True)
    [controller] = discover(cluster)
    links = [*KITE.links]
    for number in (129, 10, 70):
        links.append(Link(Port(4, number), Port(5, number)))
        cluster.network.join(*links[-1])
        await_links(cluster, [controller], links, 25)

    cluster.run(5)
    before = controller.api.status()["counters"]
    cluster.run(20)
    after = controller.api.status()["counters"]
    assert after["discovery_frames"] - before["discovery_frames"] == pytest.approx(600, abs=30)
    assert after["probes_sent"] - before["probes_sent"] >= 18 * 20


@pytest.mark.parametrize("secret", ["", "shared"])
def test_another_controller_that_floods_starts_no_storm(cluster, secret):
    for switch in cluster.network.switches.values():
        switch.is_flooded = True
    controller = cluster.add(None, True, secret=secret)
    for _ in range(80):
        before = cluster.network.frames_sent
        cluster.run(0.1)
        assert cluster.network.frames_sent - before < 400
    assert planned(controller) == set(KITE.links) and is_healthy(controller)
    assert not warnings(controller)


@pytest.mark.parametrize("by_put", [False, True])
def test_a_switch_goes_with_its_last_link(cluster, by_put):
    [controller] = discover(cluster)
    cluster.network.cut(TO_THE_LEAF)
    cluster.run(1)
    document = controller.api.plan().topology.to_json()
    document["links"].remove(TO_THE_LEAF.to_json())
    document["switches"] = [{"dpid": dpid} for dpid in range(1, 6)]
    api = controller.api
    controller.call(
        api.put_topology(json.dumps(document).encode())
        if by_put
        else api.remove_link(TO_THE_LEAF.src)
    )
    assert [switch.dpid for switch in api.plan().topology.switches] == [1, 2, 3, 4]
    assert api.status()["topology_source"] == "discovery"


@pytest.mark.parametrize("why", ["blocked", "refused"])
def test_a_port_that_cannot_be_tried_is_named_until_it_can(cluster, why):
    switch, port = cluster.network.switches[4], TO_THE_LEAF.src.port
    (switch.block if why == "blocked" else switch.refused_ports.add)(port)
    [controller] = discover(cluster, links=KITE.links[:-1])
    assert f"discovery cannot try {TO_THE_LEAF.src} (" in warnings(controller)
    assert why in warnings(controller)
    switch.block(port, False)
    switch.refused_ports.clear()
    await_links(cluster, [controller], KITE.links)
    assert not warnings(controller)


@pytest.mark.parametrize("pattern", ["4:2", "4:2-9", "5:*", "s4-eth2", "*:s5-*"])
def test_an_excluded_port_sends_nothing_and_loses_its_link(cluster, pattern):
    [controller] = discover(cluster)
    controller.crash()
    excluded = parse_patterns(pattern)
    controller.settings = type(controller.settings)(discovery_exclude=excluded)
    controller.start()
    await_links(cluster, [controller], KITE.links[:-1])
    before = controller.api.status()["counters"]["discovery_frames"]
    cluster.run(10)
    # Only the other end's patrol, which gets no answer.
    assert controller.api.status()["counters"]["discovery_frames"] - before <= 11
    assert planned(controller) == set(KITE.links[:-1])
