"""The bounded list of what has happened."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import Any

from diag_core.control.notices import EventAdded
from diag_core.topology import Arc, Link

MAX_EVENTS = 1000

Event = dict[str, Any]


class EventLog:
    """Events as they are served and stored. `time` gives the seconds since 1970."""

    def __init__(self, time: Callable[[], float], notify: Callable[[EventAdded], None]) -> None:
        self.counts: Counter[str] = Counter()
        self._time = time
        self._notify = notify
        self._events: deque[Event] = deque(maxlen=MAX_EVENTS)

    @property
    def first_id(self) -> int:
        return int(self._events[0]["id"]) if self._events else 1

    @property
    def last_id(self) -> int:
        return int(self._events[-1]["id"]) if self._events else 0

    def add(self, kind: str, reason: str, link: Link | Arc | None = None, **more: object) -> None:
        event = {"id": self.last_id + 1, "time": self._time(), "type": kind, "reason": reason}
        if link:
            event["link"] = Link(*link).to_json()
        event |= more
        self._events.append(event)
        self.counts[kind] += 1
        self._notify(EventAdded(event))

    def restore(self, events: Iterable[Event]) -> None:
        self._events.extend([{**event, "id": int(event["id"])} for event in events])

    def after(self, event_id: int) -> list[Event]:
        return [event for event in self._events if event["id"] > event_id]
