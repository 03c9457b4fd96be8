"""A simulated switch's flow table, and frames as the fields that rules can match."""

from __future__ import annotations

import struct
from collections.abc import Callable, Container
from dataclasses import dataclass

from diag_core.control.messages import Entry, Flow
from diag_core.rules.model import VLAN_PRESENT, Action, Cookie, Field, Kind, Rule, of_kind

VLAN, _IPV4 = b"\x81\x00", b"\x08\x00"
PRIORITY_TAG = VLAN + b"\xc0\x00"
_TTL_AT = 22  # in an untagged frame
_IP_AND_PORTS = struct.Struct("!9xB2xIIHH")
_IP_FIELDS = ("ip_proto", "ipv4_src", "ipv4_dst", "udp_src", "udp_dst")
_MAX_CACHED = 20_000


@dataclass(eq=False)
class Installed:
    rule: Rule
    entry: Entry
    added_at: float
    packets: int = 0


class Table:
    """`before_change` gets the rule that is about to be added, or None before a deletion."""

    def __init__(self, before_change: Callable[[Rule | None], None]) -> None:
        self.capacity = 10**9
        self._before_change = before_change
        self._flows: dict[tuple[int, tuple[Field, ...]], Installed] = {}
        self._rings: dict[int, bool] = {}
        self._by_port: dict[int | None, list[Installed]] = {}
        self._cache: dict[tuple[int, bytes], list[tuple[int | None, Installed]]] = {}

    def __len__(self) -> int:
        return len(self._flows)

    def add(self, rule: Rule, now: float) -> bool:
        """Return whether it fits. Adding a flow again keeps its counter, as OpenFlow says."""
        key = rule.priority, tuple(sorted(rule.match))
        if not (old := self._flows.get(key)) and len(self._flows) >= self.capacity:
            return False
        self._before_change(rule)
        flow = self._flows[key] = old or Installed(rule, Entry.of_rule(rule), now)
        flow.rule, flow.entry, flow.added_at = rule, Entry.of_rule(rule), now
        self._on_change()
        return True

    def delete(self, cookie: Cookie, match: tuple[Field, ...] = ()) -> None:
        self._before_change(None)
        self._flows = {
            key: flow
            for key, flow in self._flows.items()
            if not (cookie.selects(flow.rule.cookie) and set(match) <= set(flow.rule.match))
        }
        self._on_change()

    def select(self, cookie: Cookie) -> list[Installed]:
        value, mask = cookie
        return [flow for flow in self._flows.values() if flow.rule.cookie & mask == value]

    def has_ring_of(self, plan_key: int) -> bool:
        if plan_key not in self._rings:
            self._rings[plan_key] = bool(self.select(of_kind(Kind.RING, plan_key)))
        return self._rings[plan_key]

    def listing(self, cookie: Cookie, now: float) -> list[Flow]:
        flows = self.select(cookie)
        return [Flow(each.entry, now - each.added_at, each.packets) for each in flows]

    def lookup(self, in_port: int, frame: bytes) -> Installed | None:
        """The cache leaves out the source port, which differs from each frame to the next."""
        is_ipv4 = frame[12:14] == _IPV4
        key = in_port, frame[:14] + frame[26:34] + frame[36:38] if is_ipv4 else frame[:42]
        if key not in self._cache:
            if len(self._cache) >= _MAX_CACHED:
                self._cache.clear()
            self._cache[key] = self._search(in_port, fields_of(frame))
        at = 34 if is_ipv4 else 38
        for port, flow in self._cache[key]:
            if port is None or port == int.from_bytes(frame[at : at + 2], "big"):
                return flow
        return None

    def _search(self, in_port: int, fields: dict[str, int]) -> list[tuple[int | None, Installed]]:
        """The flows that may take a frame, best first, each with any source port that it needs."""
        if in_port not in self._by_port:
            only = Field("in_port", in_port)
            self._by_port[in_port] = [
                flow
                for flow in sorted(self._flows.values(), key=lambda flow: -flow.rule.priority)
                if all(field == only for field in flow.rule.match if field.name == "in_port")
            ]
        fields["in_port"] = in_port
        found = []
        for flow in self._by_port[in_port]:
            port = None
            for name, value, mask in flow.rule.match:
                if name == "udp_src" and name in fields:
                    port = value
                elif name not in fields or fields[name] & (-1 if mask is None else mask) != value:
                    break
            else:
                found.append((port, flow))
                if port is None:
                    break
        return found

    def _on_change(self) -> None:
        self._by_port.clear()
        self._cache.clear()
        self._rings.clear()


def fields_of(frame: bytes) -> dict[str, int]:
    """Like Open vSwitch, this sees through one VLAN tag and no further."""
    is_tagged = frame[12:14] == VLAN
    rest = frame[16:] if is_tagged else frame[12:]
    fields = {
        "eth_dst": int.from_bytes(frame[:6], "big"),
        "eth_src": int.from_bytes(frame[6:12], "big"),
        "vlan_vid": VLAN_PRESENT | int.from_bytes(frame[14:16], "big") & 0xFFF if is_tagged else 0,
        "eth_type": int.from_bytes(rest[:2], "big"),
    }
    if rest[:2] == _IPV4:
        fields.update(zip(_IP_FIELDS, _IP_AND_PORTS.unpack_from(rest, 2), strict=True))
    return fields


def apply_actions(actions: tuple[Action, ...], frame: bytes) -> tuple[bytes, int | None]:
    """The frame as it leaves, and the port. None drops it."""
    for name, value in actions:
        if name == "output":
            return frame, value
        if name == "set_eth_src":
            frame = frame[:6] + value.to_bytes(6, "big") + frame[12:]
        elif name == "pop_vlan":
            frame = frame[:12] + frame[16:]
        elif frame[at := _TTL_AT + 4 * (frame[12:14] == VLAN)] > 1:
            frame = frame[:at] + bytes([frame[at] - 1]) + frame[at + 1 :]
        else:
            break
    return frame, None


def path_key(frame: bytes, matched_ports: Container[int]) -> bytes | None:
    """All of an IPv4 frame that decides its path. None for any other, or one with a VLAN id."""
    ip = 14
    if frame[12:14] != _IPV4:
        if frame[12:18] != PRIORITY_TAG + _IPV4:
            return None
        ip = 18
    ports = ip + (20 if frame[ip + 20] << 8 | frame[ip + 21] in matched_ports else 22)
    return frame[:ip] + frame[ip + 8 : ip + 10] + frame[ip + 12 : ip + 20] + frame[ports : ip + 24]


def with_header_of(rewritten: bytes, frame: bytes, original: bytes) -> bytes:
    """Do to a frame what rules did to `original`, which has the same `path_key`."""
    if frame is original:
        return rewritten
    at = _TTL_AT if frame[12:14] == _IPV4 else _TTL_AT + 4
    return rewritten[:12] + frame[12:at] + rewritten[at : at + 1] + frame[at + 1 :]
