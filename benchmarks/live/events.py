"""What a contender says of links, and how to hear ringdiag say it."""

from __future__ import annotations

import json
import time
from contextlib import suppress
from threading import Thread
from typing import Any, Literal, NamedTuple

from diag_cli.client import Client
from diag_cli.exits import NoAnswer
from diag_core.topology import Arc, Link, Port
from mininet_topos.testbed import Controller

State = Literal["failed", "lossy", "healthy"]

_STATES: dict[str, State] = {
    "link_failed": "failed",
    "link_lossy": "lossy",
    "link_recovered": "healthy",
}
_LONGEST_SILENCE = 120.0


class Report(NamedTuple):
    time: float  # by time.monotonic()
    link: Link
    state: State
    arcs: tuple[Arc, ...] = ()  # those that it says are cut, if it gives a direction


def listen(controller: Controller) -> list[Report]:
    """A list that grows until the controller ends. Each report is timed as it arrives here."""
    reports: list[Report] = []

    def read() -> None:
        client = Client(controller.url, None, _LONGEST_SILENCE)
        with suppress(NoAnswer), client.events(after=0) as stream:
            for data in stream:
                if report := to_report(time.monotonic(), json.loads(data)):
                    reports.append(report)

    Thread(target=read, daemon=True).start()
    return reports


def to_report(moment: float, event: dict[str, Any]) -> Report | None:
    if event["type"] not in _STATES:
        return None
    arc = Arc(Port(**event["link"]["src"]), Port(**event["link"]["dst"]))
    claims = {"both": (arc, arc.reverse), "src_to_dst": (arc,)}
    arcs = claims.get(event.get("direction", ""), ())
    return Report(moment, arc.link, _STATES[event["type"]], arcs)
