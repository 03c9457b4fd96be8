"""One switch's rules, groups and ports, read from its OpenFlow 1.3 multipart replies.

Only a rule's match is read at once. Its instructions wait until a packet meets it.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from diag_core.flows.actions import Action, read_actions, read_instructions
from diag_core.flows.fields import mask_and_value
from diag_core.rules.model import ALL_OURS

MAX_RULES = 50_000  # of one switch; a larger table is not read

_DESCRIPTION, _FLOWS, _GROUPS, _TABLE_FEATURES, _PORTS = 0, 1, 7, 12, 13  # the kinds of reply
_PART_HEAD = 8
_RULE = struct.Struct("!HB9xH10xQ18xH")  # size, table, priority, cookie, the match's size
_COUNTERS = struct.Struct("!4xI24xQ")  # age in seconds, packets
_MATCH_AT, _FIELDS_AT = 48, 52
_GROUP = struct.Struct("!HBxI")  # size, type, number
_BUCKET = struct.Struct("!HHII4x")  # size, weight, watched port, watched group
_PORT = struct.Struct("!I12x16sII24x")  # number, name, config, state
_FEATURES = struct.Struct("!HB57xI")  # size, table, the most rules
_GROUP_TYPES = ("all", "select", "indirect", "failover")
_DOWN, _NO_RECEIVE, _NO_FORWARD = 1, 4, 32  # in a port's config
_LINK_DOWN, _BLOCKED, _LIVE = 1, 2, 4  # in its state
_RULES_A_STEP = 64


class Malformed(Exception):
    """A switch's reply cannot be read."""


class Rule(NamedTuple):
    table: int
    priority: int
    cookie: int
    mask: int
    value: int
    listed: bytes  # as the switch gave it
    instructions: bytes

    @property
    def actions(self) -> tuple[Action, ...]:
        return read_instructions(self.instructions)

    @property
    def age_and_packets(self) -> tuple[int, int]:
        return _COUNTERS.unpack_from(self.listed)

    def fields(self) -> Iterator[bytes]:
        at, end = _FIELDS_AT, _MATCH_AT + _RULE.unpack_from(self.listed)[-1]
        while at < end:
            yield self.listed[at : (at := at + 4 + self.listed[at + 3])]


class Bucket(NamedTuple):
    weight: int
    watch_port: int
    watch_group: int
    actions: tuple[Action, ...]


class Group(NamedTuple):
    kind: str
    buckets: tuple[Bucket, ...]


class PortState(NamedTuple):
    name: str
    is_up: bool
    receives: bool
    forwards: bool
    is_live: bool


class Tables:
    """ringdiag's own rules are left out: they match nothing but its probes."""

    def __init__(self) -> None:
        self.groups: dict[int, Group] = {}
        self.ports: dict[int, PortState] = {}
        self.is_open_vswitch = False
        self.has_listed_rules = False  # even if there are none
        # By table, mask and value: a lookup costs one step for each mask, however many the rules.
        self._rules: dict[int, dict[int, dict[int, list[Rule]]]] = {}

    def read(self, parts: Iterable[bytes]) -> Iterator[None]:
        """Take in the bodies of replies. It yields often, so that the caller can do other work."""
        try:
            for part in parts:
                kind = int.from_bytes(part[:2], "big")
                if kind == _DESCRIPTION:
                    self.is_open_vswitch = b"Open vSwitch" in part
                elif kind == _GROUPS:
                    yield from self._read_groups(part)
                elif kind == _PORTS:
                    self._read_ports(part)
                elif kind == _FLOWS:
                    self.has_listed_rules = True
                    yield from self._read_rules(part)
        except (struct.error, IndexError):
            raise Malformed from None

    def candidates(self, table: int, bits: int, unknown: int) -> list[Rule]:
        """The rules that match a packet, or would for some value of its unknown bits."""
        found: list[Rule] = []
        for mask, by_value in self._rules.get(table, {}).items():
            if not mask & unknown:
                found += by_value.get(bits & mask, ())
                continue
            known = mask & ~unknown
            wanted = bits & known
            found += (r for value in by_value if value & known == wanted for r in by_value[value])
        return found

    def __iter__(self) -> Iterator[Rule]:
        for by_mask in self._rules.values():
            for by_value in by_mask.values():
                for rules in by_value.values():
                    yield from rules

    def _read_rules(self, part: bytes) -> Iterator[None]:
        for count, rule in enumerate(read_rules(part)):
            by_value = self._rules.setdefault(rule.table, {}).setdefault(rule.mask, {})
            by_value.setdefault(rule.value, []).append(rule)
            if count % _RULES_A_STEP == 0:
                yield

    def _read_groups(self, part: bytes) -> Iterator[None]:
        for listed in _entries(part, _PART_HEAD):
            _, kind, number = _GROUP.unpack_from(listed)
            buckets = tuple(
                Bucket._make((*_BUCKET.unpack_from(each)[1:], read_actions(each[_BUCKET.size :])))
                for each in _entries(listed, _GROUP.size)
            )
            name = _GROUP_TYPES[kind] if kind < len(_GROUP_TYPES) else "unknown"
            self.groups[number] = Group(name, buckets)
            yield

    def _read_ports(self, part: bytes) -> None:
        listed = list(_PORT.iter_unpack(part[_PART_HEAD:]))
        tells_liveness = any(state & _LIVE for *_, state in listed)  # not every switch does
        for number, name, config, state in listed:
            is_up, is_blocked = not (config & _DOWN or state & _LINK_DOWN), state & _BLOCKED
            self.ports[number] = PortState(
                name.partition(b"\0")[0].decode(errors="replace"),
                is_up,
                receives=not (is_blocked or config & _NO_RECEIVE),
                forwards=not (is_blocked or config & _NO_FORWARD),
                is_live=bool(state & _LIVE) if tells_liveness else is_up,
            )


def read_rules(part: bytes, least_priority: int = 0) -> Iterator[Rule]:
    """The rules of other apps in one reply."""
    at = _PART_HEAD
    try:
        while at < len(part):
            size, table, priority, cookie, match_size = _RULE.unpack_from(part, at)
            end = _MATCH_AT + match_size
            if not _FIELDS_AT <= end <= size <= len(part) - at:
                raise Malformed
            start, at = at, at + size
            if priority < least_priority or cookie & ALL_OURS.mask == ALL_OURS.value:
                continue
            listed, mask, value, field = part[start:at], 0, 0, _FIELDS_AT
            while field < end:
                one = mask_and_value(listed[field : (field := field + 4 + listed[field + 3])])
                mask, value = mask | one[0], value | one[1]
            yield Rule(table, priority, cookie, mask, value, listed, listed[end + 7 & ~7 :])
    except (struct.error, IndexError):
        raise Malformed from None


def read_capacities(parts: Iterable[bytes]) -> dict[int, int]:
    """How many rules each table can hold, from the replies that list the tables' features."""
    tables = (
        _FEATURES.unpack_from(listed)
        for part in parts
        if int.from_bytes(part[:2], "big") == _TABLE_FEATURES
        for listed in _entries(part, _PART_HEAD)
        if len(listed) >= _FEATURES.size
    )
    try:
        return {table: most for _, table, most in tables}
    except Malformed:
        return {}


def _entries(data: bytes, at: int) -> Iterator[bytes]:
    """Items that each begin with their size."""
    while at < len(data):
        size = int.from_bytes(data[at : at + 2], "big")
        if not 8 <= size <= len(data) - at:
            raise Malformed
        yield data[at : at + size]
        at += size
