import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from os_ken.lib.packet import ipv4, packet_utils, udp
from os_ken.lib.packet.packet import Packet

from diag_core.plan import Options, make_plan
from diag_core.probe import Bounce, Routed, Traffic
from diag_core.rules import header
from diag_core.wire import max_vlan_tags, seal, unseal
from tests.networks import network, paper

KEY, NONCE = b"k" * 32, b"n" * 12
PLAN = make_plan(paper())
PACKET = PLAN.compiler.packet(Bounce(PLAN.rings[0].forward, 2, 5), 7)
SENT = seal(PACKET, NONCE, KEY)
RETURNED = SENT[:6] + header.eth_src(header.Stage.SPENT).to_bytes(6, "big") + SENT[12:]

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)


def test_a_probe_is_a_well_formed_datagram():
    parsed = Packet(SENT)
    assert packet_utils.checksum(SENT[14:34]) == 0
    assert parsed.get_protocol(ipv4.ipv4).total_length == len(SENT) - 14
    assert parsed.get_protocol(udp.udp).src_port >= 49152
    assert parsed.get_protocol(ipv4.ipv4).src.startswith("240.")


def test_a_probe_takes_the_size_class_and_flow_that_it_is_given():
    traffic = Traffic(size=1400, dscp=46, flow=5)
    probe = Bounce(PLAN.rings[0].forward, 2, 5, traffic=traffic)
    frame = seal(PLAN.compiler.packet(probe, 7, flow=9), NONCE, KEY, traffic)
    ip, datagram = Packet(frame).get_protocol(ipv4.ipv4), Packet(frame).get_protocol(udp.udp)
    assert (len(frame), ip.total_length, ip.tos >> 2, datagram.src_port) == (1414, 1400, 46, 49157)
    assert packet_utils.checksum(frame[14:34]) == 0
    assert unseal(RETURNED[:12] + frame[12:], KEY) == NONCE


def test_only_a_looped_back_probe_with_our_key_gives_its_nonce():
    assert unseal(RETURNED, KEY) == NONCE
    assert unseal(RETURNED + bytes(4), KEY) == NONCE
    assert unseal(RETURNED, b"other") is None
    assert unseal(SENT, KEY) is None


@pytest.mark.parametrize("length", range(len(RETURNED)))
def test_a_truncated_probe_is_refused(length):
    assert unseal(RETURNED[:length], KEY) is None


@seeded
@given(st.binary(max_size=200), st.integers(0, 60))
def test_arbitrary_bytes_are_refused(junk, kept):
    frame = RETURNED[:kept] + junk
    assert unseal(frame, KEY) is None or frame.startswith(RETURNED)


@seeded
@given(st.sampled_from([*range(15), *range(26, 38), *range(42, 70)]), st.integers(1, 255))
def test_a_change_to_any_sealed_byte_is_refused(index, flip):
    frame = bytearray(RETURNED)
    frame[index] ^= flip
    assert unseal(bytes(frame), KEY) is None


def test_the_deepest_stack_fills_the_mtu_and_no_more():
    line = network([(n, n + 1) for n in range(1, 200)])
    plan = make_plan(line, Options(exhaustive=True))
    tags = max_vlan_tags(1500)
    probe = Routed.out_and_back(tuple(link.arcs[0] for link in line.links[: (tags + 1) // 2]))
    assert 1496 < len(seal(plan.compiler.packet(probe, 1), NONCE, KEY)) - 14 <= 1500
