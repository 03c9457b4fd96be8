"""What one switch does to one packet, by OpenFlow 1.3 and Open vSwitch's extensions."""

from __future__ import annotations

from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple, NoReturn

from diag_core.flows import text
from diag_core.flows.actions import ALL, ANY, FLOOD, NORMAL, SAME_TABLE, Action, widen_port
from diag_core.flows.fields import FIELDS, IPV4, IPV6, PIPELINE_BITS, TAGGED, Field
from diag_core.flows.packet import Packet
from diag_core.flows.tables import Bucket, Rule, Tables
from diag_core.rules.model import CONTROLLER, IN_PORT, TABLE

_IN_PORT, _TCI, _TTL, _TYPE = (FIELDS[n] for n in ("in_port", "vlan_tci", "nw_ttl", "eth_type"))
_HEADERS = ~PIPELINE_BITS
_PRIORITY = attrgetter("priority")
_MAX_DEPTH = 64  # tables and groups within each other; Open vSwitch gives up there too
_MAX_STEPS = 1024  # rules and buckets for one packet
_SET_ORDER = ("pop_vlan", "push_vlan", "dec_ttl")  # at the start of an action set
_SET_ENDS = ("group", "output", "resubmit")  # of these, the first that it has

# For each select group that a copy has passed: the group's turn, the bucket, and how many are live.
Choices = tuple[tuple[int, int, int], ...]


class Output(NamedTuple):
    port: int
    packet: Packet
    rule: Rule
    is_flood: bool
    choices: Choices


class Meeting(NamedTuple):
    rule: Rule
    others: list[Rule]  # those of its table that surely match, from the highest priority down


class _CannotTell(Exception):
    pass


