"""A rule's instructions and a bucket's actions, read from OpenFlow 1.3 and Nicira's extensions."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from diag_core.flows import fields
from diag_core.flows.fields import FIELDS, Field
from diag_core.rules.model import CONTROLLER, IN_PORT, LOCAL, TABLE

NORMAL, FLOOD, ALL, ANY = 0xFFFFFFFA, 0xFFFFFFFB, 0xFFFFFFFC, 0xFFFFFFFF
SAME_TABLE = 255
PORT_NAMES = {
    **{IN_PORT: "IN_PORT", TABLE: "TABLE", NORMAL: "NORMAL", FLOOD: "FLOOD", ALL: "ALL"},
    **{CONTROLLER: "CONTROLLER", LOCAL: "LOCAL", ANY: "ANY"},
}


class Action(NamedTuple):
    """`text` is how `ovs-ofctl` prints it. The kinds, and what the other members then hold:

    output, group, goto       `number`
    resubmit                  the table in `number`, and the in-port in `value`
    set                       `value` under `mask`, in a packet's bits
    move, output_field        from `source`, and to `target`
    clone, write_actions      `inner`
    aside                     something that does not steer this packet; `remark` may say what
    unknown                   something that the model cannot follow; `remark` says what
    push_vlan, pop_vlan, dec_ttl, clear_actions
    """

    kind: str
    text: str
    number: int = 0
    mask: int = 0
    value: int = 0
    source: Field | None = None
    target: Field | None = None
    inner: tuple[Action, ...] = ()
    remark: str = ""


_HEAD = struct.Struct("!HH")
_NICIRA = b"\0\0\x23\x20"
_METADATA, _TTL = FIELDS["metadata"], FIELDS["nw_ttl"]
_METER, _APPLY, _CLEAR, _WRITE, _WRITE_METADATA, _GOTO = _INSTRUCTION_ORDER = 6, 4, 5, 3, 2, 1
_MAX_NESTING = 16
# Actions that are known by name alone, by their number.
_UNFOLLOWED = {
    **{11: "copy_ttl_out", 12: "copy_ttl_in", 15: "set_mpls_ttl", 16: "dec_mpls_ttl"},
    **{26: "push_pbb", 27: "pop_pbb"},
}
_NICIRA_UNFOLLOWED = {
    **{2: "set_tunnel", 9: "set_tunnel64", 10: "multipath", 12: "bundle", 13: "bundle_load"},
    **{17: "exit", 27: "push", 28: "pop", 36: "nat", 39: "output", 46: "encap", 47: "decap"},
    49: "check_pkt_larger",
}
_NICIRA_ASIDES = {
    **{4: "set_queue(...)", 5: "pop_queue", 8: "note:...", 19: "fin_timeout(...)", 43: "ct_clear"},
    **dict.fromkeys((29, 38, 41), "sample(...)"),
}
_PAUSE = 4  # a property of Nicira's `controller`: the controller is to resume the packet


@lru_cache(maxsize=4096)
def read_instructions(data: bytes) -> tuple[Action, ...]:
    """A rule's instructions as one list, in the order in which a switch performs them."""
    try:
        items = list(_items(data))
        if any(kind not in _INSTRUCTION_ORDER for kind, _ in items):
            return (_unknown("...", "an instruction that ringdiag does not know"),)
        items.sort(key=lambda item: _INSTRUCTION_ORDER.index(item[0]))
        return tuple(action for item in items for action in _instruction(*item))
    except (struct.error, IndexError):
        return (_unknown("...", "instructions that cannot be read"),)


def read_actions(data: bytes, depth: int = 0) -> tuple[Action, ...]:
    try:
        if depth < _MAX_NESTING:
            return tuple(_action(kind, body, depth) for kind, body in _items(data))
    except (struct.error, IndexError):
        pass
    return (_unknown("...", "actions that cannot be read"),)


def show_actions(actions: tuple[Action, ...]) -> str:
    return ",".join(action.text for action in actions) or "drop"


def widen_port(number: int) -> int:
    """Nicira's ports have 16 bits, with the reserved ones at the top."""
    return number | 0xFFFF0000 if 0xFF00 <= number <= 0xFFFF else number


