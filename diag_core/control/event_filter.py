"""Choosing events by type, link, switch and time."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import datetime, timezone
from math import inf, isfinite
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

from diag_core.errors import InputError
from diag_core.topology import parse_dpid
from diag_core.topology.values import parse_port


class EventFilter(NamedTuple):
    """An event must meet every condition that is given."""

    types: Collection[str] = ()
    dpid: int | None = None  # about this switch, or one of its links
    port: int | None = None  # about the link on this port of that switch
    since: float = -inf
    until: float = inf

    def matches(self, event: Mapping[str, Any]) -> bool:
        if self.types and event["type"] not in self.types:
            return False
        subjects = event["link"].values() if "link" in event else [event]
        return self.since <= event["time"] <= self.until and any(
            self.dpid in (None, each.get("dpid")) and self.port in (None, each.get("port"))
            for each in subjects
        )


def parse_event_filter(query: str) -> EventFilter:
    """From the query string of /diag/events."""
    pairs = parse_qsl(query)
    given = dict(pairs)
    types = [kind for key, value in pairs if key == "type" for kind in value.split(",")]
    dpid, port = given.get("dpid"), None
    if "link" in given:
        if dpid is not None:
            raise InputError("give link or dpid, not both")
        dpid, colon, port = given["link"].partition("-")[0].rpartition(":")
        if not colon:
            raise InputError(f"link is one end of a link, as in 3:2, not {given['link'][:80]!r}")
    return EventFilter(
        types,
        None if dpid is None else parse_dpid(dpid),
        None if port is None else parse_port(port),
        parse_time(given["since"], "since") if "since" in given else -inf,
        parse_time(given["until"], "until") if "until" in given else inf,
    )


def parse_time(text: str, name: str) -> float:
    """
    >>> parse_time("1800000000.5", "since"), parse_time("2027-01-15T08:00:00Z", "since")
    (1800000000.5, 1800000000.0)
    """
    with suppress(ValueError):
        if isfinite(float(text)):
            return float(text)
    with suppress(ValueError, OverflowError):
        # A plus that was not escaped in the URL arrives as a space.
        zoned = re.sub(r"(?<=:\d\d) (?=\d\d:\d\d$)", "+", text.replace("Z", "+00:00"))
        when = datetime.fromisoformat(zoned)
        return when.replace(tzinfo=when.tzinfo or timezone.utc).timestamp()
    raise InputError(
        f"{name} is seconds since 1970, or a time such as 2027-01-15T08:00Z, not {text[:80]!r}"
    )
