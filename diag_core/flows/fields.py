"""The header fields that rules can match and set, and where each lies in a packet's bits.

A packet is one large integer with a fixed place for each field. A match is then a mask and a
value, and trying a rule costs one AND.
"""

from __future__ import annotations

from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address
from typing import Literal, NamedTuple

Form = Literal["number", "hex", "mac", "ipv4", "ipv6"]

IPV4, ARP, IPV6 = 0x0800, 0x0806, 0x86DD
ICMP, TCP, UDP, ICMPV6, SCTP = 1, 6, 17, 58, 132
TCP_FLAGS = ("fin", "syn", "rst", "psh", "ack", "urg", "ece", "cwr", "ns")
# `ovs-ofctl`'s words for an Ethernet type with an IP protocol.
PROTOCOLS = {
    **{"ip": (IPV4, None), "icmp": (IPV4, ICMP), "tcp": (IPV4, TCP), "udp": (IPV4, UDP)},
    **{"ipv6": (IPV6, None), "icmp6": (IPV6, ICMPV6), "tcp6": (IPV6, TCP), "udp6": (IPV6, UDP)},
    **{"sctp": (IPV4, SCTP), "sctp6": (IPV6, SCTP), "arp": (ARP, None), "rarp": (0x8035, None)},
    **{"mpls": (0x8847, None), "mplsm": (0x8848, None)},
}


class Field(NamedTuple):
    name: str  # as in `set_field`
    shift: int
    width: int
    form: Form
    mask: int

    def get(self, bits: int) -> int:
        return (bits & self.mask) >> self.shift

    def put(self, bits: int, value: int) -> int:
        return bits & ~self.mask | value << self.shift

    def part(self, name: str, shift: int, width: int, form: Form = "number") -> Field:
        return _field(name, self.shift + shift, width, form)


def _field(name: str, shift: int, width: int, form: Form) -> Field:
    return Field(name, shift, width, form, (1 << width) - 1 << shift)


def _lay_out(*specs: tuple[str, int, Form]) -> dict[str, Field]:
    fields, shift = {}, 0
    for names, width, form in specs:
        for name in names.split():
            fields[name] = _field(name, shift, width, form)
            shift += width
    return fields


