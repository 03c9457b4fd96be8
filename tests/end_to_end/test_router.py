"""The router on Open vSwitch. The tests share one network of two spines and three leaves."""

import re
import time
from contextlib import contextmanager
from itertools import count, permutations

import pytest

from diag_core.topology import Link, Port
from mininet_topos.testbed import Testbed, wait_for
from tests.end_to_end.checks import await_healthy, between, blamed, links, start_all
from tests.end_to_end.stations import BROADCAST, GROUP, Station, frame, new_mac
from tests.end_to_end.test_real_networks import add_box
from tests.networks import network

pytestmark = pytest.mark.ovs

LEAVES, SPINES = (1, 2, 3), (4, 5)
PLAIN = Link(Port(3, 20), Port(6, 20))  # through a plain switch, and the only way to switch 6
PORTS = count(30)


@pytest.fixture(scope="module")
def bed():
    pairs = [(leaf, spine) for leaf in LEAVES for spine in SPINES]
    with Testbed(network([*pairs, (6, 7)]), hosts=[1]) as bed:
        add_box(bed, "plain", "normal", *PLAIN)
        apps = ["ryu_apps.router", "ryu.app.rest_topology"]
        [controller] = start_all(bed, [None], apps=apps, topology=None)
        await_offered(bed, 8)
        await_healthy(controller)
        yield bed
        assert "Traceback" not in controller.log, controller.log


@pytest.fixture
def station(bed):
    made = []

    def make(bridge):
        made.append(Station(bed, bridge if isinstance(bridge, str) else f"s{bridge}", next(PORTS)))
        return made[-1]

    yield make
    for each in made:
        each.unplug()
        each.socket.close()


def await_offered(bed, number):
    routed = lambda: len(bed.controllers[0].get("/v1.0/topology/links")) == 2 * number  # noqa: E731
    wait_for(routed, f"{number} links")


def reaches(sender, receiver, mac=None, src=None):
    """The receiver need not speak, so a route that is stale stays so however often this tries."""
    arrives = lambda: receiver.copies(sender.send(mac or receiver.mac, src), 0.2)  # noqa: E731
    return wait_for(arrives, "a frame to arrive", 5)


def introduce(*stations):
    for one, other in permutations(stations, 2):
        reaches(one, other)
    for one, other in permutations(stations, 2):  # now that all are known, this leaves routes
        reaches(one, other)


def packet_ins(bed):
    bed.run("ovs-appctl", "revalidator/wait")  # which brings the counters up to date
    tables = "".join(bed.ofctl("dump-flows", dpid, "cookie=0/-1") for dpid in bed.wiring.dpids)
    return sum(map(int, re.findall(r"n_packets=(\d+)", tables)))


def stream(sender, group, frames, stations):
    """For each station, the numbers of copies that it got of the frames."""
    sent = []
    for _ in range(frames):
        sent.append(sender.send(group))
        time.sleep(0.002)
        for each in stations:
            each.copies(None)  # keeps its socket from overflowing
    time.sleep(0.2)
    return [{each.copies(one, 2 * (each is not sender)) for one in sent} for each in stations]


@pytest.mark.parametrize("first_to", ["peer", "stranger", "group", "all, as before"])
def test_a_host_is_found_by_its_first_frame_wherever_it_moves(station, first_to):
    """Its old port stays up. It moves on its switch, along its path, and to its peer's switch."""
    peer, old, mac = station(2), station(1), new_mac()
    targets = {"peer": peer.mac, "stranger": new_mac(), "group": GROUP}
    announcement = frame(mac, BROADCAST)
    for new in [station(1), station(4), station(5), station(2), old]:
        for _ in range(3):
            old.send(GROUP, mac)
        reaches(old, peer, src=mac)
        reaches(peer, old, mac)
        if first_to in targets:
            new.send(targets[first_to], mac)
        else:
            old.socket.send(announcement)
            time.sleep(0.05)
            new.socket.send(announcement)
        reaches(peer, new, mac)
        old = new


def test_a_late_frame_from_a_host_s_old_port_does_not_lose_it(station):
    peer, old, new = station(2), station(1), station(3)
    introduce(peer, old)
    for each in (new, old):
        assert peer.copies(each.send(peer.mac, old.mac), 5)
    reaches(peer, new, old.mac)


def test_a_host_that_is_plugged_in_elsewhere_is_found_though_it_is_silent(station):
    peer, mover = station(2), station(1)
    introduce(peer, mover)
    mover.plug("s3", next(PORTS))
    reaches(peer, mover)


def test_a_switch_s_own_address_answers(bed):
    bed.run("ip", "address", "add", "10.0.0.200/8", "dev", "s3")
    bed.run("ip", "link", "set", "s3", "up")
    ping = ["ping", "-c1", "-W1", "10.0.0.200"]
    wait_for(lambda: " 1 received" in bed.run_on_host(1, *ping, check=False), "a reply")


