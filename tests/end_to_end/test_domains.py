"""Several controllers, dead controllers, roles, and plans that differ."""

import random
import time
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import pytest

from mininet_topos.testbed import wait_for
from tests.end_to_end.checks import (
    ask,
    await_failed,
    await_healthy,
    between,
    blamed,
    events,
    in_state,
    links,
    localize,
    named,
    start_all,
    start_peers,
    status,
    verify,
)
from tests.networks import PAPER_DOMAINS

pytestmark = pytest.mark.ovs

ONE_AND_THE_REST = [{1}, {2, 3, 4, 5, 6, 7}]


@pytest.mark.parametrize("domains", [PAPER_DOMAINS[::-1], ONE_AND_THE_REST])
def test_controllers_agree_and_the_last_one_alive_names_every_cut(network, domains):
    bed = network()
    survivor, *others = controllers = start_all(bed, domains)
    assert len({status(each)["plan_id"] for each in controllers}) == 1
    await_healthy(survivor)
    link = between(bed, 2, 3)
    bed.cut(link)
    with ThreadPoolExecutor() as pool:
        assert list(map(named, pool.map(localize, controllers))) == [{link}] * len(controllers)
    bed.heal(link)

    for each in others:
        each.kill()
    for link in bed.topology.links:
        bed.cut(link)
        assert named(localize(survivor)) == {link}
        await_failed(survivor, link)
        bed.heal(link)
        assert verify(survivor)["status"] == "healthy"


def test_the_monitor_names_a_bridge_in_a_dead_domain(network):
    bed = network("line,4")
    survivor, other = start_all(bed, [{1}, {2, 3, 4}])
    await_healthy(survivor)
    other.kill()
    bed.cut(between(bed, 2, 3))
    await_failed(survivor, between(bed, 2, 3))
    assert in_state(survivor, "unknown") == {between(bed, 3, 4)}
    bed.heal_all()
    await_healthy(survivor)


def test_source_routing_names_every_cut_that_touches_the_reachable_network(network):
    bed = network("abilene")
    first, *rest = bed.wiring.dpids
    survivor, other = start_all(bed, [{first}, rest], exhaustive=True, monitor_interval=0)
    assert verify(survivor)["status"] == "healthy"
    other.kill()
    rng = random.Random(5)
    for count in range(1, 9):
        cuts = set(rng.sample(bed.topology.links, count))
        graph = nx.Graph([(k.src.dpid, k.dst.dpid) for k in set(bed.topology.links) - cuts])
        graph.add_node(first)
        reachable = nx.node_connected_component(graph, first)
        for link in cuts:
            bed.cut(link)
        answer = localize(survivor, strategy="exhaustive")
        assert named(answer) == {k for k in cuts if {k.src.dpid, k.dst.dpid} & reachable}
        bed.heal_all()


def test_routes_too_long_for_the_mtu_fall_back_on_the_ring(network):
    bed = network("line,70")
    dpids = bed.wiring.dpids
    settings = {"exhaustive": True, "monitor_interval": 0, "mtu": 576}
    survivor, other = start_all(bed, [dpids[:1], dpids[1:]], **settings)
    assert verify(survivor)["status"] == "healthy"
    other.kill()
    bed.cut(between(bed, 69, 70))
    assert named(localize(survivor, strategy="exhaustive")) == {between(bed, 69, 70)}


def test_a_slave_is_inconclusive_until_it_is_promoted(network):
    bed = network("ring,3")
    [controller] = start_all(
        bed, [None], apps=["ryu_apps/diagnoser.py", "tests/end_to_end/roles.py"]
    )
    await_healthy(controller)
    wish = bed.folder / "role"

    wish.write_text("SLAVE")
    wait_for(lambda: status(controller)["domain"] == [], "the demotion")
    answer = localize(controller)
    assert (answer["status"], answer["failed_links"]) == ("inconclusive", [])
    assert "slave" in answer["reason"]

    wish.write_text("MASTER")
    controller.wait_ready()
    assert verify(controller)["status"] == "healthy"
    assert blamed(controller) == []


def test_a_master_demoted_by_another_controller_is_inconclusive(network):
    bed = network("ring,3")
    apps = ["ryu_apps/diagnoser.py", "tests/end_to_end/roles.py"]
    (bed.folder / "role").write_text("MASTER")
    [first] = start_all(bed, [None], apps=apps, monitor_interval=0)
    assert verify(first)["status"] == "healthy"
    [second] = start_all(bed, [None], apps=apps, monitor_interval=0)
    wait_for(lambda: len(events(second, "switch_connected")) == 3, "the rival")
    wait_for(lambda: verify(first)["status"] == "inconclusive", "the demotion")
    assert verify(second)["status"] == "healthy"
    assert blamed(first) == []


def test_switches_that_never_had_our_plan_raise_no_alarm(network):
    bed = network()
    ours = bed.start_controller({1, 2, 5})
    other = bed.start_controller({3, 4, 6, 7}, mode="asymmetric")
    for controller in (ours, other):
        controller.wait_ready()
    answer = localize(ours)
    assert answer["status"] != "healthy"
    assert "may never have had this plan's rules" in answer["reason"]
    assert in_state(ours, "healthy") <= {between(bed, *pair) for pair in [(1, 2), (1, 5), (2, 5)]}

    ask(other, "PUT", "/diag/plan", ask(ours, "GET", "/diag/plan"))
    for controller in (ours, other):
        await_healthy(controller)
        assert blamed(controller) == []


def test_a_plan_is_handed_round_with_no_alarm_and_the_old_rules_then_go(network):
    bed = network()
    first, second = controllers = start_all(bed, ONE_AND_THE_REST)
    for controller in controllers:
        await_healthy(controller)
    old = status(first)["cookies"]["ring"]
    smaller = {"links": [k.to_json() for k in bed.topology.links if k != between(bed, 2, 5)]}
    ask(first, "PUT", "/diag/topology", smaller)
    time.sleep(1.5)
    assert bed.count_flows(old) == 40
    assert verify(second)["status"] == "healthy"

    ask(second, "PUT", "/diag/plan", first.get("/diag/plan"))
    wait_for(lambda: bed.count_flows(old) == 0, "the old rules to go")
    for controller in controllers:
        await_healthy(controller)
        assert blamed(controller) == []


def test_peers_tell_of_their_plans_and_of_a_restarting_switch(network):
    bed = network("line,3")
    first, second = start_peers(bed, [{1}, {2, 3}])
    await_healthy(first)
    [peer] = ask(first, "GET", "/diag/peers")["peers"]
    assert (peer["url"], peer["same_plan"], peer["domain"]) == (second.url, True, [2, 3])

    bed.restart_switch(3, down_for=2)
    assert "by the word of controller 2" in links(first)[between(bed, 2, 3)]["reason"]
    await_healthy(first)
    assert blamed(first) == blamed(second) == []

    second.kill()
    [peer] = ask(first, "GET", "/diag/peers")["peers"]
    assert (peer["reachable"], peer["same_plan"]) == (False, False)
    bed.cut(between(bed, 1, 2))
    await_failed(first, between(bed, 1, 2))