# The common fields come first, which keeps most of the integers small.
FIELDS = _lay_out(
    ("unreadable", 1, "number"),  # stands for every field that the model lacks, and is never known
    ("in_port", 32, "number"),
    ("eth_dst eth_src", 48, "mac"),
    ("eth_type vlan_tci", 16, "hex"),
    ("nw_proto nw_ttl nw_tos icmp_type icmp_code", 8, "number"),
    ("ip_src ip_dst", 32, "ipv4"),
    ("tcp_src tcp_dst udp_src udp_dst arp_op", 16, "number"),
    ("tcp_flags", 12, "hex"),
    ("arp_spa arp_tpa", 32, "ipv4"),
    ("arp_sha arp_tha", 48, "mac"),
    ("ipv6_src ipv6_dst nd_target", 128, "ipv6"),
    ("nd_sll nd_tll", 48, "mac"),
    ("icmpv6_type icmpv6_code nw_frag", 8, "number"),
    ("sctp_src sctp_dst ct_zone", 16, "number"),
    ("conj_id", 32, "number"),
    ("ipv6_label", 20, "hex"),
    ("ct_state ct_mark", 32, "hex"),
    ("metadata", 64, "hex"),
    ("registers", 512, "hex"),
)
_REGISTERS = FIELDS.pop("registers")
FIELDS |= {
    each.name: each
    for each in (
        FIELDS["vlan_tci"].part("vlan_vid", 0, 13),  # with the bit that says "there is a tag"
        FIELDS["vlan_tci"].part("vlan_pcp", 13, 3),
        FIELDS["nw_tos"].part("nw_ecn", 0, 2),
        FIELDS["nw_tos"].part("ip_dscp", 2, 6),
        *(
            _REGISTERS.part(f"{prefix}{n}", 512 - (n + 1) * width, width, "hex")
            for prefix, width in (("reg", 32), ("xreg", 64), ("xxreg", 128))
            for n in range(512 // width)
        ),
    )
}
UNREADABLE = FIELDS["unreadable"].mask
# What a switch knows of a packet besides its headers. None of it crosses a link.
PIPELINE_BITS = FIELDS["in_port"].mask | FIELDS["metadata"].mask | _REGISTERS.mask
TAGGED = 0x1000 << FIELDS["vlan_tci"].shift


def _numbered(kind: int, first: int, names: str) -> dict[int, str]:
    return {kind << 7 | number: name for number, name in enumerate(names.split(), first)}


# By class and number. Nicira's names come from its older headers, which `load` and `move` use.
_NICIRA_NAMES = {
    **_numbered(0, 0, "IN_PORT ETH_DST ETH_SRC ETH_TYPE VLAN_TCI IP_TOS IP_PROTO IP_SRC IP_DST"),
    **_numbered(0, 9, "TCP_SRC TCP_DST UDP_SRC UDP_DST ICMP_TYPE ICMP_CODE ARP_OP ARP_SPA ARP_TPA"),
    **_numbered(1, 0, " ".join(f"REG{n}" for n in range(16))),
    **_numbered(1, 16, "TUN_ID ARP_SHA ARP_THA IPV6_SRC IPV6_DST ICMPV6_TYPE ICMPV6_CODE"),
    **_numbered(1, 23, "ND_TARGET ND_SLL ND_TLL IP_FRAG IPV6_LABEL IP_ECN IP_TTL MPLS_TTL"),
    **_numbered(1, 31, "TUN_SRC TUN_DST PKT_MARK TCP_FLAGS DP_HASH RECIRC_ID CONJ_ID"),
    **_numbered(1, 105, "CT_STATE CT_ZONE CT_MARK CT_LABEL"),
    **_numbered(1, 111, "XXREG0 XXREG1 XXREG2 XXREG3"),
}
_RENAMED = {f"ip_{each}": f"nw_{each}" for each in ("tos", "proto", "frag", "ecn", "ttl")}
_NAMES = {
    **{key: _RENAMED.get(name.lower(), name.lower()) for key, name in _NICIRA_NAMES.items()},
    **_numbered(0x8000, 0, "in_port in_phy_port metadata eth_dst eth_src eth_type vlan_vid"),
    **_numbered(0x8000, 7, "vlan_pcp ip_dscp nw_ecn nw_proto ip_src ip_dst tcp_src tcp_dst"),
    **_numbered(0x8000, 15, "udp_src udp_dst sctp_src sctp_dst icmp_type icmp_code arp_op"),
    **_numbered(0x8000, 22, "arp_spa arp_tpa arp_sha arp_tha ipv6_src ipv6_dst ipv6_label"),
    **_numbered(0x8000, 29, "icmpv6_type icmpv6_code nd_target nd_sll nd_tll mpls_label"),
    **_numbered(0x8000, 35, "mpls_tc mpls_bos pbb_isid tun_id ipv6_exthdr"),
    **_numbered(0x8001, 0, " ".join(f"xreg{n}" for n in range(8))),
}
_EXPERIMENTER = b"\xff\xff"
_ONF_TCP_FLAGS = 42, b"ONF\0"


class Entry(NamedTuple):
    """One field of a match or of a `set_field`. `field` is None if the model lacks it."""

    name: str
    field: Field | None
    value: int
    mask: int | None


def name_of(header: bytes) -> str:
    key = int.from_bytes(header[:3], "big") >> 1
    return _NAMES.get(key) or f"field_{key >> 7:#x}_{key & 0x7F}"


def long_name_of(header: bytes) -> str:
    """A field's name in `load` and `move`."""
    key = int.from_bytes(header[:3], "big") >> 1
    if key in _NICIRA_NAMES:
        return f"NXM_{'NX' if key >> 7 else 'OF'}_{_NICIRA_NAMES[key]}"
    return f"OXM_OF_{name_of(header).upper().replace('XREG', 'PKT_REG')}"


def read_entry(oxm: bytes) -> Entry:
    name, body = name_of(oxm), oxm[4 : 4 + oxm[3]]
    if oxm.startswith(_EXPERIMENTER):
        name, body = "tcp_flags" if (oxm[2] >> 1, body[:4]) == _ONF_TCP_FLAGS else name, body[4:]
    size = len(body) // 2 if oxm[2] & 1 else len(body)
    mask = int.from_bytes(body[size:], "big") if oxm[2] & 1 else None
    return Entry(name, FIELDS.get(name), int.from_bytes(body[:size], "big"), mask)


@lru_cache(maxsize=8192)
def mask_and_value(oxm: bytes) -> tuple[int, int]:
    """One field of a match, in a packet's bits."""
    _, field, value, given = read_entry(oxm)
    if not field:
        return UNREADABLE, 0
    mask = field.mask if given is None else given << field.shift & field.mask
    return mask, value << field.shift & mask


def show(value: int, form: Form) -> str:
    """
    >>> show(1, "mac"), show(0x0A000001, "ipv4"), show(1, "ipv6"), show(0, "hex"), show(16, "hex")
    ('00:00:00:00:00:01', '10.0.0.1', '::1', '0', '0x10')
    """
    if form == "mac":
        return value.to_bytes(6, "big").hex(":")
    if form in ("ipv4", "ipv6"):
        return str(IPv4Address(value) if form == "ipv4" else IPv6Address(value))
    return hex(value) if form == "hex" and value else str(value)


def show_masked(value: int, mask: int, field: Field) -> str:
    """
    >>> show_masked(10 << 24, 255 << 24, FIELDS["ip_dst"]), show_masked(8, 12, FIELDS["tcp_dst"])
    ('10.0.0.0/8', '0x8/0xc')
    """
    length = mask.bit_count()
    if field.form in ("ipv4", "ipv6") and mask == (1 << length) - 1 << field.width - length:
        return f"{show(value, field.form)}/{length}"
    form = "hex" if field.form == "number" else field.form
    return f"{show(value, form)}/{show(mask, form)}"