def test_the_hosts_of_a_plain_switch_with_two_uplinks(station):
    near, far, inside, silent = station(1), station(7), station("plain"), station("plain")
    wait_for(lambda: silent.copies(near.send(BROADCAST), 0.2), "a repeated broadcast to arrive", 5)
    introduce(near, far, inside)
    everyone = [near, far, inside, silent]
    for sender in (far, inside):
        assert stream(sender, GROUP, 20, everyone) == [{each is not sender} for each in everyone]
    for sender, receiver in permutations([near, far, inside], 2):
        assert stream(sender, receiver.mac, 3, [receiver]) == [{1}]

    for old, new in ((near, inside), (inside, far)):
        new.send(BROADCAST, near.mac)
        reaches(old, new, near.mac, src=new_mac())


@pytest.mark.parametrize("group", [GROUP, BROADCAST], ids=["multicast", "broadcast"])
def test_the_switches_forward_a_stream_once_to_each_host(bed, station, group):
    time.sleep(3 if group == GROUP else 0)  # until the moves of other tests no longer seem a loop
    stations = sender, *_ = [station(dpid) for dpid in (1, 1, 2, 4, 7)]
    stream(sender, group, 10, [])
    stations.append(late := station(3))
    reaches(sender, late, group)
    before = packet_ins(bed)
    assert stream(sender, group, 100, stations) == [{0}, *[{1}] * 5]
    assert packet_ins(bed) - before < 10


def test_pairs_spread_and_a_cut_moves_only_those_that_crossed_it(bed, station):
    one, two, three = map(station, LEAVES)
    introduce(one, two, three)
    macs = [new_mac() for _ in range(12)]
    for mac in macs:
        reaches(one, two, src=mac)
        reaches(one, three, src=mac)

    def ages(dpid):
        found = re.findall(r"duration=([\d.]+)s.*(in_port.*)", bed.ofctl("dump-flows", dpid))
        return {
            flow: float(age) for age, flow in found if "dl_src=06" in flow and "dl_dst=06" in flow
        }

    before = {dpid: ages(dpid) for dpid in SPINES}
    assert min(map(len, before.values())) >= 5
    stream(one, GROUP, 5, [])
    began, link = time.monotonic(), between(bed, 2, 4)
    bed.cut(link)
    await_offered(bed, 7)
    for mac in macs:
        reaches(one, two, src=mac)
    reaches(one, two, GROUP)
    assert stream(one, GROUP, 10, [two, three]) == [{1}, {1}]
    bed.heal(link)
    await_offered(bed, 8)
    wait_for(lambda: all(ages(dpid).keys() == before[dpid].keys() for dpid in SPINES), "the return")

    least = time.monotonic() - began
    rewritten = {(dpid, flow) for dpid in SPINES for flow, age in ages(dpid).items() if age < least}
    assert rewritten == {(4, flow) for flow in before[4] if two.mac.hex(":") in flow}
    assert blamed(bed.controllers[0]) == [link]


def test_a_flapping_link_carries_traffic_between_its_flaps_if_it_is_the_only_way(bed, station):
    one, other, link = station(1), station(7), between(bed, 6, 7)
    for _ in range(5):  # which earns a hold-down of 8 s
        bed.cut(link)
        await_offered(bed, 7)
        bed.heal(link)
        await_offered(bed, 8)
    introduce(one, other)
    entry = links(bed.controllers[0])[link]
    assert (entry["state"], entry["flapping"]) == ("failed", True)


def test_a_host_may_take_the_port_of_a_cable_that_is_gone(bed, station):
    peer, mover, link = station(1), station(3), between(bed, 2, 5)
    introduce(peer, mover)
    bed.unplug(link)
    await_offered(bed, 7)
    mover.plug("s2", link.src.port)
    reaches(mover, peer)
    reaches(peer, mover)


@contextmanager
def hub(bed, *dpids):
    ports = [Port(dpid, next(PORTS)) for dpid in dpids]
    add_box(bed, "hub", "flood", *ports)
    yield
    for dpid, port in ports:
        bed.run("ovs-vsctl", "del-port", f"s{dpid}-p{port}")


def test_a_loop_that_appears_under_a_stream_makes_no_storm(bed, station):
    sender, receiver = station(1), station(2)
    stream(sender, GROUP, 5, [])
    with hub(bed, 1, 2, 3):
        inside = station("hub")
        stream(sender, GROUP, 20, [])
        time.sleep(0.5)
        assert stream(sender, GROUP, 10, [receiver]) == [{1}]
        heard = receiver.heard.total()
        time.sleep(0.3)
        assert (receiver.copies(None), receiver.heard.total()) == (0, heard)
        reaches(sender, inside, GROUP)
