"""What is known of one link, as it is shown and stored."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from diag_core.control.links.flapping import Flaps
from diag_core.formats import link_from_json
from diag_core.search.loss import Loss
from diag_core.search.measure import Reading
from diag_core.symptom import Symptom
from diag_core.topology import Link, Port
from diag_core.verdict import Failure

State = Literal["healthy", "failed", "lossy", "unknown"]
STATES: tuple[State, ...] = get_args(State)


@dataclass(slots=True)
class LinkRecord:
    link: Link
    since: float
    state: State = "unknown"
    reason: str = "no probe has crossed it yet"
    failure: Failure | None = None
    symptom: Symptom | None = None  # while it is lossy
    reading: Reading | None = None
    announced: State = "healthy"  # what the events last said; never unknown
    maintenance: bool = False
    as_of: float = float("-inf")  # when the search behind the state began
    flaps: Flaps = field(default_factory=Flaps)

    def describe(self) -> dict[str, Any]:
        entry = {**self.link.to_json(), "state": self.state, "reason": self.reason}
        if self.state == "failed" and self.failure:
            entry |= self.failure._replace(reason=self.reason).to_json()
        elif self.reading:
            figures = self.reading.to_json()
            entry |= {key: figures[key] for key in ("loss", "rtt_ms") if figures[key] is not None}
        if symptom := self.symptom:
            entry |= symptom.to_json() | (
                {"loss": round(symptom.loss, 5)} if symptom.kind == "random" else {}
            )
        flags = {"maintenance": self.maintenance, "flapping": bool(self.flaps.hold_down)}
        return {**entry, "since": self.since, **flags}

    def to_json(self) -> dict[str, Any]:
        return {**self.describe(), "announced": self.announced}

    @staticmethod
    def from_json(entry: Mapping[str, Any]) -> LinkRecord:
        """That a link is healthy is proved anew."""
        record = LinkRecord(link_from_json(entry), float(entry["since"]))
        record.maintenance, record.announced = bool(entry["maintenance"]), entry["announced"]
        if entry["state"] in ("failed", "lossy"):
            record.state, record.reason = entry["state"], entry["reason"]
        if record.state == "lossy":
            record.symptom = Symptom.from_json(entry)
        if record.state == "lossy" and "loss" in entry:
            share, rtt = float(entry["loss"]), entry.get("rtt_ms")
            record.reading = Reading("lossy", Loss(share, share, share), rtt and rtt / 1000)
        if record.state == "failed":
            arc = record.link.arcs[Port(**entry["src"]) != record.link.src]
            record.failure = Failure(arc, entry["direction"], record.reason)
        return record


class Handover:
    """The records for a new topology's links, and how they differ from the old ones."""

    def __init__(self, old: dict[Link, LinkRecord], links: Sequence[Link], now: float) -> None:
        self.old, self.links = old, links
        self.new = {link: old.get(link) or LinkRecord(link, now) for link in links}
        self.added = dict.fromkeys(link for link in links if link not in old)
        self.removed = [record for link, record in old.items() if link not in self.new]
