"""Searches on request, by a controller that owns every switch."""

import importlib.util
import time
from concurrent.futures import ThreadPoolExecutor
from math import ceil, log2

import pytest

from diag_core.formats import link_from_json
from diag_core.plan import plan_from_json
from diag_core.probe import Direct, Routed
from diag_core.rules.model import Kind, of_kind
from diag_core.search.localize import Query
from diag_core.wire import seal
from mininet_topos.testbed import wait_for
from tests.end_to_end.checks import (
    OSKEN,
    arc_of,
    ask,
    between,
    in_state,
    localize,
    named,
    start_all,
    status,
    verify,
)

pytestmark = pytest.mark.ovs


def inject(bed, packet):
    frame = seal(packet, bytes(12), b"key").hex()
    bed.ofctl("packet-out", packet.exit.dpid, "controller", f"output:{packet.exit.port}", frame)


def name_every_cut(bed, controller):
    ring_length = status(controller)["plan"]["ring_length"]
    assert verify(controller)["status"] == "healthy"
    for link in bed.topology.links:
        bed.cut(link)
        answer = localize(controller, strategy="binary")
        assert (answer["status"], named(answer)) == ("failed", {link})
        assert answer["rounds"] <= 1 + ceil(log2(ring_length))
        assert named(localize(controller)) == {link}
        bed.heal(link)
        assert verify(controller)["status"] == "healthy"


@pytest.mark.parametrize("spec", ["paper", "abilene", "tree", "parallel"])
def test_every_silent_cut_is_named(network, spec):
    bed = network(spec)
    [controller] = start_all(bed, [None], monitor_interval=0)
    expected = "ryu 4.34" if importlib.util.find_spec("ryu") else "os-ken"
    assert status(controller)["framework"].startswith(expected)
    name_every_cut(bed, controller)


def test_every_silent_cut_is_named_on_os_ken(network):
    bed = network()
    [controller] = start_all(bed, [None], monitor_interval=0, executable=OSKEN)
    assert status(controller)["framework"].startswith("os-ken ")
    name_every_cut(bed, controller)


def test_the_papers_network_takes_9_rules_to_verify_and_29_to_localize(network):
    bed = network()
    [controller] = start_all(bed, [None], monitor_interval=0, both_directions=False)
    plan = plan_from_json(ask(controller, "GET", "/diag/plan"))
    assert bed.count_flows(str(of_kind(Kind.RING, plan.compiler.plan_key))) == 9
    assert bed.count_flows(status(controller)["cookies"]["ring"]) == 29
    assert verify(controller, both_ways=False)["probes"] == 1
    bed.cut(between(bed, 3, 6))
    assert named(localize(controller, strategy="binary")) == {between(bed, 3, 6)}


def test_a_probe_with_no_loopback_dies(network):
    bed = network()
    [controller] = start_all(bed, [None], monitor_interval=0)
    assert bed.count_flows(status(controller)["cookies"]["ring"]) == 40
    plan = plan_from_json(controller.get("/diag/plan"))
    controller.kill()
    time.sleep(0.2)
    before = bed.packets_sent()
    inject(bed, plan.compiler.packet(Direct(plan.rings[0].forward, 0, 11), controller_id=99))
    time.sleep(1.5)
    assert 11 <= bed.packets_sent() - before <= 4 * 11


def test_the_longest_route_that_fits_the_mtu_gets_through(network):
    bed = network("ring,3")
    [controller] = start_all(bed, [None], monitor_interval=0, exhaustive=True)
    plan = plan_from_json(controller.get("/diag/plan"))
    controller.kill()
    time.sleep(0.2)
    before = bed.packets_sent()
    path = tuple(plan.rings[0].forward.stretch(0, Query().max_hops))
    inject(bed, plan.compiler.packet(Routed.out_and_back(path), controller_id=1))
    wait_for(lambda: bed.packets_sent() - before == 2 * len(path) > 360, "every hop")


def test_simultaneous_requests_agree(network):
    bed = network()
    [controller] = start_all(bed, [None])
    link = between(bed, 5, 6)
    bed.cut(link)
    bodies = [{"strategy": "binary"}, {}, {"m": 2}, {"first_only": True}] * 4
    with ThreadPoolExecutor(len(bodies)) as pool:
        answers = list(pool.map(lambda body: localize(controller, **body), bodies))
    assert [named(answer) for answer in answers] == [{link}] * len(bodies)


@pytest.mark.parametrize("mode", ["asymmetric", "symmetric"])
def test_every_one_way_cut_is_named(network, mode):
    bed = network()
    [controller] = start_all(bed, [None], monitor_interval=0, mode=mode)
    if mode == "asymmetric":
        assert status(controller)["plan"]["rules"]["verification"] == 18
    for arc in (arc for link in bed.topology.links for arc in link.arcs):
        bed.cut(arc)
        [failure] = localize(controller)["failed_links"]
        assert (arc_of(failure), failure["direction"]) == (arc, "src_to_dst")
        bed.heal(arc)
    assert verify(controller)["status"] == "healthy"


def test_four_cuts_are_all_named_and_an_isolated_switch_is_suspect(network):
    bed = network()
    [controller] = start_all(bed, [None], monitor_interval=0)
    cuts = {between(bed, *pair) for pair in [(1, 2), (5, 6), (4, 7), (6, 7)]}
    for link in cuts:
        bed.cut(link)
    answer = localize(controller)
    assert (named(answer), answer["unobserved_links"]) == (cuts, [])
    assert answer["suspect_switches"] == [7]


def test_only_the_lossy_link_is_marked_until_it_is_measured_again(network):
    bed = network()
    controller, _ = start_all(bed, [{1}, {2, 3, 4, 5, 6, 7}], monitor_interval=0, exhaustive=True)
    link = between(bed, 2, 3)
    bed.cut(link, loss=0.05)
    answer = ask(controller, "POST", "/diag/measure")
    readings = {link_from_json(entry): entry for entry in answer["links"]}
    assert {each for each in readings if readings[each]["state"] == "lossy"} == {link}
    assert 0.02 < readings[link]["loss"] < 0.15
    assert in_state(controller, "lossy") == {link}
    bed.heal(link)
    again = ask(controller, "POST", "/diag/measure", {"links": [link.to_json()]})
    assert (again["status"], in_state(controller, "lossy")) == ("healthy", set())
