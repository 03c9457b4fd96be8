"""A flow table, filled from the bytes of flow-mods and applied to the bytes of frames.

It shares no code with the controller, so that the two cannot agree on a mistake.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from time import monotonic
from typing import NamedTuple

IN_PORT, ETH_DST, ETH_SRC, ETH_TYPE, VLAN_VID, IP_PROTO = 0, 3, 4, 5, 6, 10
IPV4_SRC, IPV4_DST, UDP_SRC, UDP_DST = 11, 12, 15, 16
_OUTPUT, _POP_VLAN, _DEC_TTL, _SET_FIELD = 0, 18, 24, 25
_VLAN = b"\x81\x00"

Match = frozenset[tuple[int, int, int]]  # field, value, mask


class Flow(NamedTuple):
    cookie: int
    priority: int
    match: Match = frozenset()
    wire: bytes = b"\0\1\0\4\0\0\0\0"  # the match and the instructions, as they came
    added: float = 0.0

    def stats(self) -> bytes:
        age = divmod(int(1e9 * (monotonic() - self.added)), 10**9)
        size = 48 + len(self.wire)
        return struct.pack("!H2xIIH10xQ16x", size, *age, self.priority, self.cookie) + self.wire

    def actions(self) -> bytes:
        return self.wire[read_match(self.wire)[1] + 8 :]


class FlowTable:
    def __init__(self) -> None:
        self.capacity: int | None = None
        self._flows: dict[tuple[int, Match], Flow] = {}

    def add(self, flow: Flow) -> bool:
        """False if there is no room."""
        key = flow.priority, flow.match
        if key not in self._flows and self.capacity is not None and len(self) >= self.capacity:
            return False
        self._flows[key] = flow
        return True

    def __len__(self) -> int:
        return len(self._flows)

    def select(self, cookie: int = 0, mask: int = 0, match: Match = frozenset()) -> list[Flow]:
        flows = list(self._flows.values())
        return [f for f in flows if f.cookie & mask == cookie & mask and match <= f.match]

    def delete(self, cookie: int = 0, mask: int = 0, match: Match = frozenset()) -> None:
        for flow in self.select(cookie, mask, match):
            del self._flows[flow.priority, flow.match]

    def lookup(self, in_port: int, frame: bytes) -> Flow | None:
        fields, best = _fields(in_port, frame), None
        for flow in self._flows.values():
            if not best or flow.priority > best.priority:
                for field, value, mask in flow.match:
                    if field not in fields or fields[field] & mask != value:
                        break
                else:
                    best = flow
        return best


def read_match(data: bytes) -> tuple[Match, int]:
    """The match at the start of `data`, and its padded size."""
    size, at, fields = _number(data[2:4]), 4, []
    while at < size:
        field, has_mask, length = data[at + 2] >> 1, data[at + 2] & 1, data[at + 3]
        middle, end = at + 4 + (length >> has_mask), at + 4 + length
        mask = _number(data[middle:end]) if has_mask else -1
        fields.append((field, _number(data[at + 4 : middle]), mask))
        at = end
    return frozenset(fields), size + -size % 8


def outputs(actions: bytes, frame: bytes) -> Iterator[tuple[int, bytes]]:
    """Each port that the actions send to, with the frame as it is by then."""
    while actions:
        kind, size, port = struct.unpack_from("!HHI", actions)
        if kind == _OUTPUT:
            yield port, frame
        elif kind == _SET_FIELD and actions[6] >> 1 == ETH_SRC:
            frame = frame[:6] + actions[8:14] + frame[12:]
        elif kind == _POP_VLAN:
            frame = frame[:12] + frame[16:]
        elif kind != _DEC_TTL:
            raise NotImplementedError(f"the action {actions[:size].hex()}")
        elif frame[22] > 1:
            frame = frame[:22] + bytes([frame[22] - 1]) + frame[23:]
        else:
            return
        actions = actions[size:]


def _fields(in_port: int, frame: bytes) -> dict[int, int]:
    tagged = frame[12:14] == _VLAN
    rest = frame[16:] if tagged else frame[12:]
    fields = {
        IN_PORT: in_port,
        ETH_DST: _number(frame[:6]),
        ETH_SRC: _number(frame[6:12]),
        VLAN_VID: 0x1000 | _number(frame[14:16]) if tagged else 0,
        ETH_TYPE: _number(rest[:2]),
    }
    if fields[ETH_TYPE] == 0x0800 and len(rest) >= 26:
        names = IP_PROTO, IPV4_SRC, IPV4_DST, UDP_SRC, UDP_DST
        fields.update(zip(names, struct.unpack_from("!B2xIIHH", rest, 11), strict=True))
    return fields


def _number(data: bytes) -> int:
    return int.from_bytes(data, "big")