def _items(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        kind, size = _HEAD.unpack_from(data, at)
        if size < _HEAD.size or at + size > len(data):
            raise IndexError
        yield kind, data[at + _HEAD.size : at + size]
        at += size


def _instruction(kind: int, body: bytes) -> tuple[Action, ...]:
    if kind == _APPLY:
        return read_actions(body[4:])
    if kind == _WRITE:
        inner = read_actions(body[4:])
        return (Action("write_actions", f"write_actions({show_actions(inner)})", inner=inner),)
    if kind == _CLEAR:
        return (Action("clear_actions", "clear_actions"),)
    if kind == _GOTO:
        return (Action("goto", f"goto_table:{body[0]}", body[0]),)
    if kind == _METER:
        (meter,) = struct.unpack("!I", body)
        return (Action("aside", f"meter:{meter}", remark=f"meter {meter} may drop some"),)
    value, mask = struct.unpack("!4xQQ", body)
    return (_set(f"write_metadata:{_masked(_METADATA, value, mask)}", _METADATA, value, mask),)


def _action(kind: int, body: bytes, depth: int) -> Action:
    (word,) = struct.unpack_from("!I", body)
    match kind:
        case 0 if word == CONTROLLER:
            return Action("output", f"CONTROLLER:{int.from_bytes(body[4:6], 'big')}", word)
        case 0:
            return Action("output", PORT_NAMES.get(word) or f"output:{word}", word)
        case 17:
            return Action("push_vlan", f"push_vlan:{word >> 16:#06x}")
        case 18:
            return Action("pop_vlan", "pop_vlan")
        case 19 | 20:
            return _unknown(f"{'push' if kind == 19 else 'pop'}_mpls:{word >> 16:#06x}", "MPLS")
        case 21:
            return Action("aside", f"set_queue:{word}")
        case 22:
            return Action("group", f"group:{word}", word)
        case 23:
            return _set(f"mod_nw_ttl:{body[0]}", _TTL, body[0])
        case 24:
            return Action("dec_ttl", "dec_ttl")
        case 25:
            return _set_field(body)
        case 0xFFFF if body.startswith(_NICIRA):
            return _nicira(int.from_bytes(body[4:6], "big"), body[6:], depth)
    return _unknown(_UNFOLLOWED.get(kind, f"action_{kind}"))


def _nicira(subtype: int, body: bytes, depth: int) -> Action:
    match subtype:
        case 1 | 14:
            port, table = widen_port(int.from_bytes(body[:2], "big")), body[2]
            table = SAME_TABLE if subtype == 1 else table
            named = "" if port == IN_PORT else PORT_NAMES.get(port, port)
            text = f"resubmit({named},{'' if table == SAME_TABLE else table})"
            is_short = named != "" and table == SAME_TABLE
            return Action("resubmit", f"resubmit:{named}" if is_short else text, table, value=port)
        case 6:
            width, source_at, target_at, one, other = struct.unpack_from("!HHH4s4s", body)
            source, source_text = _subfield(one, source_at, width)
            target, target_text = _subfield(other, target_at, width)
            text = f"move:{source_text}->{target_text}"
            if source and target:
                return Action("move", text, source=source, target=target)
            return _unknown(text)
        case 7:
            place, header, value = struct.unpack_from("!H4sQ", body)
            target, named = _subfield(header, place >> 6, (place & 63) + 1)
            text = f"load:{fields.show(value, 'hex')}->{named}"
            if target and target.name == "in_port":
                return _set(text, FIELDS["in_port"], widen_port(value))
            return _set(text, target, value) if target else _unknown(text)
        case 15:
            place, header = struct.unpack_from("!H4s", body)
            source, named = _subfield(header, place >> 6, (place & 63) + 1)
            text = f"output:{named}"
            return Action("output_field", text, source=source) if source else _unknown(text)
        case 16:
            return Action("aside", "learn(...)", remark="it adds a rule, which is not followed")
        case 18 | 21:
            return Action("dec_ttl", "dec_ttl")
        case 37 if _pauses(body[6:]):
            return _unknown("controller(pause)")
        case 20 | 37:
            return Action("output", "controller(...)", CONTROLLER)
        case 33:
            return _set_field(body)
        case 34:
            clause, last, number = struct.unpack_from("!BBI", body)
            return _unknown(f"conjunction({number},{clause + 1}/{last})", "a conjunction")
        case 35:
            return _connection_tracking(body, depth)
        case 42:
            inner = read_actions(body[6:], depth + 1)
            return Action("clone", f"clone({show_actions(inner)})", inner=inner)
    if subtype in _NICIRA_ASIDES:
        return Action("aside", _NICIRA_ASIDES[subtype])
    name = _NICIRA_UNFOLLOWED.get(subtype, f"nicira_action_{subtype}")
    return _unknown(name if name == "exit" else f"{name}(...)")


def _pauses(properties: bytes) -> bool:
    while properties:
        kind, size = _HEAD.unpack_from(properties)
        if kind == _PAUSE:
            return True
        properties = properties[max(8, size + 7 & ~7) :]
    return False


def _connection_tracking(body: bytes, depth: int) -> Action:
    flags, zone_field, zone, table = struct.unpack_from("!HIHB", body)
    inner = read_actions(body[14:], depth + 1)
    has_nat = any(action.text.startswith("nat") for action in inner)
    words = [
        *["commit"] * (flags & 1),
        *[f"table={table}"] * (table != SAME_TABLE),
        *["zone=..." if zone_field else f"zone={zone}"] * bool(zone_field or zone),
        *["nat(...)" if has_nat else f"exec({show_actions(inner)})"] * bool(inner),
    ]
    text = f"ct({','.join(words)})" if words else "ct"
    if has_nat or table != SAME_TABLE:
        return _unknown(text, "NAT" if has_nat else "connection tracking")
    return Action("aside", text, remark="its connection is tracked")


def _set_field(oxm: bytes) -> Action:
    name, field, value, mask = fields.read_entry(oxm)
    if not field:
        return _unknown(f"set_field:{value:#x}->{name}")
    value &= (1 << field.width) - 1
    if name == "in_port":
        return _set(f"set_field:{PORT_NAMES.get(value, value)}->{name}", field, widen_port(value))
    return _set(f"set_field:{_masked(field, value, mask)}->{name}", field, value, mask)


def _set(text: str, field: Field, value: int, mask: int | None = None) -> Action:
    bits = field.mask if mask is None else mask << field.shift & field.mask
    return Action("set", text, mask=bits, value=value << field.shift & bits)


def _masked(field: Field, value: int, mask: int | None) -> str:
    if mask is None or mask == (1 << field.width) - 1:
        return fields.show(value, field.form)
    return fields.show_masked(value, mask, field)


def _subfield(header: bytes, first: int, width: int) -> tuple[Field | None, str]:
    field = FIELDS.get(fields.name_of(header))
    is_whole = not first and width in (8 * header[3], field and field.width)
    span = "" if is_whole else str(first) if width == 1 else f"{first}..{first + width - 1}"
    text = f"{fields.long_name_of(header)}[{span}]"
    if not field or first + width > field.width or (field.name == "in_port" and not is_whole):
        return None, text
    return field.part(field.name, first, width), text


def _unknown(text: str, remark: str = "") -> Action:
    return Action("unknown", text, remark=remark or f"the action {text}")
