"""The packet to trace: read from `ovs-ofctl`'s syntax, filled in from its hosts, and answered."""

from __future__ import annotations

import re
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from diag_core.errors import InputError
from diag_core.flows.fields import (
    ARP,
    FIELDS,
    ICMP,
    ICMPV6,
    IPV4,
    IPV6,
    PROTOCOLS,
    SCTP,
    TAGGED,
    TCP,
    TCP_FLAGS,
    UDP,
    UNREADABLE,
)
from diag_core.flows.text import show_match
from diag_core.topology.values import show

Address = IPv4Address | IPv6Address
Given = dict[str, int]  # fields by name

BROADCAST = 2**48 - 1
SOLICITATION, ADVERTISEMENT = 135, 136  # the types of IPv6's neighbour discovery
_EPHEMERAL_PORT = 49152
_SYN, _ACK = 2, 16
_TRANSPORTS = {TCP: "tcp", UDP: "udp", SCTP: "sctp"}
_MAC = re.compile(r"[0-9a-f]{1,2}(?:[:-][0-9a-f]{1,2}){5}", re.IGNORECASE)
_SYNONYMS = {
    **{"dl_src": "eth_src", "dl_dst": "eth_dst", "dl_type": "eth_type", "dl_vlan_pcp": "vlan_pcp"},
    **{"nw_src": "ip_src", "nw_dst": "ip_dst", "ipv4_src": "ip_src", "ipv4_dst": "ip_dst"},
    **{"ip_proto": "nw_proto", "ip_ecn": "nw_ecn", "dl_vlan": "vlan_vid"},
}
_IP = ("nw_proto", "nw_ttl", "nw_tos", "ip_dscp", "nw_ecn")
# The fields that a packet has, by its Ethernet type and by its IP protocol.
_OF_ETHERNET = ("eth_src", "eth_dst", "eth_type", "vlan_tci", "vlan_vid", "vlan_pcp")
_OF_TYPE = {
    IPV4: (*_IP, "ip_src", "ip_dst"),
    IPV6: (*_IP, "ipv6_src", "ipv6_dst", "ipv6_label"),
    ARP: ("arp_op", "arp_spa", "arp_tpa", "arp_sha", "arp_tha"),
}
_OF_PROTOCOL = {
    ICMP: ("icmp_type", "icmp_code"),
    ICMPV6: ("icmpv6_type", "icmpv6_code", "nd_target", "nd_sll", "nd_tll"),
    TCP: ("tcp_src", "tcp_dst", "tcp_flags"),
    UDP: ("udp_src", "udp_dst"),
    SCTP: ("sctp_src", "sctp_dst"),
}
_SETTABLE = {
    *("tp_src", "tp_dst", *_OF_ETHERNET),
    *(name for names in (*_OF_TYPE.values(), *_OF_PROTOCOL.values()) for name in names),
}
_ADDRESS_FIELDS = {
    IPV4: ("ip_src", "ip_dst"),
    IPV6: ("ipv6_src", "ipv6_dst"),
    ARP: ("arp_spa", "arp_tpa"),
}


class Party(NamedTuple):
    """The addresses of a packet's sender or receiver, as far as they are known."""

    mac: int | None = None
    address: Address | None = None


class Packet(NamedTuple):
    """`unknown` marks the bits that nobody has given. They are 0 in `bits`."""

    bits: int = 0
    unknown: int = UNREADABLE

    def get(self, name: str) -> int | None:
        field = FIELDS[name]
        return None if self.unknown & field.mask else field.get(self.bits)

    def with_fields(self, **values: int | None) -> Packet:
        bits, unknown = self
        for name, value in values.items():
            field = FIELDS[name]
            bits = field.put(bits, value or 0)
            unknown = unknown | field.mask if value is None else unknown & ~field.mask
        return Packet(bits, unknown)

    @property
    def vlan(self) -> int | None:
        return FIELDS["vlan_vid"].get(self.bits) & 0xFFF if self.bits & TAGGED else None

    def tagged(self, vlan: int | None) -> Packet:
        return self.with_fields(vlan_tci=0 if vlan is None else 0x1000 | vlan)

    @property
    def addresses(self) -> list[Address | None]:
        """Its source and destination, or in ARP the sender and the target."""
        eth_type = self.get("eth_type") or 0
        kind = IPv6Address if eth_type == IPV6 else IPv4Address
        values = map(self.get, _ADDRESS_FIELDS[eth_type]) if eth_type in _ADDRESS_FIELDS else ()
        return [None if value is None else kind(value) for value in values] or [None, None]

    @property
    def transport(self) -> str | None:
        return _TRANSPORTS.get(self.get("nw_proto") or 0)

    def __str__(self) -> str:
        """Text that `parse_fields` reads back."""
        names = _fields_of(self.get("eth_type") or 0, self.get("nw_proto"))
        given = (name for name in names if self.get(name) or name.endswith(("_type", "_flags")))
        mask = 0
        for name in given:
            mask |= FIELDS[name].mask
        return show_match(mask & ~self.unknown, self.bits)


