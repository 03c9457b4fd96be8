"""Learning hosts and asking for them, in virtual time."""

import struct
from ipaddress import ip_address

import pytest

from diag_core.control.tracing.finder import FRAMES_A_SECOND
from diag_core.control.tracing.hosts import MAX_HOSTS, MAX_HOSTS_A_PORT
from diag_core.discovery.exclusion import parse_patterns
from diag_core.discovery.host_frames import OUR_MAC
from diag_core.errors import InputError
from diag_core.rules.model import TABLE
from tests.diag_core.control.rig import KITE, events, started

OURS = OUR_MAC.to_bytes(6, "big")


def arp(mac, address, to=b"\xff" * 6):
    sender = mac.to_bytes(6, "big")
    body = struct.pack(
        "!HHHBBH6s4s10x", 0x806, 1, 0x800, 6, 4, 2, sender, ip_address(address).packed
    )
    return to + sender + body


def ip(mac, source):
    return struct.pack("!6x6sH12x4s4x", mac.to_bytes(6, "big"), 0x800, ip_address(source).packed)


class World:
    """Each switch has the ports 10 and 11 for hosts. Frames from our own MAC address are kept."""

    def __init__(self, ports=(10, 11), **settings):
        self.cluster, self.controller = started(KITE, **settings)
        self.switches, self.sent, self.hands_back = self.cluster.network.switches, [], True
        for switch in self.switches.values():
            for number in ports:
                switch.set_port(number, True)
            switch._send_frame = self._catching(switch._send_frame)
        self.cluster.run(3)

    def _catching(self, send):
        def catch(switch, port, frame, in_port):
            if frame[6:12] != OURS:
                send(switch, port, frame, in_port)
            elif port != TABLE:
                self.sent.append((self.cluster.now, switch.dpid, port))
            elif self.hands_back:
                switch.packet_in(in_port, 0, frame)

        return catch

    def hear(self, dpid, port, *frames):
        for frame in frames:
            self.switches[dpid].packet_in(port, 0, frame)
        self.cluster.run(0.01)

    def hosts(self):
        found = self.controller.call(self.controller.api.tracer.list_hosts())
        return [(each["dpid"], each["port"], *each["addresses"]) for each in found]

    def trace(self, source, target):
        return self.controller.call(self.controller.api.tracer.trace(source, target, None, None))


def test_hosts_are_learnt_at_ports_with_no_link_and_followed_when_they_move():
    world = World()
    world.hear(1, 10, arp(1, "10.0.0.1"), arp(2, "0.0.0.0"), arp(1 << 40, "10.0.0.3"), b"short")
    world.hear(2, 1, arp(1, "10.0.0.1"))
    assert world.hosts() == [(1, 10, "10.0.0.1"), (1, 10)]
    world.hear(3, 11, arp(1, "10.0.0.1"))
    world.hear(1, 10, arp(2, "10.0.0.1"))
    assert world.hosts() == [(1, 10, "10.0.0.1"), (3, 11)]


def test_a_router_does_not_get_the_addresses_of_those_whose_packets_it_forwards():
    world = World()
    world.hear(1, 10, arp(1, "10.0.0.1"))
    world.hear(2, 10, ip(9, "10.0.0.1"), ip(9, "192.0.2.1"), ip(9, "192.0.2.2"))
    assert world.hosts() == [(1, 10, "10.0.0.1"), (2, 10, "192.0.2.1")]
    world.hear(2, 10, arp(9, "10.0.0.254"))
    assert world.hosts()[1] == (2, 10, "10.0.0.254")


def test_a_flood_of_made_up_senders_is_bounded_and_spares_hosts_that_have_answered():
    world = World(ports=range(10, 20))
    world.hear(1, 10, arp(1, "10.0.0.1", to=OURS))
    world.hear(1, 11, arp(2, "10.0.0.2"))
    world.hear(1, 10, *(arp(mac, mac) for mac in range(10, 2000)))
    assert len(world.hosts()) == MAX_HOSTS_A_PORT + 1
    assert {(1, 10, "10.0.0.1"), (1, 11, "10.0.0.2")} <= set(world.hosts())
    for place in range(50):
        macs = range(10_000 + 250 * place, 10_250 + 250 * place)
        world.hear(1 + place // 10, 10 + place % 10, *(arp(mac, mac) for mac in macs))
    assert len(world.hosts()) == MAX_HOSTS and (1, 10, "10.0.0.1") in world.hosts()
    with pytest.raises(InputError, match="at most 500"):
        world.controller.call(world.controller.api.tracer.check())


def test_a_search_is_paced_and_keeps_off_links_and_excluded_ports():
    world = World(ports=range(10, 110), discovery_exclude=parse_patterns("3:*"))
    with pytest.raises(InputError, match="none answers ARP"):
        world.trace("10.0.0.1", "10.0.0.2")
    places = {(dpid, port) for _, dpid, port in world.sent}
    assert places == {(dpid, port) for dpid in (1, 2, 4, 5) for port in range(10, 110)}
    times = [each[0] for each in world.sent]
    span = FRAMES_A_SECOND // 10
    assert min(b - a for a, b in zip(times, times[span:], strict=False)) > 0.09


@pytest.mark.parametrize(
    ("frame", "hands_back", "verdict"),
    [(arp, True, "host_silent"), (arp, False, "inconclusive"), (ip, True, "inconclusive")],
)
def test_silence_is_blamed_on_a_host_only_if_it_should_answer_and_we_would_hear(
    frame, hands_back, verdict
):
    world = World()
    world.hands_back = hands_back
    world.hear(1, 10, frame(1, "10.0.0.1"))
    ends = world.controller.api.tracer._ends()
    end = world.controller.call(ends.find(ip_address("10.0.0.1"), 4, None))
    assert end.trouble[0] == verdict


def test_a_host_is_not_called_unknown_if_its_answer_may_have_been_taken():
    world = World()
    world.hands_back = False
    assert "does not hand over a test answer" in world.trace("10.0.0.1", None)["reason"]


def test_only_a_port_with_a_known_host_raises_events():
    world = World()
    world.hear(1, 10, arp(1, "10.0.0.1"))
    for is_up in (False, False, True):
        for number in (10, 11):
            world.switches[1].set_port(number, is_up)
        world.cluster.run(0.1)
    [down], [up] = (events(world.controller, f"host_port_{each}") for each in ("down", "up"))
    assert (down["port"], up["hosts"]) == (10, ["10.0.0.1"]) and "10.0.0.1" in down["reason"]


def test_a_switch_that_does_not_list_its_rules_is_not_taken_to_have_none():
    answer = World().trace("1:10", "2:10")
    assert answer["verdict"] == "inconclusive" and "does not list its rules" in answer["reason"]
