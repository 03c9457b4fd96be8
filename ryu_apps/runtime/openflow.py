"""Commands as OpenFlow 1.3 messages, and replies as the core's plain data.

Flow-mods are packed and flow listings read here, since Ryu's classes would take most of the
controller's time in a large network. benchmarks/codec.py compares the two.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from diag_core.control import messages
from diag_core.control.messages import Entry, Flow
from diag_core.rules.model import CONTROLLER, Action, Cookie, Field, Rule
from ryu_apps.framework import ofproto
from ryu_apps.runtime import incoming

_HEADER = struct.Struct(ofproto.OFP_HEADER_PACK_STR)
_FLOW_MOD = struct.Struct(ofproto.OFP_FLOW_MOD_PACK_STR0)
_PACKET_OUT = struct.Struct(ofproto.OFP_PACKET_OUT_PACK_STR)
# size, age in seconds and nanoseconds, priority, cookie, packets, the match's size
_FLOW = struct.Struct("!H2xIIH10xQQ10xH")
_PORT_STATS = struct.Struct("!I4xQ")  # number, frames received
_TABLE_STATS = struct.Struct("!B3xI16x")  # number, rules
_PORT = struct.Struct("!I28xII24x")  # number, config, state
_TYPE_AND_SIZE = struct.Struct("!HH")
_PART_HEAD = 8  # bytes: a multipart reply's type and flags
_OXM = {
    each.name: (each.num, each.type.size)
    for each in ofproto.oxm_types
    if isinstance(each.num, int) and hasattr(each.type, "size")
}
_ANY_COOKIE = Cookie(0, 0)
_DUMPS = {
    "description": ofproto.OFPMP_DESC,
    "groups": ofproto.OFPMP_GROUP_DESC,
    "ports": ofproto.OFPMP_PORT_DESC,
    "table sizes": ofproto.OFPMP_TABLE_FEATURES,
}
_BARE_ACTIONS = {"dec_ttl": ofproto.OFPAT_DEC_NW_TTL, "pop_vlan": ofproto.OFPAT_POP_VLAN}

# Open vSwitch's extensions: a connection takes an id, and an action sends packet-ins to that id.
_NICIRA, _CONNECTION_ID = 0x2320, 0x52D1
_NXT_SET_CONTROLLER_ID = _NXAST_CONTROLLER = 20
_TO_OUR_ID = struct.pack(
    "!HHIHHHBx",
    *(ofproto.OFPAT_EXPERIMENTER, 16, _NICIRA, _NXAST_CONTROLLER),
    *(ofproto.OFPCML_NO_BUFFER, _CONNECTION_ID, ofproto.OFPR_ACTION),
)
PRIVATE = -1  # the port that stands for that action


class Message(NamedTuple):
    """A message that has yet to be given its transaction id."""

    kind: int
    body: bytes = b""

    def pack(self, xid: int) -> bytes:
        size = _HEADER.size + len(self.body)
        return _HEADER.pack(ofproto.OFP_VERSION, self.kind, size, xid) + self.body


BARRIER = Message(ofproto.OFPT_BARRIER_REQUEST)
ASK_ROLE = Message(
    ofproto.OFPT_ROLE_REQUEST,
    struct.pack(ofproto.OFP_ROLE_REQUEST_PACK_STR, ofproto.OFPCR_ROLE_NOCHANGE, 0),
)
LIST_PORTS = Message(
    ofproto.OFPT_MULTIPART_REQUEST,
    struct.pack(ofproto.OFP_MULTIPART_REQUEST_PACK_STR, ofproto.OFPMP_PORT_DESC, 0),
)
TAKE_OUR_ID = Message(
    ofproto.OFPT_EXPERIMENTER,
    struct.pack("!II6xH", _NICIRA, _NXT_SET_CONTROLLER_ID, _CONNECTION_ID),
)


def encode(command: messages.Command) -> Message:
    match command:
        case messages.PacketOut(port, frame, in_port):
            return packet_out(port, frame, in_port)
        case messages.AddFlow(rule):
            return add_flow(rule)
        case messages.DeleteFlows(cookie, match):
            return delete_flows(cookie, *match)
        case messages.ListFlows(cookie):
            return list_flows(cookie)
        case messages.CountFlows(cookie):
            return count_flows(cookie)
        case messages.CountReceived(port):
            body = struct.pack("!HH4xI4x", ofproto.OFPMP_PORT_STATS, 0, port)
            return Message(ofproto.OFPT_MULTIPART_REQUEST, body)
        case messages.ListPorts():
            return LIST_PORTS
        case messages.CountRules():
            return _multipart(ofproto.OFPMP_TABLE)
        case messages.Dump("rules"):
            return _flow_query(ofproto.OFPMP_FLOW, _ANY_COOKIE, ofproto.OFPTT_ALL)
        case messages.Dump("first table"):
            return list_flows(_ANY_COOKIE)
        case messages.Dump(what):
            return _multipart(_DUMPS[what])
        case messages.AskRole():
            return ASK_ROLE


def read_answer(
    errors: Sequence[str], parts: Sequence[bytes], commands: Sequence[messages.Command] = ()
) -> messages.SwitchAnswer:
    """`parts` are the bodies of the multipart replies to `commands`."""
    if any(isinstance(command, messages.Dump) for command in commands):
        return messages.SwitchAnswer(errors, dumps=parts)
    rule_counts = None
    blocked: dict[int, bool] = {}
    received: dict[int, int] = {}
    flows: list[Flow] = []
    count = None
    for part in parts:
        kind = int.from_bytes(part[:2], "big")
        if kind == ofproto.OFPMP_FLOW:
            flows += read_flows(part)
        elif kind == ofproto.OFPMP_AGGREGATE:
            count = read_count(part)
        elif kind == ofproto.OFPMP_PORT_STATS and len(part) >= _PART_HEAD + _PORT_STATS.size:
            number, received[number] = _PORT_STATS.unpack_from(part, _PART_HEAD)
        elif kind == ofproto.OFPMP_TABLE:
            end = len(part) - (len(part) - _PART_HEAD) % _TABLE_STATS.size
            tables = _TABLE_STATS.iter_unpack(part[_PART_HEAD:end])
            rule_counts = (rule_counts or {}) | {table: size for table, size in tables if size}
        elif kind == ofproto.OFPMP_PORT_DESC:
            for at in range(_PART_HEAD, len(part) - _PORT.size + 1, _PORT.size):
                number, config, state = _PORT.unpack_from(part, at)
                blocked[number] = incoming.is_blocked(config, state)
    return messages.SwitchAnswer(errors, flows, count, blocked, received, rule_counts)


def add_flow(rule: Rule) -> Message:
    body = _flow_mod(ofproto.OFPFC_ADD, Cookie(rule.cookie, 0), rule.priority, rule.match)
    if actions := b"".join(map(_action, rule.actions)):
        body += struct.pack("!HH4x", ofproto.OFPIT_APPLY_ACTIONS, 8 + len(actions)) + actions
    return Message(ofproto.OFPT_FLOW_MOD, body)


def delete_flows(cookie: Cookie, *match: Field) -> Message:
    return Message(ofproto.OFPT_FLOW_MOD, _flow_mod(ofproto.OFPFC_DELETE, cookie, 0, match))


def list_flows(cookie: Cookie) -> Message:
    return _flow_query(ofproto.OFPMP_FLOW, cookie)


def count_flows(cookie: Cookie) -> Message:
    return _flow_query(ofproto.OFPMP_AGGREGATE, cookie)


def read_flows(part: bytes) -> Iterator[Flow]:
    """The flows in one part of the reply to `list_flows`, as far as they are whole."""
    at = _PART_HEAD
    while at + _FLOW.size <= len(part):
        size, seconds, nanos, priority, cookie, packets, match_size = _FLOW.unpack_from(part, at)
        if size < _FLOW.size or at + size > len(part):
            return
        rest, at = part[at + _FLOW.size - 4 : at + size], at + size
        outputs = tuple(
            PRIVATE if action == _TO_OUR_ID else int.from_bytes(action[4:8], "big")
            for instruction in _of_type(ofproto.OFPIT_APPLY_ACTIONS, rest[(match_size + 7) & ~7 :])
            for action in _of_type(ofproto.OFPAT_OUTPUT, instruction[8:], _TO_OUR_ID)
        )
        entry = Entry(cookie, priority, incoming.in_port(rest[4:match_size]), outputs)
        yield Flow(entry, seconds + nanos / 1e9, packets)


def read_count(part: bytes) -> int:
    """The number in the reply to `count_flows`."""
    return int.from_bytes(part[_PART_HEAD + 16 : _PART_HEAD + 20], "big")


def packet_out(port: int, frame: bytes, in_port: int = CONTROLLER) -> Message:
    action = _action(Action("output", port))
    head = _PACKET_OUT.pack(ofproto.OFP_NO_BUFFER, in_port, len(action))
    return Message(ofproto.OFPT_PACKET_OUT, head + action + frame)


def says_slave(error: Any) -> bool:
    return _cause(error) == (ofproto.OFPET_BAD_REQUEST, ofproto.OFPBRC_IS_SLAVE)


def refused_port(error: Any) -> int | None:
    """The port of the packet-out that an error quotes, if that was sent with no transaction id."""
    quoted, at = bytes(error.data or b""), _HEADER.size + _PACKET_OUT.size + 4
    if error.xid or len(quoted) < at + 4 or quoted[1] != ofproto.OFPT_PACKET_OUT:
        return None
    return int.from_bytes(quoted[at : at + 4], "big")


def table_full(connection: int, error: Any) -> messages.TableFull | None:
    """The input for an error that answers no question of ours, if it says that a table is full."""
    if describe_error(error) != messages.TABLE_FULL:
        return None
    quoted, at = bytes(error.data or b""), _HEADER.size + 16  # past the flow-mod's cookie and mask
    return messages.TableFull(connection, quoted[at] if len(quoted) > at else None)


def describe_error(error: Any) -> str:
    kind, code = _cause(error)
    if (kind, code) == (ofproto.OFPET_FLOW_MOD_FAILED, ofproto.OFPFMFC_TABLE_FULL):
        return messages.TABLE_FULL
    if kind == ofproto.OFPET_EXPERIMENTER:
        return "a vendor's error"
    return f"{ofproto.ofp_error_type_to_str(kind)}, {ofproto.ofp_error_code_to_str(kind, code)}"


def _of_type(wanted: int, items: bytes, or_equal: bytes | None = None) -> Iterator[bytes]:
    while len(items) >= _TYPE_AND_SIZE.size:
        kind, size = _TYPE_AND_SIZE.unpack_from(items)
        if kind == wanted or items[:size] == or_equal:
            yield items[:size]
        items = items[max(size, _TYPE_AND_SIZE.size) :]


def _cause(error: Any) -> tuple[int, int | None]:
    return error.type, getattr(error, "code", None)


def _flow_mod(command: int, cookie: Cookie, priority: int, match: Iterable[Field]) -> bytes:
    anywhere = (ofproto.OFP_NO_BUFFER, ofproto.OFPP_ANY, ofproto.OFPG_ANY)
    return _FLOW_MOD.pack(*cookie, 0, command, 0, 0, priority, *anywhere, 0) + _match(match)


def _multipart(kind: int, body: bytes = b"") -> Message:
    head = struct.pack(ofproto.OFP_MULTIPART_REQUEST_PACK_STR, kind, 0)
    return Message(ofproto.OFPT_MULTIPART_REQUEST, head + body)


def _flow_query(kind: int, cookie: Cookie, table: int = 0) -> Message:
    layout = ofproto.OFP_FLOW_STATS_REQUEST_0_PACK_STR
    query = struct.pack(layout, table, ofproto.OFPP_ANY, ofproto.OFPG_ANY, *cookie)
    return _multipart(kind, query + _match(()))


def _match(fields: Iterable[Field]) -> bytes:
    in_order = b"".join(sorted(map(_oxm, fields)))  # by number, so prerequisites come first
    return _padded(ofproto.OFPMT_OXM, in_order, counts_padding=False)


@lru_cache(maxsize=1024)
def _oxm(field: Field) -> bytes:
    number, size = _OXM[field.name]
    parts = [field.value] if field.mask is None else [field.value, field.mask]
    head: int = number << 9 | (field.mask is not None) << 8 | size * len(parts)
    return head.to_bytes(4, "big") + b"".join(part.to_bytes(size, "big") for part in parts)


@lru_cache(maxsize=1024)
def _action(action: Action) -> bytes:
    if action == ("output", PRIVATE):
        return _TO_OUR_ID
    if action.name == "output":
        body = struct.pack("!IH", action.value, ofproto.OFPCML_NO_BUFFER)
        return _padded(ofproto.OFPAT_OUTPUT, body)
    if action.name == "set_eth_src":
        return _padded(ofproto.OFPAT_SET_FIELD, _oxm(Field("eth_src", action.value)))
    return _padded(_BARE_ACTIONS[action.name], b"")


def _padded(kind: int, body: bytes, counts_padding: bool = True) -> bytes:
    size = 4 + len(body)
    padding = -size % 8
    return struct.pack("!HH", kind, size + counts_padding * padding) + body + bytes(padding)
