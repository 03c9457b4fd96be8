"""Discovery frames: a hello out of one port, and its answer back over the same cable.

Only the sender of a hello draws a conclusion, from an answer that echoes its fresh nonce. So a
replayed frame makes no link, and controllers need no common clock.

The frames are well-formed LLDP, which bridges do not forward and learning switches ignore. Their
time to live is 0, so that a host's LLDP agent keeps no entry for them.
"""

from __future__ import annotations

import hmac
import struct
from typing import NamedTuple

from diag_core.rules import header
from diag_core.topology import Port
from diag_core.wire import MAC_BYTES, NONCE_BYTES, sign

_NEAREST_BRIDGE = bytes.fromhex("0180c200000e")
_BODY = struct.Struct(f"!?{NONCE_BYTES}sQI")
_LOCALLY_ASSIGNED = b"\x07"
_CHASSIS_ID, _PORT_ID, _TIME_TO_LIVE = 1, 2, 3


def _tlv(kind: int, length: int) -> bytes:
    return (kind << 9 | length).to_bytes(2, "big")


_HEAD = b"".join(
    [
        _NEAREST_BRIDGE,
        header.eth_src(header.Stage.DISCOVERY).to_bytes(6, "big"),
        header.ETH_TYPE_LLDP.to_bytes(2, "big"),
        _tlv(_CHASSIS_ID, 9) + _LOCALLY_ASSIGNED + b"ringdiag",
        _tlv(_PORT_ID, 1 + _BODY.size + MAC_BYTES) + _LOCALLY_ASSIGNED,
    ]
)
_TAIL = _tlv(_TIME_TO_LIVE, 2) + bytes(4)


class Greeting(NamedTuple):
    is_answer: bool
    nonce: bytes
    sender: Port


def seal_greeting(greeting: Greeting, key: bytes) -> bytes:
    signed = _HEAD + _BODY.pack(greeting.is_answer, greeting.nonce, *greeting.sender)
    return signed + sign(key, signed) + _TAIL


def looks_like_greeting(frame: bytes) -> bool:
    return frame.startswith(_HEAD)


def unseal_greeting(frame: bytes, key: bytes) -> Greeting | None:
    end = len(_HEAD) + _BODY.size
    if not frame.startswith(_HEAD) or not frame.startswith(_TAIL, end + MAC_BYTES):
        return None
    if not hmac.compare_digest(frame[end : end + MAC_BYTES], sign(key, frame[:end])):
        return None
    is_answer, nonce, dpid, port = _BODY.unpack_from(frame, len(_HEAD))
    return Greeting(is_answer, nonce, Port(dpid, port))