def parse_mac(text: str) -> int | None:
    if not _MAC.fullmatch(text):
        return None
    return int.from_bytes(bytes(int(pair, 16) for pair in re.split("[:-]", text)), "big")


def parse_fields(text: str, is_ipv6: bool = False) -> Given:
    """The fields of a text such as "tcp,tp_dst=22". With no protocol, the packet is a ping.

    With `is_ipv6`, the words `icmp`, `tcp` and `udp` stand for their IPv6 forms.
    """
    given: Given = {}

    def give(name: str, value: int) -> None:
        if given.setdefault(name, value) != value:
            raise InputError(f"the packet has two values for {name}")

    words = [word.partition("=") for word in re.split(r"[,\s]+", text.lower()) if word]
    is_ipv6 = is_ipv6 or any(key.startswith("ipv6_") for key, _, _ in words)
    for key, equals, value in words:
        if key in PROTOCOLS and not equals:
            eth_type, protocol = PROTOCOLS[key]
            if is_ipv6 and eth_type == IPV4:
                eth_type, protocol = IPV6, ICMPV6 if protocol == ICMP else protocol
            give("eth_type", eth_type)
            if protocol:
                give("nw_proto", protocol)
        elif (name := _SYNONYMS.get(key, key)) not in _SETTABLE:
            advice = "; start the trace at SWITCH:PORT" if key == "in_port" else ""
            raise InputError(f"{show(key)} is no protocol or field of a packet{advice}")
        elif key == "dl_vlan" and value in ("0xffff", "65535"):  # that means no tag
            give(name, 0)
        else:
            give(name, _parse_value(key, name, value))
    eth_type = given.setdefault("eth_type", IPV6 if is_ipv6 else IPV4)
    if eth_type in (IPV4, IPV6):
        given.setdefault("nw_proto", ICMP if eth_type == IPV4 else ICMPV6)
    if eth_type in (0x8100, 0x88A8):
        raise InputError("give a VLAN tag as dl_vlan=N, and not as a dl_type")
    return _for_protocol(given)


def make_packet(given: Given, source: Party, target: Party) -> Packet:
    """What `given` leaves out comes from the hosts, or is as in a connection's first packet."""
    eth_type, protocol = given["eth_type"], given.get("nw_proto")
    values: dict[str, int | None] = {"eth_src": source.mac, "eth_dst": target.mac}
    for name, party in zip(_ADDRESS_FIELDS.get(eth_type, ()), (source, target), strict=False):
        fits = party.address and party.address.version == (6 if eth_type == IPV6 else 4)
        values[name] = int(party.address) if party.address and fits else None
    if eth_type == ARP:
        values |= {"arp_op": 1, "arp_sha": given.get("eth_src", source.mac)}
        values |= {"arp_tha": target.mac} if given.get("arp_op") == 2 else {"eth_dst": BROADCAST}
    elif protocol is not None:
        values["nw_ttl"] = 64
    if protocol in _TRANSPORTS:
        values[f"{_TRANSPORTS[protocol]}_src"] = _EPHEMERAL_PORT
    values |= {TCP: {"tcp_flags": _SYN}, ICMP: {"icmp_type": 8}, ICMPV6: {"icmpv6_type": 128}}.get(
        protocol or 0, {}
    )
    packet = Packet().with_fields(**(values | given))
    return Packet(packet.bits | TAGGED, packet.unknown) if packet.get("vlan_tci") else packet


def address_request(packet: Packet) -> Packet | None:
    """The ARP request or neighbour solicitation that goes before a unicast IP packet."""
    eth_type, mac = packet.get("eth_type"), packet.get("eth_src")
    if eth_type not in (IPV4, IPV6):
        return None
    source, target = map(packet.get, _ADDRESS_FIELDS[eth_type])
    if target is None:
        return None
    request = Packet().with_fields(eth_src=mac, vlan_tci=packet.get("vlan_tci"))
    if eth_type == IPV4:
        return request.with_fields(
            eth_dst=BROADCAST, eth_type=ARP, arp_op=1, arp_sha=mac, arp_spa=source, arp_tpa=target
        )
    eth_dst, group = solicited_node(target)
    return request.with_fields(
        **{"eth_dst": eth_dst, "eth_type": IPV6, "nw_proto": ICMPV6, "nw_ttl": 255},
        **{"ipv6_src": source, "ipv6_dst": group, "icmpv6_type": SOLICITATION},
        **{"nd_target": target, "nd_sll": mac},
    )


