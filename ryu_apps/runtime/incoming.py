"""Reads the messages that a switch sends of its own accord, or in its handshake.

Each function takes a whole message. It returns plain data, or raises `Malformed`.
"""

from __future__ import annotations

import struct
from typing import Any, NamedTuple

from diag_core.control.messages import PortInfo
from ryu_apps.framework import ofproto

HEADER = struct.Struct("!BBHI")  # version, type, size, transaction id
# cookie, the match's size, and its first field, which is nearly always the port
_PACKET_IN = struct.Struct("!16xQ2xHII")
_MATCH_AT = 24
_FEATURES = struct.Struct("!8xQ5xB10x")  # dpid, auxiliary id
_ERROR = struct.Struct("!4xIHH")  # transaction id, type, code
_ROLE = struct.Struct("!8xI12x")
_MULTIPART = struct.Struct("!8xHH4x")  # type, flags
_PORT_STATUS = struct.Struct("!8xB7x")  # reason
_PORT = struct.Struct("!I12x16sII24x")  # number, name, config, state
_OXM = struct.Struct("!II")
_IN_PORT: int = ofproto.OXM_OF_IN_PORT
# A port that gives no packet-ins cannot hand a probe back.
_BLOCKING = ofproto.OFPPC_NO_RECV | ofproto.OFPPC_NO_FWD | ofproto.OFPPC_NO_PACKET_IN


class Malformed(ValueError):
    """A message breaks OpenFlow's format."""


class Error(NamedTuple):
    xid: int
    type: int
    code: int
    data: bytes


def read_packet_in(message: bytes) -> tuple[int, int, bytes]:
    """The port, the cookie and the frame. A flood passes through here, so it is kept short."""
    try:
        cookie, match_size, field, port = _PACKET_IN.unpack_from(message)
    except struct.error:
        (cookie, match_size), field = _unpack(struct.Struct("!16xQ2xH"), message), 0
    frame_at = _MATCH_AT + (match_size + 7 & ~7) + 2
    if match_size < 4 or frame_at > len(message):
        raise Malformed("a packet-in's match has an impossible length")
    if field != _IN_PORT or match_size < 4 + _OXM.size:
        port = in_port(message[_MATCH_AT + 4 : _MATCH_AT + match_size]) or 0
    return port, cookie, message[frame_at:]


def in_port(fields: bytes) -> int | None:
    """The port that a match's fields name."""
    at = 0
    while at + _OXM.size <= len(fields):
        field, value = _OXM.unpack_from(fields, at)
        if field == _IN_PORT:
            return int(value)
        at += 4 + (field & 0xFF)
    return None


def read_features(message: bytes) -> tuple[int, bool]:
    """The dpid, and whether the connection is an auxiliary one."""
    dpid, auxiliary_id = _unpack(_FEATURES, message)
    return dpid, bool(auxiliary_id)


def read_error(message: bytes) -> Error:
    xid, kind, code = _unpack(_ERROR, message)
    return Error(xid, kind, code, message[_ERROR.size :])


def read_is_slave(role_reply: bytes) -> bool:
    return bool(_unpack(_ROLE, role_reply)[0] == ofproto.OFPCR_ROLE_SLAVE)


def read_port_list(multipart: bytes) -> tuple[dict[int, PortInfo], bool]:
    """The ports that a multipart reply lists, if any, and whether it ends such a list."""
    kind, flags = _unpack(_MULTIPART, multipart)
    if kind != ofproto.OFPMP_PORT_DESC:
        return {}, False
    starts = range(_MULTIPART.size, len(multipart), _PORT.size)
    return dict(_read_port(multipart, at) for at in starts), not flags & ofproto.OFPMPF_REPLY_MORE


def read_port_status(message: bytes) -> tuple[int, PortInfo | None]:
    """The port's number, and its state unless it is gone."""
    number, port = _read_port(message, _PORT_STATUS.size)
    return number, None if _unpack(_PORT_STATUS, message)[0] == ofproto.OFPPR_DELETE else port


def is_blocked(config: int, state: int) -> bool:
    return bool(config & _BLOCKING or state & ofproto.OFPPS_BLOCKED)


def _read_port(message: bytes, at: int) -> tuple[int, PortInfo]:
    number, name, config, state = _unpack(_PORT, message, at)
    is_down = config & ofproto.OFPPC_PORT_DOWN or state & ofproto.OFPPS_LINK_DOWN
    name = name.partition(b"\0")[0].decode(errors="replace")
    return number, PortInfo(name, not is_down, is_blocked(config, state))


def _unpack(layout: struct.Struct, message: bytes, at: int = 0) -> tuple[Any, ...]:
    if len(message) < at + layout.size:
        raise Malformed(f"a message of type {message[1]} is too short")
    return layout.unpack_from(message, at)
