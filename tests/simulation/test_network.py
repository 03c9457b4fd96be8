"""A frame that crosses many links in one event fares as it would hop by hop."""

from random import Random

import pytest

from diag_core.link_faults import Queue
from diag_core.rules.model import CONTROLLER, Action, Field, Rule
from mininet_topos.networks import line
from tests.simulation.network import Network
from tests.simulation.timeline import Timeline

LINE = line(4)
FRAME = bytes(12) + b"\x08\x00" + bytes(8) + b"\x09\x11" + bytes(46)


@pytest.fixture
def timeline():
    return Timeline()


@pytest.fixture
def network(timeline):
    """Each link takes 10 ms. The last switch keeps what it would hand over in `handed`."""
    network = Network(timeline, LINE, Random(0))
    network.hop_time, network.handed = 0.01, []
    for link, onward in zip(
        LINE.links, [*(k.src.port for k in LINE.links[1:]), CONTROLLER], strict=True
    ):
        actions = Action("dec_ttl"), Action("output", onward)
        rule = Rule(link.dst.dpid, 0, 1, (Field("in_port", link.dst.port),), actions)
        network.switches[link.dst.dpid].table.add(rule, 0)
    network.switches[4].packet_in = lambda *packet: network.handed.append((timeline.now, packet[2]))
    return network


def send(network, frame=FRAME):
    network.send(network.switches[1], LINE.links[0].src.port, frame, CONTROLLER)


def received(network):
    return [network.count_received(network.switches[k.dst.dpid], k.dst.port) for k in LINE.links]


def test_a_second_frame_on_a_path_keeps_its_own_bytes(network, timeline):
    send(network)
    send(network, FRAME + b"more")
    timeline.run(1)
    arrived = FRAME.replace(b"\x09", b"\x06")
    assert network.handed == [(pytest.approx(0.03), arrived + end) for end in (b"", b"more")]


@pytest.mark.parametrize(("cut", "counts"), [(0, [1, 1, 1]), (1, [1, 1, 1]), (2, [1, 1, 0])])
def test_a_cut_stops_a_frame_that_is_under_way_only_if_it_lies_ahead(
    network, timeline, cut, counts
):
    send(network)
    timeline.run(0.015)
    assert received(network) == [1, 0, 0]
    network.cut(LINE.links[cut])
    timeline.run(1)
    assert (received(network), len(network.handed)) == (counts, counts[-1])


def test_a_stalled_switch_holds_a_frame_that_was_under_way(network, timeline):
    send(network)
    timeline.run(0.005)
    network.switches[3].freeze()
    timeline.run(0.995)
    network.switches[3].thaw()
    timeline.run(1)
    assert [when for when, _ in network.handed] == [pytest.approx(1.01)]


def test_traffic_moves_counters_while_it_crosses_and_a_tunnel_s_move_late(network, timeline):
    for link in LINE.links:
        network.set_traffic(link, 8 * 1514 * 1000)
    network.impair(LINE.links[1], Queue(rate=8 * 1514 * 100, limit=0.05))
    network.lag_counters(LINE.links[0])
    timeline.run(0.7)
    network.cut(LINE.links[2])
    timeline.run(0.2)
    assert received(network) == pytest.approx([900, 90, 700], abs=2)
    assert network.switches[2].lagging[LINE.links[0].dst.port] == pytest.approx(500, abs=1)
