import pytest

from diag_core.errors import InputError
from diag_core.flows.packet import parse_fields, reply_to
from tests.diag_core.flows.dumps import packet


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("", "icmp"),
        (" TCP  tp_dst=0x16,", "ip,nw_proto=6,tcp_dst=22"),
        ("tcp,ipv6_dst=::1", "tcp6,ipv6_dst=::1"),
        ("arp,nw_dst=10.0.0.1", "dl_type=0x806,arp_tpa=10.0.0.1"),
        ("tcp,tcp_flags=+syn-rst+ack", "tcp,tcp_flags=syn|ack"),
        ("dl_dst=0A-00-00-00-00-01", "eth_dst=a:0:0:0:0:1"),
    ],
)
def test_spellings_of_one_packet(text, same):
    assert packet(text) == packet(same) == packet(str(packet(text)))


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("tcp,udp", "two values"),
        ("tp_dst=22", "no field tp_dst"),
        ("udp,tcp_dst=22", "no field tcp_dst"),
        ("ip,nw_dst=10.0.0.0/8", "with no mask"),
        ("dl_vlan=4096", "from 0 to 4095"),
        ("tcp,tp_dst", "a number"),
        ("tcp,tp_dst=-1", "a number"),
        ("tcp,tcp_flags=sin", "tcp_flags"),
        ("tcp,tcp_flags=", "tcp_flags"),
        ("in_port=1", "SWITCH:PORT"),
        ("reg0=1", "no protocol or field"),
    ],
)
def test_a_wrong_field_is_named(text, error):
    with pytest.raises(InputError, match=error):
        parse_fields(text)


def test_a_reply_swaps_the_ends_and_knows_no_more_than_the_packet():
    reply = reply_to(packet("tcp,dl_vlan=7,nw_dst=10.0.0.2,tp_dst=22"), 2)
    assert str(reply) == (
        "tcp,dl_vlan=7,dl_vlan_pcp=0,dl_src=00:00:00:00:00:02,nw_src=10.0.0.2,nw_ttl=64,"
        "tp_src=22,tp_dst=49152,tcp_flags=syn|ack"
    )
    assert reply.get("ip_dst") is None
