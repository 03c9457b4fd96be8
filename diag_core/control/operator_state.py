"""What the operator has said about the network: maintenance, and names for switches.

It is one JSON document, and every change goes through `replace`:

    {"maintenance": {"3:2-4:1": {"until": 1800007200.0, "note": "new optics"}, "5": {}},
     "scheduled": {"5@1800090000": {"until": 1800093600.0}},
     "names": {"5": "core-1"}}

A scheduled window has its start in its key, and stays in `scheduled` when it begins, so that
controllers which share the document need no write to begin it. Times are in seconds since 1970,
which mean the same after a restart and on another controller.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from itertools import chain
from math import inf
from operator import itemgetter
from typing import Any, NamedTuple

from diag_core.control.context import Context
from diag_core.control.event_filter import parse_time
from diag_core.control.events import EventLog
from diag_core.control.notices import OperatorStateChanged
from diag_core.control.scheduler import Flag
from diag_core.errors import InputError
from diag_core.formats import link_from_json
from diag_core.topology import Link, Topology

Json = dict[str, Any]
Target = Link | int  # a link, or a switch's dpid

MAX_SECONDS = 366 * 86400
MAX_SCHEDULED = 60  # windows that wait, for one link or switch
MAX_NOTE = 500
MAX_NAME = 80
_CLOCK_CHECK = 1.0  # the wall clock can be set, so no sleep toward a start or an end is longer
_JUST_PASSED = 60  # seconds for which a start, such as the present minute, still means now


class Window(NamedTuple):
    """What is under maintenance, and from when if it was scheduled."""

    target: Target
    at: int | None = None

    def edit(self, terms: Maintenance | None) -> Edit:
        value = None if terms is None else terms.to_json()
        if self.at is None:
            return Edit("maintenance", str(self.target), value)
        return Edit("scheduled", f"{self.target}@{self.at}", value)


class Maintenance(NamedTuple):
    until: float | None = None
    note: str | None = None

    def to_json(self) -> Json:
        return {key: value for key, value in self._asdict().items() if value is not None}


Windows = Mapping[Window, Maintenance]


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
        self.maintenance: Mapping[Target, Maintenance] = {}  # what is under way
        self.names: Mapping[int, str] = {}
        self.time: Callable[[], float] = context.time  # with etcd, a clock that all share
        self._context = context
        self._events = events
        self._changed = Flag(context)
        self._windows: Windows = {}
        self._waiting: dict[Target, list[Window]] = {}  # those that have not begun, soonest first

    def start(self) -> None:
        self._context.repeat("starting and ending maintenance on time", self._follow_clock)

    def starting_edits(
        self, target: Target, seconds: object, note: object, at: object
    ) -> list[Edit]:
        """Each term may be None. With no `at`, they replace those of a maintenance under way."""
        now = self.time()
        start = now if at is None else _start(at, now)
        until = None if seconds is None else start + _seconds(seconds)
        terms = Maintenance(until, None if note is None else _text(note, "note", MAX_NOTE) or None)
        if start > now:
            window, waiting = Window(target, int(start)), self._waiting.get(target, [])
            if window not in waiting and len(waiting) >= MAX_SCHEDULED:
                raise InputError(f"a link or a switch takes up to {MAX_SCHEDULED} scheduled times")
            return [window.edit(terms)]
        if (until or start + _JUST_PASSED) <= now:
            raise InputError("at is a time that has passed; leave it out to start now")
        replaced = [window for window in self._under_way(target) if window.at is not None]
        return [Window(target).edit(terms), *(window.edit(None) for window in replaced)]

    def ending_edits(self, target: Target, at: object) -> list[Edit]:
        """End the window with that start; with none, what is under way, or else all that waits."""
        if at is None:
            ended = self._under_way(target) or [Window(target), *self._waiting.get(target, ())]
        elif (window := Window(target, _start(at, self.time()))) in self._windows:
            ended = [window]
        else:
            raise InputError("no maintenance is scheduled for it at that time")
        return [window.edit(None) for window in ended]

    def name_edit(self, dpid: int, name: object) -> Edit:
        """None takes the name away."""
        text = None if name is None else _text(name, "name", MAX_NAME)
        if text is not None and not (text and text.isprintable()):
            raise InputError("a name is one line of text, and not empty")
        return Edit("names", str(dpid), text)

    def apply(self, edit: Edit) -> None:
        self.set_entries([*self.entries(), edit])

    def entries(self) -> list[Edit]:
        return _entries(self._windows, self.names)

    def set_entries(self, entries: Iterable[Edit]) -> None:
        self.replace(_assemble(entries))

    def has_ended(self, entry: Edit, topology: Topology | None, ago: float = 0) -> bool:
        """Whether it is a maintenance that ran out `ago` seconds back, or that covers no link."""
        found = _parse(_assemble([entry]))[0].items()
        return any(
            self._is_over(each, ago) or not _links_of(w.target, topology) for w, each in found
        )

    def on_plan_changed(self, topology: Topology | None) -> None:
        """End the maintenance of what has left, so that it raises alarms if it returns."""
        rest = {w: each for w, each in self._windows.items() if _links_of(w.target, topology)}
        if len(rest) < len(self._windows):
            self.replace(_assemble(_entries(rest, self.names)), "it has left the topology")

    def replace(self, document: Mapping[str, Any], reason: str | None = None) -> None:
        """Take a whole new state, less what has run out, with an event for each difference."""
        old = old_windows, old_waiting, old_names = self._windows, self._waiting, self.names
        old_maintenance, now = self.maintenance, self.time()
        windows, self.names = _parse(document)
        windows = {window: each for window, each in windows.items() if not self._is_over(each)}
        self._take(windows, lambda window: window.at is not None and window.at > now)
        if (self._windows, self._waiting, self.names) == old:
            return
        said = reason or "the operator said so"
        waited = {window: old_windows[window] for each in old_waiting.values() for window in each}
        for target, each in old_maintenance.items():
            if target not in self.maintenance:
                why = "its time ran out" if self._is_over(each) else said
                self._tell("maintenance_ended", why, Window(target), each._replace(until=None))
        for target, each in self.maintenance.items():
            if old_maintenance.get(target) != each:
                is_due = any(window in waited for window in self._under_way(target))
                why = "its scheduled time has come" if is_due else said
                self._tell("maintenance_started", why, Window(target), each)
        for window, each in waited.items():
            if window not in self._windows and not self._is_over(each):
                self._tell("maintenance_cancelled", said, window, each)
        for window in chain(*self._waiting.values()):
            if waited.get(window) != self._windows[window]:
                self._tell("maintenance_scheduled", said, window, self._windows[window])
        self._notify()
        for dpid in sorted(old_names.keys() | self.names.keys()):
            if (name := self.names.get(dpid)) != old_names.get(dpid):
                what = f"named switch {dpid} {name}" if name else f"unnamed switch {dpid}"
                self._events.add("switch_named", f"the operator {what}", dpid=dpid)

    def to_json(self) -> Json:
        """With the windows that have not begun, so that one which begins during a stop is told."""
        waiting = [window.edit(None).key for window in chain(*self._waiting.values())]
        return {**_assemble(self.entries()), "waiting": waiting}

    def restore(self, state: Mapping[str, Any]) -> None:
        """From the state file. One with no `operator` marks maintenance on its `links` alone."""
        if "operator" in state:
            document = dict(state["operator"])
        else:
            marked = (link_from_json(each) for each in state["links"] if each["maintenance"])
            document = _assemble(Window(link).edit(Maintenance()) for link in marked)
        waiting = set(document.get("waiting", ()))
        windows, self.names = _parse(document)
        self._take(windows, lambda window: window.edit(None).key in waiting)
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

    def scheduled(self, subject: Target) -> Json:
        """The windows that have not begun, soonest first. A link's include its switches'."""
        dpids = [] if isinstance(subject, int) else [end.dpid for end in subject]
        found = [
            {"at": window.at, **self._windows[window].to_json()}
            | ({} if target == subject else {"dpid": target})
            for target in (subject, *dpids)
            for window in self._waiting.get(target, ())
        ]
        return {"maintenance_scheduled": sorted(found, key=itemgetter("at"))} if found else {}

    def _take(self, windows: Windows, is_waiting: Callable[[Window], bool]) -> None:
        """Where a target's windows overlap, the terms of the one that lasts longest hold."""
        self._windows, self._waiting, under_way = windows, {}, {}
        for window in sorted(filter(is_waiting, self._windows), key=lambda each: each.at or 0):
            self._waiting.setdefault(window.target, []).append(window)
        for window, each in sorted(self._windows.items(), key=lambda item: item[1].until or inf):
            if not is_waiting(window):
                under_way[window.target] = each
        self.maintenance = under_way

    def _under_way(self, target: Target) -> list[Window]:
        waiting = self._waiting.get(target, ())
        return [each for each in self._windows if each.target == target and each not in waiting]

    def _notify(self) -> None:
        self._changed.set()
        self._context.notify(OperatorStateChanged())

    def _tell(self, kind: str, reason: str, window: Window, terms: Maintenance) -> None:
        more = terms.to_json() | ({} if window.at is None else {"at": window.at})
        if isinstance(window.target, int):
            self._events.add(kind, reason, None, dpid=window.target, **more)
        else:
            self._events.add(kind, reason, window.target, **more)

    def _is_over(self, maintenance: Maintenance, ago: float = 0) -> bool:
        return maintenance.until is not None and maintenance.until + ago <= self.time()

    async def _follow_clock(self) -> None:
        if self._next_change() <= self.time():
            self.set_entries(self.entries())
        self._changed.clear()
        left = self._next_change() - self.time()
        await self._changed.wait(None if left == inf else min(_CLOCK_CHECK, max(0.001, left)))

    def _next_change(self) -> float:
        starts = (window.at for window, *_ in self._waiting.values())
        ends = (each.until for each in self._windows.values())
        return min((time for time in chain(starts, ends) if time is not None), default=inf)


