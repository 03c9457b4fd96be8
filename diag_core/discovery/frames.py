"""Discovery frames: a hello out of one port, and its answer back over the same cable.

Only the sender of a hello draws a conclusion, from an answer that echoes its fresh nonce. So a
replayed frame makes no link, and controllers need no common clock.

A frame has a probe's addresses, so it crosses a plain bridge as probes do. The rule that hands it
over marks it spent, so a copy that another app floods is dropped by the next switch.

Controllers of the first release know only another form, which is LLDP with a time to live of 0.
Bridges do not forward that, and nothing stops its flooded copies.
"""

from __future__ import annotations

import hmac
import struct
from typing import NamedTuple

from diag_core.rules import header
from diag_core.rules.header import Stage
from diag_core.rules.model import CONTROLLER, Action, Field, Kind, Priority, Rule, cookie
from diag_core.topology import Port
from diag_core.wire import MAC_BYTES, NONCE_BYTES, sign

_BODY = struct.Struct(f"!?{NONCE_BYTES}sQI")
_NO_PLAN = header.eth_dst(0)
_FRESH, _SPENT = header.eth_src(Stage.DISCOVERY), header.eth_src(Stage.SPENT)
_LOCAL_EXPERIMENTAL = b"\x88\xb5"
_NEAREST_BRIDGE = bytes.fromhex("0180c200000e")
_LOCALLY_ASSIGNED = b"\x07"
_CHASSIS_ID, _PORT_ID, _TIME_TO_LIVE = 1, 2, 3


def _tlv(kind: int, length: int) -> bytes:
    return (kind << 9 | length).to_bytes(2, "big")


def as_spent(frame: bytes) -> bytes:
    """A probe or a discovery frame, as our rules hand it to the controller."""
    return frame[:6] + _SPENT.to_bytes(6, "big") + frame[12:]


_HEAD = _NO_PLAN.to_bytes(6, "big") + _FRESH.to_bytes(6, "big") + _LOCAL_EXPERIMENTAL + b"ringdiag"
_SPENT_HEAD = as_spent(_HEAD)
_LLDP_HEAD = b"".join(
    [
        _NEAREST_BRIDGE,
        _FRESH.to_bytes(6, "big"),
        header.ETH_TYPE_LLDP.to_bytes(2, "big"),
        _tlv(_CHASSIS_ID, 9) + _LOCALLY_ASSIGNED + b"ringdiag",
        _tlv(_PORT_ID, 1 + _BODY.size + MAC_BYTES) + _LOCALLY_ASSIGNED,
    ]
)
_LLDP_TAIL = _tlv(_TIME_TO_LIVE, 2) + bytes(4)


class Greeting(NamedTuple):
    is_answer: bool
    nonce: bytes
    sender: Port


def greeting_rule(dpid: int) -> Rule:
    """Hands discovery frames to the controller. `discovery_rule` does so for their LLDP form."""
    match = (Field("eth_dst", _NO_PLAN), Field("eth_src", _FRESH))
    actions = (Action("set_eth_src", _SPENT), Action("output", CONTROLLER))
    return Rule(dpid, cookie(Kind.GREETING), Priority.LOOPBACK, match, actions)


def seal_greeting(greeting: Greeting, key: bytes, as_lldp: bool = True) -> bytes:
    head, tail = (_LLDP_HEAD, _LLDP_TAIL) if as_lldp else (_HEAD, b"")
    signed = head + _BODY.pack(greeting.is_answer, greeting.nonce, *greeting.sender)
    return signed + sign(key, signed) + tail


def is_lldp(frame: bytes) -> bool:
    return frame.startswith(_LLDP_HEAD)


def looks_like_greeting(frame: bytes) -> bool:
    return frame.startswith((_SPENT_HEAD, _HEAD, _LLDP_HEAD))


def unseal_greeting(frame: bytes, key: bytes) -> Greeting | None:
    """An unspent frame is refused: a switch that lacks our rule may be flooding it as well."""
    if not frame.startswith((_SPENT_HEAD, _LLDP_HEAD)):
        return None
    head, tail = (_LLDP_HEAD, _LLDP_TAIL) if is_lldp(frame) else (_HEAD, b"")
    end = len(head) + _BODY.size
    body = frame[len(head) : end]
    if not frame.startswith(tail, end + MAC_BYTES):
        return None
    if not hmac.compare_digest(frame[end : end + MAC_BYTES], sign(key, head + body)):
        return None
    is_answer, nonce, dpid, port = _BODY.unpack(body)
    return Greeting(is_answer, nonce, Port(dpid, port))
