"""The bounded list of what has happened."""

from __future__ import annotations

import json
from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import Any

from diag_core.control.names import Names
from diag_core.control.notices import EventAdded
from diag_core.formats import link_from_json
from diag_core.topology import Arc, Link, Port

MAX_EVENTS = 1000
MIN_ID_JUMP = 1_000_000  # more events than a run is likely to give out unsaved

Event = dict[str, Any]

_MAX_TIME = 1e11  # seconds since 1970; a later one has no date with a four-digit year
_TEXTS = ("type", "reason", "note", "direction", "plan_id", "name")
_PREDICATES = {
    "link_failed": "has failed",
    "link_failure_widened": "has now failed both ways",
    "link_recovered": "has recovered",
    "link_lossy": "is lossy",
    "link_slow": "is slow",
    "link_flapping": "is flapping",
    "link_added": "was added",
    "link_removed": "was removed",
    "maintenance_started": "is under maintenance",
    "maintenance_ended": "is out of maintenance",
    "maintenance_scheduled": "has maintenance scheduled",
    "maintenance_cancelled": "has had its scheduled maintenance cancelled",
}


class EventLog:
    """Events as they are served and stored. `time` gives the seconds since 1970."""

    def __init__(
        self, time: Callable[[], float], notify: Callable[[EventAdded], None], names: Names
    ) -> None:
        self.counts: Counter[str] = Counter()
        self.last_id = 0  # the next event's id is one more
        self._time = time
        self._notify = notify
        self._names = names
        self._events: deque[Event] = deque(maxlen=MAX_EVENTS)

    def add(self, kind: str, reason: str, link: Link | Arc | None = None, **more: object) -> None:
        self.last_id += 1
        event = {"id": self.last_id, "time": self._time(), "type": kind, "reason": reason}
        if link:
            event["link"] = Link(*link).to_json()
            event |= self._names.of_link(link)
        if isinstance(dpid := more.get("dpid"), int):
            event |= self._names.of_switch(dpid)
        event |= more
        self._events.append(event)
        self.counts[kind] += 1
        self._notify(EventAdded(event))

    def restore(self, events: Iterable[Any], last_id: int = 0) -> None:
        """Take in the sound events, and then raise `ValueError` if there were others."""
        stored = list(events)
        sound = {event["id"]: event for event in stored if _is_sound(event)}
        self._events.extend(sound[event_id] for event_id in sorted(sound))
        self.last_id = max(sound, default=0)
        self.last_id = max(self.last_id, int(last_id))
        if damaged := len(stored) - len(sound):
            raise ValueError(f"{damaged} of its {len(stored)} events cannot be read")

    def skip_unsaved_ids(self) -> None:
        """Go on from beyond any id that an earlier run gave out and did not save.

        Milliseconds since 1970 rise even over several runs that can save nothing.
        """
        self.last_id = max(self.last_id + MIN_ID_JUMP, round(1000 * self._time()))

    def after(self, event_id: int) -> list[Event]:
        return [event for event in self._events if event["id"] > event_id]


def log_line(event: Event) -> str:
    """
    >>> link = {"src": {"dpid": 3, "port": 2}, "dst": {"dpid": 4, "port": 1}}
    >>> names = {"src_name": "Oslo", "src_port_name": "s3-eth2"}
    >>> log_line({"type": "link_failed", "reason": "why", "link": link, **names})
    'link_failed 3:2-4:1 (Oslo s3-eth2 to 4:1): why'
    """
    subject = f" {subject}" if (subject := _subject(event)) else ""
    return _printable(f"{event['type']}{subject}: {_cause(event)}")


def sentence(event: Event) -> str:
    """
    >>> sentence({"type": "maintenance_ended", "reason": "its time ran out", "dpid": 5})
    'Switch 5 is out of maintenance: its time ran out.'
    >>> sentence({"type": "switch_suspect", "reason": "no probe passes it", "dpid": 5, "name": "a"})
    'Switch suspect 5 (a): no probe passes it.'
    """
    kind, subject = event["type"], _subject(event)
    if subject and kind in _PREDICATES:
        start = f"{'The link' if 'link' in event else 'Switch'} {subject} {_PREDICATES[kind]}"
    else:
        start = f"{kind.replace('_', ' ').capitalize()} {subject}".rstrip()
    if event.get("direction") == "src_to_dst":
        start += f" in the direction from {Port(**event['link']['src'])}"
    return _printable(f"{start}: {_cause(event)}.")


def _subject(event: Event) -> str:
    """The link, or the switch unless the reason says as much, with the names that are known."""
    if "link" in event:
        ends = {side: str(Port(**end)) for side, end in event["link"].items()}
        named = {
            side: " ".join(filter(None, map(event.get, (f"{side}_name", f"{side}_port_name"))))
            for side in ends
        }
        names = " to ".join(named[side] or ends[side] for side in ends)
        return f"{link_from_json(event['link'])}" + (f" ({names})" if any(named.values()) else "")
    if "name" in event or event["type"].startswith("maintenance"):
        return f"{event['dpid']}" + (f" ({event['name']})" if "name" in event else "")
    return ""


def _cause(event: Event) -> str:
    return f"{event['reason']} ({event['note']})" if "note" in event else str(event["reason"])


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def _is_sound(event: Any) -> bool:
    """Whether a stored event has the members, of the right kinds, that its readers rely on."""
    try:
        json.dumps(event, allow_nan=False)
        sentence(event)
        ends = event["link"].values() if "link" in event else ()
        numbers = [event["id"], event.get("dpid", 0), *(n for end in ends for n in end.values())]
        times = [event["time"], event.get("until", 0), event.get("at", 0)]
        texts = [value for key, value in event.items() if key in _TEXTS or key.endswith("_name")]
        return (
            all(type(number) is int and number >= 0 for number in numbers)
            and 0 < event["id"] < 2**53
            and all(0 <= time < _MAX_TIME for time in times)
            and all(isinstance(text, str) for text in texts)
            and isinstance(event.get("symptom", {}), dict)
        )
    except (ValueError, LookupError, TypeError, AttributeError):
        return False
