import re
import time

import pytest

from diag_core.errors import InputError, TopologyError
from diag_core.topology import Link, Port, Topology
from mininet_topos.testbed import BedError, Testbed, wait_for
from tests.networks import network

pytestmark = pytest.mark.ovs

DOUBLE = network([(1, 2), (1, 2)])
FIRST, SECOND = DOUBLE.links


def route(bed, link):
    for end in link:
        host = bed.wiring.host_ports[end.dpid].port
        bed.delete_flows(end.dpid)
        bed.add_flows(
            end.dpid, [f"in_port={host},actions={end.port}", f"in_port={end.port},actions={host}"]
        )


def replies(bed, count=1):
    return bed.ping(1, 2, count, timeout=0.5)


def arrived(bed, end):
    flows = bed.ofctl("dump-flows", end.dpid, f"in_port={end.port}")
    return int(flows.partition("n_packets=")[2].partition(",")[0])


def carrier(bed, end):
    ports = bed.ofctl("dump-ports-desc", end.dpid)
    return re.search(rf"(?s) {end.port}\(.*?state: +(\w+)", ports)[1] == "LIVE"


@pytest.fixture
def bed():
    with Testbed(DOUBLE, hosts=True) as bed:
        route(bed, FIRST)
        assert bed.ping(1, 2, timeout=5) == 1
        yield bed


def test_a_silent_cut_hits_one_of_two_parallel_links(bed):
    before = time.monotonic()
    assert before <= bed.cut(FIRST) <= time.monotonic()
    assert replies(bed) == 0
    assert all(carrier(bed, end) for end in FIRST)
    route(bed, SECOND)
    assert replies(bed) == 1
    bed.heal(FIRST)
    route(bed, FIRST)
    assert replies(bed) == 1


def test_a_one_way_cut_lets_the_other_way_through(bed):
    for arc, requests in zip(FIRST.arcs, (0, 3), strict=True):
        route(bed, FIRST)
        bed.cut(arc)
        assert replies(bed, 3) == 0
        bed.run("ovs-appctl", "revalidator/purge")  # brings the flows' counters up to date
        assert (arrived(bed, FIRST.src), arrived(bed, FIRST.dst)) == (0, requests)
        bed.heal(arc)


def test_a_share_of_packets_is_lost(bed):
    bed.cut(FIRST)
    bed.cut(FIRST.arcs[0], loss=0.25)
    bed.heal(FIRST.arcs[1])
    assert 110 < replies(bed, 200) < 185  # 150, give or take six deviations


def test_a_carrier_cut_is_seen_and_heal_all_undoes_every_kind(bed):
    bed.cut_carrier(FIRST)
    bed.cut(SECOND)
    wait_for(lambda: not any(carrier(bed, end) for end in FIRST), "the carrier to go")
    assert replies(bed) == 0
    assert carrier(bed, SECOND.src)
    bed.heal_all()
    for link in DOUBLE.links:
        route(bed, link)
        wait_for(lambda: replies(bed), "a reply")


def test_cables_are_moved_removed_and_plugged_in(bed):
    bed.cut(FIRST)
    moved = bed.move(FIRST.dst, Port(2, 9))
    assert bed.topology.links == (Link(Port(1, 1), Port(2, 9)), SECOND)
    route(bed, moved)
    assert replies(bed) == 1
    bed.cut(moved)
    assert replies(bed) == 0
    bed.unplug(moved)
    assert "s2-eth9" not in bed.ofctl("show", 2)
    route(bed, bed.plug(*FIRST))
    assert replies(bed) == 1


def test_wrong_requests_change_nothing(bed):
    with pytest.raises(TopologyError, match="no link 1:1-2:2"):
        bed.cut(Link(FIRST.src, SECOND.dst))
    with pytest.raises(InputError, match="between 0 and 1"):
        bed.cut(FIRST, loss=5)
    with pytest.raises(TopologyError, match="used twice"):
        bed.move(FIRST.dst, SECOND.dst)
    with pytest.raises(TopologyError, match="has a host"):
        bed.plug(Port(1, 3), Port(2, 9))
    with pytest.raises(BedError, match="must specify an action"):
        bed.add_flows(1, ["nonsense"])
    assert bed.topology == DOUBLE
    assert replies(bed) == 1


def test_flows_by_cookie(bed, tmp_path):
    path = tmp_path / "flows"
    path.write_text("cookie=0x11,in_port=7,actions=drop\ncookie=0x12,in_port=8,actions=drop\n")
    bed.add_flows(1, path)
    assert (bed.count_flows(), bed.count_flows("0x10/0xf0")) == (6, 2)
    bed.delete_flows(1, "0x11/0xff")
    assert bed.flows(1, "0x10/0xf0") == ["cookie=0x12, in_port=8 actions=drop"]


def test_links_carry_only_what_is_sent():
    with Testbed(DOUBLE, hosts=True) as bed:
        route(bed, FIRST)
        time.sleep(1.5)  # IPv6 would have announced itself by now
        assert bed.packets_sent() == 0
        assert replies(bed, 5) == 5
        assert bed.packets_sent() == 2 * 5 + 2  # with one exchange of ARP


def test_stalled_switches_forward_nothing(bed):
    bed.stall_switches()
    assert replies(bed) == 0
    bed.resume_switches()
    assert replies(bed) == 1


def test_bfd_sees_a_silent_cut(bed):
    bed.enable_bfd()
    wait_for(lambda: bed.bfd_up(FIRST) and bed.bfd_up(SECOND), "BFD to come up")
    bed.cut(FIRST)
    wait_for(lambda: not bed.bfd_up(FIRST), "BFD to go down")
    wait_for(lambda: bed.bfd_up(SECOND), "BFD on the other link")


def test_long_dpids_and_high_ports_are_kept():
    big = 2**64 - 2
    topology = Topology.build([(Port(5, 65000), Port(big, 12))])
    with Testbed(topology, hosts=True) as bed:
        assert f"dpid:{big:016x}" in bed.ofctl("show", big)
        route(bed, topology.links[0])
        assert bed.ping(5, big) == 1
