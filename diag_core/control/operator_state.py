"""What the operator has said about the network: maintenance, and names for switches.

It is one JSON document, and every change goes through `replace`:

    {"maintenance": {"3:2-4:1": {"until": 1800007200.0, "note": "new optics"}, "5": {}},
     "names": {"5": "core-1"}}

`until` is in seconds since 1970, so it means the same after a restart and on another controller.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from math import inf
from typing import Any, NamedTuple

from diag_core.control.context import Context
from diag_core.control.events import EventLog
from diag_core.control.notices import OperatorStateChanged
from diag_core.control.scheduler import Flag
from diag_core.errors import InputError
from diag_core.formats import link_from_json
from diag_core.topology import Link, Topology

Json = dict[str, Any]
Target = Link | int  # a link, or a switch's dpid

MAX_SECONDS = 366 * 86400
MAX_NOTE = 500
MAX_NAME = 80
_CLOCK_CHECK = 1.0  # the wall clock can be set, so no sleep toward an expiry is longer


class Maintenance(NamedTuple):
    until: float | None = None
    note: str | None = None

    def to_json(self) -> Json:
        return {key: value for key, value in self._asdict().items() if value is not None}


class Edit(NamedTuple):
    """One entry of the document."""

    section: str
    key: str
    value: Any  # None takes the entry away

    def checked(self) -> Edit:
        _parse(_assemble([self]))
        return self


class OperatorState:
    def __init__(self, context: Context, events: EventLog) -> None:
        self.maintenance: Mapping[Target, Maintenance] = {}
        self.names: Mapping[int, str] = {}
        self._context = context
        self._events = events
        self._changed = Flag(context)

    def start(self) -> None:
        self._context.repeat("ending maintenance on time", self._expire)

    def maintenance_edit(self, target: Target, on: bool, seconds: object, note: object) -> Edit:
        """`seconds` and `note` may be None. They replace those of a maintenance under way."""
        until = None if seconds is None else self._context.time() + _seconds(seconds)
        wanted = Maintenance(until, None if note is None else _text(note, "note", MAX_NOTE) or None)
        return Edit("maintenance", str(target), wanted.to_json() if on else None)

    def name_edit(self, dpid: int, name: object) -> Edit:
        """None takes the name away."""
        text = None if name is None else _text(name, "name", MAX_NAME)
        if text is not None and not (text and text.isprintable()):
            raise InputError("a name is one line of text, and not empty")
        return Edit("names", str(dpid), text)

    def apply(self, edit: Edit) -> None:
        self.set_entries([*self.entries(), edit])

    def entries(self) -> list[Edit]:
        sections = self.to_json().items()
        return [Edit(name, *entry) for name, section in sections for entry in section.items()]

    def set_entries(self, entries: Iterable[Edit]) -> None:
        self.replace(_assemble(entries))

    def has_ended(self, entry: Edit, topology: Topology | None) -> bool:
        """Whether it is a maintenance that has run out, or that covers no link."""
        found = _parse(_assemble([entry]))[0].items()
        return any(self._is_over(each) or not _links_of(target, topology) for target, each in found)

    def end_maintenance(self, targets: Iterable[Target], reason: str | None = None) -> None:
        ended = set(targets)
        rest = {target: each for target, each in self.maintenance.items() if target not in ended}
        self.replace(_document(rest, self.names), reason)

    def on_plan_changed(self, topology: Topology | None) -> None:
        """Or a cable that came back a year later would fail in silence."""
        gone = [target for target in self.maintenance if not _links_of(target, topology)]
        self.end_maintenance(gone, "it has left the topology")

    def replace(self, document: Mapping[str, Any], reason: str | None = None) -> None:
        """Take a whole new state, with an event for each difference."""
        old_maintenance, old_names = self.maintenance, self.names
        self.maintenance, self.names = _parse(document)
        if (self.maintenance, self.names) == (old_maintenance, old_names):
            return
        said = reason or "the operator said so"
        for target, each in old_maintenance.items():
            if target not in self.maintenance:
                why = "its time ran out" if self._is_over(each) else said
                self._tell("maintenance_ended", why, target, each._replace(until=None))
        for target, each in self.maintenance.items():
            if old_maintenance.get(target) != each:
                self._tell("maintenance_started", said, target, each)
        self._notify()
        for dpid in sorted(old_names.keys() | self.names.keys()):
            if (name := self.names.get(dpid)) != old_names.get(dpid):
                what = f"named switch {dpid} {name}" if name else f"unnamed switch {dpid}"
                self._events.add("switch_named", f"the operator {what}", dpid=dpid)

    def to_json(self) -> Json:
        return _document(self.maintenance, self.names)

    def restore(self, state: Mapping[str, Any]) -> None:
        """From the state file. One with no `operator` marks maintenance on its `links` alone."""
        if "operator" in state:
            self.maintenance, self.names = _parse(state["operator"])
        else:
            marked = (link_from_json(each) for each in state["links"] if each["maintenance"])
            self.maintenance = dict.fromkeys(marked, Maintenance())
        self._notify()

    def links_under_maintenance(self, topology: Topology | None) -> set[Link]:
        return {link for target in self.maintenance for link in _links_of(target, topology)}

    def describe(self, link: Link) -> Json:
        """Of the link's own maintenance and its switches', the one that lasts longest."""
        targets: list[Target] = [link, link.src.dpid, link.dst.dpid]
        if not (found := [target for target in targets if target in self.maintenance]):
            return {}
        target = max(found, key=lambda each: self.maintenance[each].until or inf)
        members = self.maintenance[target].to_json()
        if isinstance(target, int):
            members["dpid"] = target
        return {f"maintenance_{key}": value for key, value in members.items()}

    def _notify(self) -> None:
        self._changed.set()
        self._context.notify(OperatorStateChanged())

    def _tell(self, kind: str, reason: str, target: Target, maintenance: Maintenance) -> None:
        if isinstance(target, int):
            self._events.add(kind, reason, None, dpid=target, **maintenance.to_json())
        else:
            self._events.add(kind, reason, target, **maintenance.to_json())

    def _is_over(self, maintenance: Maintenance) -> bool:
        return maintenance.until is not None and maintenance.until <= self._context.time()

    async def _expire(self) -> None:
        if over := [target for target, each in self.maintenance.items() if self._is_over(each)]:
            self.end_maintenance(over)
        self._changed.clear()
        ends = [each.until for each in self.maintenance.values() if each.until is not None]
        left = min(_CLOCK_CHECK, max(0.001, min(ends) - self._context.time())) if ends else None
        await self._changed.wait(left)


def _document(maintenance: Mapping[Target, Maintenance], names: Mapping[int, str]) -> Json:
    return {
        "maintenance": {str(target): each.to_json() for target, each in maintenance.items()},
        "names": {str(dpid): name for dpid, name in names.items()},
    }


def _assemble(entries: Iterable[Edit]) -> Json:
    document: Json = {"maintenance": {}, "names": {}}
    for section, key, value in entries:
        document[section][key] = value
        if value is None:
            del document[section][key]
    return document


def _parse(document: Mapping[str, Any]) -> tuple[dict[Target, Maintenance], dict[int, str]]:
    maintenance: dict[Target, Maintenance] = {}
    for key, each in dict(document["maintenance"]).items():
        until, note = dict(each).get("until"), dict(each).get("note")
        target = Link.parse(key) if ":" in key else int(key)
        maintenance[target] = Maintenance(until and float(until), note and str(note))
    return maintenance, {int(dpid): str(name) for dpid, name in dict(document["names"]).items()}


def _links_of(target: Target, topology: Topology | None) -> list[Link]:
    if not topology:
        return []
    if isinstance(target, int):
        return [arc.link for arc in topology.arcs_from.get(target, ())]
    return [target] if topology.link_at.get(target.src) == target else []


def _seconds(value: object) -> float:
    if isinstance(value, int | float) and not isinstance(value, bool) and 0 < value <= MAX_SECONDS:
        return value
    raise InputError(
        f"seconds is a number above 0, up to {MAX_SECONDS} (a year); "
        "leave it out for maintenance with no end"
    )


def _text(value: object, what: str, longest: int) -> str:
    if not isinstance(value, str) or len(value) > longest:
        raise InputError(f"a {what} is text of up to {longest} characters")
    if any("\ud800" <= char <= "\udfff" for char in value):
        raise InputError(f"the {what} is not valid Unicode")
    return value.strip()
