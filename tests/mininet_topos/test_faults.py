"""Each partial fault, with the same plain frames on Open vSwitch and on mock switches."""

import socket
import struct
import time
from contextlib import suppress

import pytest

from diag_core.errors import InputError
from diag_core.link_faults import ClassLoss, Delay, FlowLoss, Queue, RandomLoss, Schedule, SizeLoss
from mininet_topos.mock import MockNetwork
from mininet_topos.mock.flows import Flow
from mininet_topos.testbed import Testbed
from tests.mininet_topos.testbed.test_bed import route
from tests.networks import network

PAIR = network([(1, 2)])
(LINK,) = PAIR.links
OUT, BACK = LINK.arcs
QUIET = 0.25


def udp(size=100, dscp=0, port=1000):
    ip = struct.pack("!BBH4xBB2xII", 0x45, dscp << 2, size, 64, 17, 0x0A000001, 0x0A000002)
    packet = ip + struct.pack("!HHH2x", port, 9, size - 20)
    return bytes.fromhex("020000000002 020000000001 0800") + packet.ljust(size, b"\0")


class OnOpenVswitch:
    """Frames enter and leave by the switches' own local ports."""

    def __init__(self, bed):
        self.network = bed
        for end in LINK:
            bed.run("ip", "link", "set", f"s{end.dpid}", "up")
            rules = [f"in_port=LOCAL,actions={end.port}", f"in_port={end.port},ip,actions=LOCAL"]
            bed.add_flows(end.dpid, rules)

    def cross(self, arc, frames, quiet=QUIET):
        def open_port(dpid):
            port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
            port.bind((f"s{dpid}", 0x0800))
            return port

        near, far = self.network._sandbox.call(lambda: [open_port(end.dpid) for end in arc])
        arrived, start = [], time.monotonic()
        with near, far, suppress(TimeoutError):
            far.settimeout(quiet)
            for frame in frames:
                near.send(frame)
            while len(arrived) < len(frames):
                arrived.append((far.recv(2000), time.monotonic() - start))
        return arrived


class OnMocks:
    def __init__(self, mocks):
        self.network = mocks
        to_controller = Flow(0, 0).wire + struct.pack("!HH4x", 4, 24) + self.output(0xFFFFFFFD)
        for switch in mocks.switches.values():
            switch.table.add(Flow(0, 0, wire=to_controller))

    def output(self, port):
        return struct.pack("!HHI8x", 0, 16, port)

    def cross(self, arc, frames, quiet=QUIET):
        mocks, arrived, start = self.network, [], time.monotonic()
        mocks.on_packet_in = lambda _, p: arrived.append((p.frame, time.monotonic() - start))
        switch, out = mocks.switches[arc.src.dpid], self.output(arc.src.port)
        mocks.run(lambda: [mocks.carry(switch, out, frame) for frame in frames])
        count = -1
        while count < (count := len(arrived)) < len(frames):
            time.sleep(quiet)
        return arrived


@pytest.fixture(scope="module", params=[pytest.param("ovs", marks=pytest.mark.ovs), "mock"])
def running(request):
    real = request.param == "ovs"
    with Testbed(PAIR) if real else MockNetwork(PAIR) as made:
        yield OnOpenVswitch(made) if real else OnMocks(made)


@pytest.fixture
def pair(running):
    yield running
    running.network.heal_all()


def crossing(pair, arc, frames):
    return [frame for frame, _ in pair.cross(arc, frames)]


@pytest.mark.parametrize(
    ("fault", "kept", "lost"),
    [
        (SizeLoss(1400), udp(size=1400), udp(size=1401)),
        (ClassLoss(0), udp(dscp=48), udp(dscp=0)),
        (ClassLoss(46), udp(dscp=0), udp(dscp=46)),
    ],
    ids=["size", "best effort", "expedited"],
)
def test_a_loss_spares_other_frames_of_the_same_burst_and_the_way_back(pair, fault, kept, lost):
    frames = [lost, kept] * 10
    pair.network.impair(OUT, fault)
    assert crossing(pair, OUT, frames) == [kept] * 10
    assert crossing(pair, BACK, frames) == frames
    pair.network.heal(LINK)
    assert crossing(pair, OUT, frames) == frames


def test_random_loss_takes_its_share_of_a_burst(pair):
    pair.network.impair(LINK, RandomLoss(0.25))
    assert 110 < sum(len(pair.cross(arc, [udp()] * 100)) for arc in LINK.arcs) < 185


def test_the_same_flows_are_lost_each_time(pair):
    frames = [udp(port=port) for port in range(1000, 1100)]
    pair.network.impair(OUT, FlowLoss(4))
    kept = crossing(pair, OUT, frames)
    assert 60 < len(kept) < 90
    assert crossing(pair, OUT, frames) == kept
    pair.network.impair(OUT, FlowLoss(4, seed=1))
    assert crossing(pair, OUT, frames) != kept


def test_a_delay_holds_frames_one_way_until_the_repair(pair):
    frames = [udp(port=1), udp(size=1500), udp(port=2)]
    pair.network.impair(OUT, Delay(0.4), SizeLoss(1400))
    arrived = pair.cross(OUT, frames, quiet=0.7)
    assert [frame for frame, _ in arrived] == frames[::2]
    assert all(after >= 0.4 for _, after in arrived)
    assert crossing(pair, BACK, frames) == frames
    pair.network.heal(LINK)
    assert crossing(pair, OUT, frames) == frames


def test_a_queue_spaces_frames_and_drops_what_does_not_fit(pair):
    pair.network.impair(OUT, Queue(200_000, limit=0.22))
    arrived = pair.cross(OUT, [udp(size=1236)] * 20)  # 50 ms each
    assert 5 <= len(arrived) < 10
    assert all(after >= 0.05 * n for n, (_, after) in enumerate(arrived, 1))


def test_a_frame_waits_behind_a_burst_of_other_traffic(pair):
    pair.network.impair(OUT, Queue(2e6, burst=0.6))
    ((_, after),) = pair.cross(OUT, [udp()], quiet=1)
    assert after > 0.3


def test_bursts_come_back_and_the_queue_drains_between_them():
    schedule = Schedule([Queue(2e6, burst=0.28, every=3)], now=10)
    for now, wait in [(10, 0.28), (10.2, 0.08), (11, 0), (13.1, 0.18), (40.1, 0.18), (42.9, 0)]:
        schedule.bursts(now)
        assert schedule.arrival(70, now) - now == pytest.approx(wait, abs=0.003)


@pytest.mark.ovs
def test_a_delayed_cable_can_be_replaced_and_delayed_again():
    with Testbed(PAIR, hosts=True) as bed:
        bed.impair(OUT, Delay(5))
        bed.unplug(LINK)
        route(bed, bed.plug(*LINK))
        bed.impair(OUT, Delay(0.05))
        assert bed.ping(1, 2, timeout=3) == 1


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda: RandomLoss(float("nan")), "between 0 and 1"),
        (lambda: SizeLoss(20), "from 68"),
        (lambda: ClassLoss(64), "from 0 to 63"),
        (lambda: FlowLoss(0), "from 2"),
        (lambda: Delay(-1), "from 0 to 60"),
        (lambda: Queue(0), "a rate is"),
        (lambda: Queue(2e6, burst=2), "a burst fits"),
        (lambda: Schedule([Queue(2e6), Queue(1e6)], 0), "one queue"),
    ],
)
def test_a_fault_that_makes_no_sense_is_refused(make, complaint):
    with pytest.raises(InputError, match=complaint):
        make()
