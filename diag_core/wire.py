"""Probes as Ethernet frames, sealed with a nonce and a MAC."""

from __future__ import annotations

import hmac
import struct
from functools import lru_cache

from diag_core.probe import PLAIN, Traffic
from diag_core.rules import header
from diag_core.rules.compiler import Packet
from diag_core.rules.header import Header, Stage

NONCE_BYTES = 12
MAC_BYTES = 16
_ETH_TYPE_VLAN = 0x8100
_IPV4 = struct.Struct("!BBHHHBBHII")
_UDP = struct.Struct("!HHHH")
_PAYLOAD_AT = 14 + _IPV4.size + _UDP.size
_FRAME_BYTES = _PAYLOAD_AT + NONCE_BYTES + MAC_BYTES
SMALLEST_PACKET = _FRAME_BYTES - 14
_DONT_FRAGMENT = 0x4000
_SPENT = header.eth_src(Stage.SPENT).to_bytes(6, "big")
_NO_PLAN = header.eth_dst(0).to_bytes(6, "big")  # where discovery frames go
_PROBE_PREFIX = _NO_PLAN[:3]


def max_vlan_tags(mtu: int) -> int:
    return (mtu - SMALLEST_PACKET) // 4


def seal(packet: Packet, nonce: bytes, key: bytes, traffic: Traffic = PLAIN) -> bytes:
    """The frame to inject."""
    head = packet.header
    padding = max(packet.padding, traffic.size - SMALLEST_PACKET)
    payload_bytes = NONCE_BYTES + MAC_BYTES + padding
    eth_dst = head.eth_dst.to_bytes(6, "big")
    ip = _ipv4(head, _IPV4.size + _UDP.size + payload_bytes, traffic.dscp)
    udp = _UDP.pack(head.udp_src, head.udp_dst, _UDP.size + payload_bytes, 0)
    return b"".join(
        [
            eth_dst,
            head.eth_src.to_bytes(6, "big"),
            *(struct.pack("!HH", _ETH_TYPE_VLAN, label) for label in head.vlans),
            struct.pack("!H", header.ETH_TYPE_IPV4),
            ip,
            udp,
            nonce,
            _repeated(sign(key, eth_dst + ip[12:] + udp[:4] + nonce), MAC_BYTES + padding),
        ]
    )


def looks_like_probe(frame: bytes) -> bool:
    return frame.startswith(_PROBE_PREFIX) and not frame.startswith(_NO_PLAN)


def unseal(frame: bytes, key: bytes) -> bytes | None:
    """The nonce of a whole probe that we sealed and that a loopback handed back, else None."""
    if len(frame) < _FRAME_BYTES or frame[6:12] != _SPENT or frame[12:15] != b"\x08\x00\x45":
        return None
    if not _FRAME_BYTES <= (end := 14 + int.from_bytes(frame[16:18], "big")) <= len(frame):
        return None
    nonce = frame[_PAYLOAD_AT : _PAYLOAD_AT + NONCE_BYTES]
    # The MAC covers what no rule rewrites: the plan, both positions, the sender, flow and nonce.
    expected = sign(key, frame[:6] + frame[26:38] + nonce)
    given = frame[_PAYLOAD_AT + NONCE_BYTES : end]
    return nonce if hmac.compare_digest(given, _repeated(expected, len(given))) else None


def without_priority_tag(frame: bytes) -> bytes:
    """Some equipment adds a tag of VLAN 0, which hosts ignore."""
    is_tagged = frame[12:14] == b"\x81\x00" and not int.from_bytes(frame[14:16], "big") & 0xFFF
    return frame[:12] + frame[16:] if is_tagged else frame


def _repeated(mac: bytes, length: int) -> bytes:
    """The MAC fills the whole probe, so that a link which corrupts any byte of it loses it."""
    return (mac * (length // len(mac) + 1))[:length]


def sign(key: bytes, message: bytes) -> bytes:
    mac = _keyed(key).copy()
    mac.update(message)
    return mac.digest()[:MAC_BYTES]


@lru_cache(maxsize=16)
def _keyed(key: bytes) -> hmac.HMAC:
    """`hmac.digest` would prepare the key each time, and give way to other threads meanwhile."""
    return hmac.new(key, digestmod="sha256")


def _ipv4(head: Header, length: int, dscp: int) -> bytes:
    def pack(checksum: int) -> bytes:
        before = (0x45, dscp << 2, length, 0, _DONT_FRAGMENT, head.ttl)
        return _IPV4.pack(*before, header.IP_PROTO_UDP, checksum, head.ipv4_src, head.ipv4_dst)

    # The ones' complement sum of 16-bit words is their value modulo 0xFFFF.
    return pack(-int.from_bytes(pack(0), "big") % 0xFFFF)
