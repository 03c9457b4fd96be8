"""The bounded list of what has happened."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import Any

from diag_core.control.names import Names
from diag_core.control.notices import EventAdded
from diag_core.formats import link_from_json
from diag_core.topology import Arc, Link, Port

MAX_EVENTS = 1000

Event = dict[str, Any]


class EventLog:
    """Events as they are served and stored. `time` gives the seconds since 1970."""

    def __init__(
        self, time: Callable[[], float], notify: Callable[[EventAdded], None], names: Names
    ) -> None:
        self.counts: Counter[str] = Counter()
        self._time = time
        self._notify = notify
        self._names = names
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
            event |= self._names.of_link(link)
        if isinstance(dpid := more.get("dpid"), int):
            event |= self._names.of_switch(dpid)
        event |= more
        self._events.append(event)
        self.counts[kind] += 1
        self._notify(EventAdded(event))

    def restore(self, events: Iterable[Event]) -> None:
        self._events.extend([{**event, "id": int(event["id"])} for event in events])

    def after(self, event_id: int) -> list[Event]:
        return [event for event in self._events if event["id"] > event_id]


def log_line(event: Event) -> str:
    """
    >>> link = {"src": {"dpid": 3, "port": 2}, "dst": {"dpid": 4, "port": 1}}
    >>> names = {"src_name": "Oslo", "src_port_name": "s3-eth2"}
    >>> log_line({"type": "link_failed", "reason": "why", "link": link, **names})
    'link_failed 3:2-4:1 (Oslo s3-eth2 to 4:1): why'
    """
    about = ""
    if "link" in event:
        ends = {side: str(Port(**end)) for side, end in event["link"].items()}
        named = {
            side: " ".join(filter(None, map(event.get, (f"{side}_name", f"{side}_port_name"))))
            for side in ends
        }
        about = f" {link_from_json(event['link'])}"
        if any(named.values()):
            about += f" ({' to '.join(named[side] or ends[side] for side in ends)})"
    elif "name" in event or event["type"].startswith("maintenance"):
        about = f" {event['dpid']}" + (f" ({event['name']})" if "name" in event else "")
    note = f" ({event['note']})" if "note" in event else ""
    line = f"{event['type']}{about}: {event['reason']}{note}"
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in line)