def solicited_node(address: int) -> tuple[int, int]:
    """The Ethernet and IPv6 groups at which a host listens for questions about its address."""
    tail = address & 0xFFFFFF
    return 0x3333FF << 24 | tail, int(IPv6Address("ff02::1:ff00:0")) | tail


def reply_to(packet: Packet, mac: int | None) -> Packet:
    """What the host with this MAC address would answer to a packet, as that arrived."""
    eth_type, get = packet.get("eth_type") or 0, packet.get
    pairs = [_ADDRESS_FIELDS[eth_type]] if eth_type in _ADDRESS_FIELDS else []
    if packet.transport:
        pairs.append((f"{packet.transport}_src", f"{packet.transport}_dst"))
    values = {one: get(other) for pair in pairs for one, other in (pair, pair[::-1])}
    values |= {"eth_src": get("eth_dst") if mac is None else mac, "eth_dst": get("eth_src")}
    if eth_type == ARP:
        values |= {"eth_src": mac, "arp_op": 2, "arp_sha": mac, "arp_tha": get("arp_sha")}
    elif eth_type in (IPV4, IPV6):
        values |= {"nw_ttl": 64, "icmp_type": 0}
    if packet.transport == "tcp":
        values["tcp_flags"] = _ACK | (get("tcp_flags") or 0) & _SYN
    if get("icmpv6_type") == SOLICITATION:
        values |= {"icmpv6_type": ADVERTISEMENT, "ipv6_src": get("nd_target"), "nw_ttl": 255}
        values |= {"eth_src": mac, "nd_sll": 0, "nd_tll": mac}
    elif get("icmpv6_type"):
        values["icmpv6_type"] = 129
    return packet.with_fields(**values)


def _fields_of(eth_type: int, protocol: int | None) -> tuple[str, ...]:
    above = _OF_PROTOCOL.get(protocol or 0, ()) if eth_type in (IPV4, IPV6) else ()
    return (*_OF_ETHERNET, *_OF_TYPE.get(eth_type, ()), *above)


def _for_protocol(given: Given) -> Given:
    """Give the fields that several protocols share their exact names, and refuse any misfit."""
    eth_type, protocol = given["eth_type"], given.get("nw_proto")
    exact = {}
    if eth_type == ARP:
        exact = {"ip_src": "arp_spa", "ip_dst": "arp_tpa", "nw_proto": "arp_op"}
    elif protocol in _TRANSPORTS:
        exact = {f"tp_{end}": f"{_TRANSPORTS[protocol]}_{end}" for end in ("src", "dst")}
    elif protocol == ICMPV6:
        exact = {"icmp_type": "icmpv6_type", "icmp_code": "icmpv6_code"}
    for name in given:
        if exact.get(name, name) not in _fields_of(eth_type, protocol):
            raise InputError(
                f"this packet has no field {name}: name a protocol that has, as in tcp,tp_dst=22"
            )
    return {exact.get(name, name): value for name, value in given.items()}


def _parse_value(key: str, name: str, text: str) -> int:
    field = FIELDS[name.replace("tp_", "tcp_") if name.startswith("tp_") else name]
    value = None
    with suppress(ValueError):
        if field.form == "mac":
            value = parse_mac(text)
        elif field.form in ("ipv4", "ipv6"):
            value = int(IPv4Address(text) if field.form == "ipv4" else IPv6Address(text))
        elif name == "tcp_flags" and re.fullmatch("[a-z+|-]+", text):
            flags = [flag for flag in re.findall(r"[+-]?\w+", text) if flag[0] != "-"]
            value = sum({1 << TCP_FLAGS.index(flag.lstrip("+")) for flag in flags})
        elif re.fullmatch("[0-9]{1,10}|0x[0-9a-f]{1,8}", text):
            value = int(text, 16 if text.startswith("0x") else 10)
    most = 0xFFF if key == "dl_vlan" else (1 << field.width) - 1
    if value is None or value > most:
        kinds = {"mac": "a MAC address", "ipv4": "an IPv4 address", "ipv6": "an IPv6 address"}
        wanted = kinds.get(field.form, f"a number from 0 to {most}")
        raise InputError(f"{key} is {wanted}, with no mask, not {show(text)}")
    return value | 0x1000 if key == "dl_vlan" else value
