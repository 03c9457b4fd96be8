"""The bounded list of what has happened."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import Any

from diag_core.topology import Arc, Link

MAX_EVENTS = 1000

Event = dict[str, Any]


class History:
    """Events as they are served and stored. `clock` gives the seconds since 1970."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self.clock = clock
        self.events: deque[Event] = deque(maxlen=MAX_EVENTS)
        self.counts: Counter[str] = Counter()
        self.listeners: list[Callable[[Event], None]] = []

    @property
    def last_id(self) -> int:
        return int(self.events[-1]["id"]) if self.events else 0

    def add(self, kind: str, reason: str, link: Link | Arc | None = None, **more: object) -> None:
        event = {"id": self.last_id + 1, "time": self.clock(), "type": kind, "reason": reason}
        if link:
            event["link"] = Link(*link).to_json()
        event |= more
        self.events.append(event)
        self.counts[kind] += 1
        for listener in self.listeners:
            listener(event)

    def restore(self, events: Iterable[Event]) -> None:
        self.events.extend([{**event, "id": int(event["id"])} for event in events])

    def after(self, event_id: int) -> list[Event]:
        return [event for event in self.events if event["id"] > event_id]
