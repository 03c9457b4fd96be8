"""A simulated switch's flow table, and frames as the fields that rules can match."""

from __future__ import annotations

import struct
from dataclasses import dataclass

from diag_core.control.messages import Entry, Flow
from diag_core.rules.model import VLAN_PRESENT, Cookie, Field, Rule

_VLAN, _IPV4 = b"\x81\x00", b"\x08\x00"
_IP_AND_PORTS = struct.Struct("!9xB2xIIHH")
_IP_FIELDS = ("ip_proto", "ipv4_src", "ipv4_dst", "udp_src", "udp_dst")
_MAX_CACHED = 20_000


@dataclass
class Installed:
    rule: Rule
    added_at: float
    packets: int = 0


class Table:
    def __init__(self) -> None:
        self.capacity = 10**9
        self._flows: dict[tuple[int, tuple[Field, ...]], Installed] = {}
        self._by_port: dict[int | None, list[Installed]] = {}
        self._cache: dict[tuple[int, bytes], list[tuple[int | None, Installed]]] = {}

    def __len__(self) -> int:
        return len(self._flows)

    def add(self, rule: Rule, now: float) -> bool:
        """Return whether it fits. Adding a flow again keeps its counter, as OpenFlow says."""
        key = rule.priority, tuple(sorted(rule.match))
        if not (old := self._flows.get(key)) and len(self._flows) >= self.capacity:
            return False
        self._flows[key] = Installed(rule, now, old.packets if old else 0)
        self._on_change()
        return True

    def delete(self, cookie: Cookie, match: tuple[Field, ...] = ()) -> None:
        self._flows = {
            key: flow
            for key, flow in self._flows.items()
            if not (cookie.selects(flow.rule.cookie) and set(match) <= set(flow.rule.match))
        }
        self._on_change()

    def select(self, cookie: Cookie) -> list[Installed]:
        return [flow for flow in self._flows.values() if cookie.selects(flow.rule.cookie)]

    def listing(self, cookie: Cookie, now: float) -> list[Flow]:
        flows = self.select(cookie)
        return [Flow(Entry.of_rule(each.rule), now - each.added_at, each.packets) for each in flows]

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


def fields_of(frame: bytes) -> dict[str, int]:
    """Like Open vSwitch, this sees through one VLAN tag and no further."""
    is_tagged = frame[12:14] == _VLAN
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