def _entries(windows: Windows, names: Mapping[int, str]) -> list[Edit]:
    return [
        *(window.edit(terms) for window, terms in windows.items()),
        *(Edit("names", str(dpid), name) for dpid, name in names.items()),
    ]


def _assemble(entries: Iterable[Edit]) -> Json:
    document: Json = {"maintenance": {}, "scheduled": {}, "names": {}}
    for section, key, value in entries:
        document[section][key] = value
        if value is None:
            del document[section][key]
    return document


def _parse(document: Mapping[str, Any]) -> tuple[dict[Window, Maintenance], dict[int, str]]:
    windows: dict[Window, Maintenance] = {}
    for key, each in (dict(document["maintenance"]) | dict(document.get("scheduled", {}))).items():
        until, note = dict(each).get("until"), dict(each).get("note")
        name, _, at = key.partition("@")
        window = Window(Link.parse(name) if ":" in name else int(name), int(at) if at else None)
        windows[window] = Maintenance(until and float(until), note and str(note))
    return windows, {int(dpid): str(name) for dpid, name in dict(document["names"]).items()}


def _links_of(target: Target, topology: Topology | None) -> list[Link]:
    if not topology:
        return []
    if isinstance(target, int):
        return [arc.link for arc in topology.arcs_from.get(target, ())]
    return [target] if topology.link_at.get(target.src) == target else []


def _start(value: object, now: float) -> int:
    """In whole seconds, so that the operator can name the window again."""
    start = parse_time(str(value), "at")
    if start > now + MAX_SECONDS:
        raise InputError("at is a time within the next year")
    return int(start)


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
