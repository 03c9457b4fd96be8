"""Switches that forward packets by matching rules. They know nothing of rings or searches."""

from __future__ import annotations

import random
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from diag_core.rules import header
from diag_core.rules.header import Header
from diag_core.rules.model import CONTROLLER, IN_PORT, TABLE, VLAN_PRESENT, Field, Rule
from diag_core.topology import Arc, Link, Port

# The fields that differ from one probe to the next along the same path.
_SELECTIVE = ("ipv4_src", "ipv4_dst")


class Delivery(NamedTuple):
    """Where a packet's journey ended. `rule` handed it to the controller; None if it was lost."""

    rule: Rule | None
    at: Port
    hops: int
    delay: float  # beyond the usual time of each hop


class LoopError(RuntimeError):
    """A packet would circle for ever."""


@dataclass
class _State:
    """A packet at a port, with its header but for the selective fields and the TTL.

    `onward` caches the next state for a packet that none of `addresses` picks out, if nothing else
    can happen on that hop. Rings of 10^5 hops are too slow to simulate without it.
    """

    at: Port
    fields: dict[str, int]
    rules: list[Rule]
    addresses: frozenset[int]
    onward: _State | None = field(default=None, repr=False)


class Fabric:
    def __init__(
        self, links: Iterable[Link], rules_of: Callable[[int], Iterable[Rule]], seed: int = 0
    ) -> None:
        self._peer = {arc.src: arc.dst for link in links for arc in link.arcs}
        self._rules_of = rules_of
        self._random = random.Random(seed)
        self._loss: dict[Port, float] = {}
        self._delay: dict[Port, float] = {}
        self._tables: dict[int, dict[int | None, list[Rule]]] = {}
        self._states: dict[tuple[Port, tuple[int, ...]], _State] = {}
        self._leaving: dict[Port, list[_State]] = {}

    def impair(self, arc: Arc, loss: float = 0.0, delay: float = 0.0) -> None:
        """Set the share of packets that an arc loses, and the seconds that it adds."""
        for table, value in ((self._loss, loss), (self._delay, delay)):
            table.pop(arc.src, None)
            if value:
                table[arc.src] = value
        for state in self._leaving.pop(arc.src, []):
            state.onward = None

    def inject(self, head: Header, exit: Port, in_port: int = CONTROLLER) -> Delivery:
        """Send a packet out of a port, or into the switch's table, and follow it to its end."""
        fields = {
            "eth_dst": head.eth_dst,
            "eth_src": head.eth_src,
            "udp_src": head.udp_src,
            "udp_dst": head.udp_dst,
        }
        selective = {"ipv4_src": head.ipv4_src, "ipv4_dst": head.ipv4_dst}
        src, dst = head.ipv4_src, head.ipv4_dst
        vlans, ttl, hops, delay = head.vlans, head.ttl, 0, 0.0
        max_hops = 1024 * len(self._peer) + len(vlans)
        cacheable: _State | None = None
        while True:
            if exit.port == TABLE:
                at = Port(exit.dpid, in_port)
            elif exit not in self._peer or self._drops(exit):
                return Delivery(None, exit, hops, delay)
            else:
                at, hops, delay = self._peer[exit], hops + 1, delay + self._delay.get(exit, 0.0)
            state = self._state(at, fields, vlans)
            if cacheable and exit not in self._loss and exit not in self._delay:
                cacheable.onward = state
                self._leaving.setdefault(exit, []).append(cacheable)
            while state.onward and src not in state.addresses and dst not in state.addresses:
                state = state.onward
                hops += 1
                if hops > max_hops:
                    break
            if hops > max_hops:
                raise LoopError(f"a packet circles through switch {state.at.dpid}")

            rule = next((r for r in state.rules if _matches(r.match, selective)), None)
            plain = not vlans and src not in state.addresses and dst not in state.addresses
            cacheable, fields, port = state if plain else None, state.fields, None
            for name, value in rule.actions if rule else ():
                if name == "set_eth_src":
                    fields = {**fields, "eth_src": value}
                elif name == "pop_vlan":
                    vlans = vlans[1:]
                elif name == "dec_ttl":
                    ttl, cacheable = ttl - 1, None
                elif value == IN_PORT:
                    port = state.at.port
                elif value != state.at.port or value == CONTROLLER:  # else OpenFlow drops it
                    port = value
            if port is None or ttl <= 0:
                return Delivery(None, state.at, hops, delay)
            if port == CONTROLLER:
                return Delivery(rule, state.at, hops, delay)
            exit = Port(state.at.dpid, port)

    def _drops(self, exit: Port) -> bool:
        return exit in self._loss and self._random.random() < self._loss[exit]

    def _state(self, at: Port, fields: dict[str, int], vlans: tuple[int, ...]) -> _State:
        key = (at, (*fields.values(), *vlans[:1], len(vlans) > 1))
        if state := self._states.get(key):
            return state
        # Like Open vSwitch, a switch here sees through one VLAN tag and no further.
        visible = {
            **fields,
            "in_port": at.port,
            "vlan_vid": VLAN_PRESENT | vlans[0] if vlans else 0,
            "eth_type": header.ETH_TYPE_IPV4 if len(vlans) < 2 else 0,
            "ip_proto": header.IP_PROTO_UDP,
        }
        table = self._table(at.dpid)
        rules = [r for r in table.get(at.port, []) + table[None] if _matches(r.match, visible)]
        rules.sort(key=lambda rule: -rule.priority)
        addresses = frozenset(f.value for r in rules for f in r.match if f.name in _SELECTIVE)
        state = self._states[key] = _State(at, fields, rules, addresses)
        return state

    def _table(self, dpid: int) -> dict[int | None, list[Rule]]:
        if dpid not in self._tables:
            table = self._tables[dpid] = {None: []}
            for rule in self._rules_of(dpid):
                in_port = next((f.value for f in rule.match if f.name == "in_port"), None)
                table.setdefault(in_port, []).append(rule)
        return self._tables[dpid]


def _matches(match: Iterable[Field], values: dict[str, int]) -> bool:
    """Whether the given values satisfy the fields of a match that they name."""
    return all(
        values[name] & (-1 if mask is None else mask) == value
        for name, value, mask in match
        if name in values
    )
