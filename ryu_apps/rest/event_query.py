"""The parameters that filter events."""

from __future__ import annotations

from contextlib import suppress
from datetime import datetime
from functools import cache
from math import inf, isfinite
from pathlib import Path
from urllib.parse import parse_qsl

import yaml

from diag_core.control.events import EventFilter
from diag_core.errors import InputError
from diag_core.topology import parse_dpid
from ryu_apps.rest.http import whole_number
from ryu_apps.runtime.threads import off_loop


def event_filter(query: str) -> EventFilter:
    pairs = parse_qsl(query)
    given = dict(pairs)
    types = [kind for key, value in pairs if key == "type" for kind in value.split(",")]
    if unknown := [kind for kind in types if kind not in off_loop(_types)]:
        raise InputError(f"{unknown[0][:80]!r} is no type of event; they are {', '.join(_types())}")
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
        whole_number(port, "the port"),
        _time(given["since"], "since") if "since" in given else -inf,
        _time(given["until"], "until") if "until" in given else inf,
    )


def _time(text: str, name: str) -> float:
    """
    >>> _time("1800000000.5", "since"), _time("2027-01-15T08:00:00Z", "since")
    (1800000000.5, 1800000000.0)
    """
    with suppress(ValueError):
        if isfinite(float(text)):
            return float(text)
    with suppress(ValueError, OverflowError):
        return datetime.fromisoformat(text.replace("Z", "+00:00")).timestamp()
    raise InputError(
        f"{name} is seconds since 1970, or a time such as 2027-01-15T08:00Z, not {text[:80]!r}"
    )


@cache
def _types() -> list[str]:
    description = yaml.safe_load(Path(__file__).with_name("openapi.yaml").read_bytes())
    return list(description["components"]["schemas"]["Event"]["properties"]["type"]["enum"])