class Passage:
    """One packet's way through one switch. `doubt` says why the rest cannot be trusted."""

    __slots__ = (
        *("_action_set", "_bits", "_choices", "_depth", "_rule", "_steps", "_tables", "_unknown"),
        *("doubt", "has_copied", "is_overlap", "met"),
        *("missed", "notes", "outputs", "why_dropped"),
    )

    def __init__(self, tables: Tables, in_port: int, packet: Packet) -> None:
        self.met: list[Meeting] = []
        self.outputs: list[Output] = []
        self.notes: list[str] = []
        self.missed: int | None = None  # the last table looked at, if it had no rule
        self.why_dropped = ""  # where that is not plain from the rule
        self.doubt = ""
        self.has_copied = False  # an action has read one of the packet's headers
        self.is_overlap = False  # the doubt is between the last two rules met
        self._tables = tables
        self._bits, self._unknown = packet.bits | in_port << _IN_PORT.shift, packet.unknown
        self._action_set: tuple[Action, ...] = ()
        self._choices: Choices = ()
        self._depth = self._steps = 0
        self._rule: Rule
        try:
            self._enter(0, self._bits)
            if self._action_set:
                self._perform_set(self._action_set)
        except _CannotTell as doubt:
            self.doubt = str(doubt)

    def _enter(self, table: int, bits: int) -> bool:
        """Perform the rule that `bits` match in a table, and return whether there is one."""
        found = self._tables.candidates(table, bits, self._unknown)
        if not found:
            self.missed = table
            return False
        if len(found) > 1:
            found.sort(key=_PRIORITY, reverse=True)
        rule = found[0]
        if found[1:] or rule.mask & self._unknown:
            rule = self._choose(found)
            found = [each for each in found if not each.mask & self._unknown]
        self.met.append(Meeting(rule, found))
        self.missed, self._rule = None, rule
        self._descend()
        self._perform(rule.actions, rule)
        self._depth -= 1
        return True

    def _choose(self, found: list[Rule]) -> Rule:
        """The rule that wins. One that may or may not match is harmless if it acts the same."""
        sure = next((rule for rule in found if not rule.mask & self._unknown), None)
        for rule in found:
            if sure and rule.priority < sure.priority:
                break
            if sure and rule.instructions == sure.instructions:
                continue
            self.met.append(Meeting(rule, []))
            if sure and not rule.mask & self._unknown:
                self.met.insert(-1, Meeting(sure, []))
                self.is_overlap = True
                raise _CannotTell(
                    f"has two rules of priority {rule.priority} in table {rule.table} that both "
                    "match it and act differently, so either may win"
                )
            if unreadable := text.unreadable_fields(rule):
                name = unreadable[0].partition("=")[0]
                raise _CannotTell(f"has a rule that matches {name}, which ringdiag cannot follow")
            raise _CannotTell(f"has a rule that matches {self._not_given(rule.mask)}")
        assert sure
        return sure

    def _perform(self, actions: Iterable[Action], rule: Rule) -> None:
        for action in actions:
            match action.kind:
                case "output":
                    self._output(action.number, rule)
                case "set":
                    self._write(action.mask, action.value)
                case "goto":
                    if not self._enter(action.number, self._bits):
                        self._break_off(f"has no rule for it in table {action.number}")
                case "resubmit":
                    bits = self._bits
                    bits = bits if action.value == IN_PORT else _IN_PORT.put(bits, action.value)
                    self._enter(rule.table if action.number == SAME_TABLE else action.number, bits)
                case "group":
                    self._group(action.number, rule)
                case "push_vlan":
                    if self._bits & TAGGED:
                        self._doubt("adds a second VLAN tag, which ringdiag cannot follow", rule)
                    self._write(_TCI.mask, TAGGED)
                case "pop_vlan":
                    self._write(_TCI.mask, 0)
                case "dec_ttl":
                    if not self._decrement_ttl():
                        return
                case "move":
                    assert action.source and action.target
                    value = self._read(action.source, rule)
                    target = _IN_PORT if action.target.name == "in_port" else action.target
                    value = widen_port(value) if target is _IN_PORT else value
                    self._write(target.mask, value << target.shift)
                case "output_field":
                    assert action.source
                    self._output(widen_port(self._read(action.source, rule)), rule)
                case "clone":
                    saved = self._bits, self._unknown, self._action_set
                    self._perform(action.inner, rule)
                    if self._has_end():
                        self._doubt("clones it with an action set, which may then run twice", rule)
                    self._bits, self._unknown, self._action_set = saved
                case "write_actions":
                    self._action_set += action.inner
                case "clear_actions":
                    self._action_set = ()
                case "aside":
                    self._note(action.remark)
                case _:
                    self._doubt(f"uses {action.remark}, which ringdiag cannot follow", rule)

    def _perform_set(self, actions: tuple[Action, ...], rule: Rule | None = None) -> None:
        """An action set, or a bucket, holds one action of each kind and has a fixed order."""
        rule = rule or self._rule
        last = {action.kind: action for action in actions}
        for action in actions:
            if action.kind in ("unknown", "clone", "output_field") or action.text[:2] == "ct":
                self._doubt(f"uses {action.text}, which ringdiag cannot follow there", rule)
        if end := next((last[kind] for kind in _SET_ENDS if kind in last), None):
            first = [last[kind] for kind in _SET_ORDER if kind in last]
            writes = [action for action in actions if action.kind in ("set", "move")]
            self._perform([*first, *writes, end], rule)

    def _break_off(self, why: str) -> None:
        """OpenFlow drops the packet here, but Open vSwitch still performs the action set."""
        if self._has_end() and not self._tables.is_open_vswitch:
            raise _CannotTell(f"{why}, and switches differ in whether the action set then runs")

    def _has_end(self) -> bool:
        return any(action.kind in (*_SET_ENDS, "unknown") for action in self._action_set)

    def _group(self, number: int, rule: Rule) -> None:
        group = self._tables.groups.get(number)
        if not group or group.kind == "unknown":
            self._doubt(f"sends it to group {number}, which cannot be read", rule)
        buckets = list(group.buckets)
        if group.kind in ("failover", "select"):
            buckets = [bucket for bucket in buckets if self._is_live(bucket, 0)]
            weighted = [bucket for bucket in buckets if bucket.weight]
            buckets = buckets[:1] if group.kind == "failover" else weighted or buckets
        if not buckets:
            self.why_dropped = f"group {number} has no live bucket"
        saved, turn = (self._bits, self._unknown, self._action_set, self._choices), self._steps
        for index, bucket in enumerate(buckets):
            self._descend()
            if group.kind == "select" and buckets[1:]:
                self._choices += ((turn, index, len(buckets)),)
                self._note(f"group {number} selects one of {len(buckets)} buckets")
            self._perform_set(bucket.actions, rule)
            if self._action_set is not saved[2] and self._action_set != saved[2]:
                self._doubt(f"changes the action set from within group {number}", rule)
            self._bits, self._unknown, self._action_set, self._choices = saved
            self._depth -= 1

    def _is_live(self, bucket: Bucket, depth: int) -> bool:
        if bucket.watch_port == CONTROLLER or bucket.watch_port == bucket.watch_group == ANY:
            return True
        if (port := self._tables.ports.get(bucket.watch_port)) and port.is_live:
            return True
        self._steps += 1
        if depth > _MAX_DEPTH or self._steps > _MAX_STEPS:
            raise _CannotTell("has groups that watch each other without end")
        group = self._tables.groups.get(bucket.watch_group)
        return bool(group and any(self._is_live(each, depth + 1) for each in group.buckets))

    def _output(self, port: int, rule: Rule) -> None:
        in_port = _IN_PORT.get(self._bits)
        bits = self._bits & _HEADERS
        packet = Packet(bits if bits & TAGGED else bits & ~_TCI.mask, self._unknown)
        if port == IN_PORT:
            self.outputs.append(Output(in_port, packet, rule, False, self._choices))
        elif port in (FLOOD, ALL):
            self.outputs += (
                Output(number, packet, rule, True, self._choices)
                for number in sorted(self._tables.ports)
                if number != in_port
            )
        elif port in (NORMAL, TABLE):
            what = "NORMAL, its own MAC learning" if port == NORMAL else "TABLE"
            self._doubt(f"hands it to {what}, which ringdiag cannot follow", rule)
        elif port == in_port:
            self.why_dropped = "its rule names the port that it came in by, and needs IN_PORT"
        elif port != ANY:
            self.outputs.append(Output(port, packet, rule, False, self._choices))

    def _decrement_ttl(self) -> bool:
        if _TYPE.get(self._bits) not in (IPV4, IPV6):
            return True
        if (ttl := _TTL.get(self._bits)) > 1:
            self._bits = _TTL.put(self._bits, ttl - 1)
            return True
        self._break_off("lets its TTL run out")
        self.why_dropped = "its TTL runs out"
        return False

    def _read(self, field: Field, rule: Rule) -> int:
        if field.mask & self._unknown:
            self._doubt(f"copies {self._not_given(field.mask)}", rule)
        self.has_copied |= bool(field.mask & _HEADERS)
        return field.get(self._bits)

    def _write(self, mask: int, value: int) -> None:
        self._bits = self._bits & ~mask | value
        self._unknown &= ~mask

    def _descend(self) -> None:
        self._depth, self._steps = self._depth + 1, self._steps + 1
        if self._depth > _MAX_DEPTH or self._steps > _MAX_STEPS:
            raise _CannotTell("passes it round its own tables and groups without end")

    def _note(self, remark: str) -> None:
        if remark and remark not in self.notes:
            self.notes.append(remark)

    def _not_given(self, mask: int) -> str:
        return f"{' and '.join(text.field_names(mask & self._unknown))}, which the trace lacks"

    def _doubt(self, why: str, rule: Rule) -> NoReturn:
        """Stop, with `rule` as the last that was met."""
        if self.met[-1].rule is not rule:
            self.met.append(Meeting(rule, []))
        raise _CannotTell(why)
