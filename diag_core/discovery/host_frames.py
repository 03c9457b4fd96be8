"""Frames that ask where a host is, and what any frame tells of its sender.

The question is an ARP probe (RFC 5227), whose sender has no IP address and so changes no ARP cache,
or a neighbour solicitation from a link-local address of our own. The answer goes to our own MAC
address, and one rule on each switch hands it over, whatever the users' rules would do.
"""

from __future__ import annotations

import struct
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from diag_core.flows.fields import ARP, ICMPV6, IPV4, IPV6
from diag_core.flows.packet import ADVERTISEMENT, BROADCAST, SOLICITATION, Address, solicited_node
from diag_core.rules.model import CONTROLLER, Action, Field, Kind, Priority, Rule, cookie

OUR_MAC = 0x0E5245 << 24  # beside the probes' prefix, so that none of their rules matches it
_OURS = OUR_MAC.to_bytes(6, "big")
_OUR_ADDRESS = IPv6Address("fe80::c52:45ff:fe00:0")  # formed from that MAC address
_ARP_HEAD = struct.pack("!HHBB", 1, IPV4, 6, 4)  # Ethernet and IPv4, and their addresses' sizes
_REQUEST, _REPLY = 1, 2
_TAG = b"\x81\x00"
_SHORTEST_FRAME = 60
_LINK_PROTOCOLS = bytes.fromhex("0180c20000")  # spanning tree, LLDP and the like, from switches
_PROBES = bytes.fromhex("0e5244")


class Sender(NamedTuple):
    mac: int
    vlan: int | None
    address: Address | None
    is_claimed: bool  # it says that the address is its own; a router forwards those of others
    is_answer: bool  # to a question of ours


def answer_rule(dpid: int) -> Rule:
    match, actions = (Field("eth_dst", OUR_MAC),), (Action("output", CONTROLLER),)
    return Rule(dpid, cookie(Kind.HOST_ANSWER), Priority.DEFAULT, match, actions)


def question(address: Address, vlan: int | None) -> bytes:
    if address.version == 4:
        body = _ARP_HEAD + struct.pack("!H6s10x4s", _REQUEST, _OURS, address.packed)
        return _frame(BROADCAST, vlan, ARP, body)
    eth_dst, group = solicited_node(int(address))
    ends = _OUR_ADDRESS.packed + group.to_bytes(16, "big")
    # After the type and checksum: no flags, the target, and our MAC address as an option.
    rest = bytes(4) + address.packed + b"\x01\x01" + _OURS
    summed = ends + struct.pack("!IIB3x", 4 + len(rest), ICMPV6, SOLICITATION) + rest
    checksum = -int.from_bytes(summed, "big") % 0xFFFF  # the ones' complement sum of its words
    head = struct.pack("!IHBB", 6 << 28, 4 + len(rest), ICMPV6, 255) + ends
    return _frame(eth_dst, vlan, IPV6, head + struct.pack("!BxH", SOLICITATION, checksum) + rest)


def mock_answer(vlan: int | None) -> bytes:
    """A frame that takes an answer's way through a switch, to show that answers can reach us."""
    return _frame(OUR_MAC, vlan, ARP, _ARP_HEAD + struct.pack("!H20x", _REPLY))


def is_mock_answer(frame: bytes) -> bool:
    """The source is left out: where the frame cannot pass the table, that is replaced."""
    return frame.startswith(_OURS) and mock_answer(None)[12:42] in frame[12:46]


def read_sender(frame: bytes) -> Sender | None:
    """None for a frame that no host sent."""
    if len(frame) < 18 or frame[6] & 1 or frame.startswith((_LINK_PROTOCOLS, _PROBES)):
        return None
    if (source := frame[6:12]) in (_OURS, bytes(6)):
        return None
    is_tagged = frame[12:14] == _TAG
    vlan = int.from_bytes(frame[14:16], "big") & 0xFFF if is_tagged else None
    at = 18 if is_tagged else 14
    eth_type, body = int.from_bytes(frame[at - 2 : at], "big"), frame[at : at + 64]
    address: Address | None = None
    is_claimed = False
    if eth_type == ARP and len(body) >= 28 and body.startswith(_ARP_HEAD):
        address, is_claimed = IPv4Address(body[14:18]), True
    elif eth_type == IPV4 and len(body) >= 20:
        address = IPv4Address(body[12:16])
    elif eth_type == IPV6 and len(body) >= 40:
        kind = body[40] if len(body) == 64 and body[6] == ICMPV6 else None
        address = IPv6Address(body[48:64] if kind == ADVERTISEMENT else body[8:24])
        is_claimed = kind in (SOLICITATION, ADVERTISEMENT)
    elif eth_type not in (ARP, IPV4, IPV6):
        return None  # other controllers' discovery, and switches' own protocols, look like this
    if address and (address.is_unspecified or address.is_multicast):
        address = None
    is_answer = is_claimed and frame.startswith(_OURS)
    return Sender(int.from_bytes(source, "big"), vlan or None, address, is_claimed, is_answer)


def _frame(eth_dst: int, vlan: int | None, eth_type: int, body: bytes) -> bytes:
    tag = b"" if vlan is None else _TAG + vlan.to_bytes(2, "big")
    frame = eth_dst.to_bytes(6, "big") + _OURS + tag + eth_type.to_bytes(2, "big") + body
    return frame.ljust(_SHORTEST_FRAME, b"\0")
