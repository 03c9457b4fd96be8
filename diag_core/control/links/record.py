"""What is known of one link, as it is shown and stored. Only `transitions.step` changes it."""

from __future__ import annotations

from collections.abc import Mapping
from math import inf
from typing import Any, Literal, NamedTuple, get_args

from diag_core.formats import link_from_json
from diag_core.search.loss import Loss
from diag_core.search.measure import Reading
from diag_core.symptom import Symptom
from diag_core.topology import Link, Port
from diag_core.verdict import Failure

State = Literal["healthy", "failed", "lossy", "unknown"]
STATES: tuple[State, ...] = get_args(State)


class LinkRecord(NamedTuple):
    """`since` is in seconds since 1970, and only shown. Other times are by the monotonic clock."""

    link: Link
    since: float
    state: State = "unknown"
    reason: str = "no probe has crossed it yet"
    failure: Failure | None = None  # while it is failed
    symptom: Symptom | None = None  # until it is found sound, whatever its state meanwhile
    reading: Reading | None = None
    announced: State = "healthy"  # what the events last said; never unknown
    was_one_way: bool = False  # this failure has been announced as of one direction only
    maintenance: bool = False
    changed_at: float = -inf  # evidence that began before this is stale
    is_restored: bool = False  # from the disk, and not confirmed since
    ports_down: frozenset[Port] = frozenset()
    failed_at: tuple[float, ...] = ()  # its recent failures
    hold_down: float = 0.0  # for how long it must carry probes; 0 unless it is flapping
    well_since: float | None = None  # while it carries probes, but is held down

    @property
    def is_held_down(self) -> bool:
        return self.well_since is not None

    def describe(self) -> dict[str, Any]:
        entry = {**self.link.to_json(), "state": self.state, "reason": self.reason}
        if self.failure:
            entry |= self.failure._replace(reason=self.reason).to_json()
        elif self.reading:
            figures = self.reading.to_json()
            entry |= {key: figures[key] for key in ("loss", "rtt_ms") if figures[key] is not None}
        if self.state == "lossy" and (symptom := self.symptom):
            entry |= symptom.to_json()
            if symptom.kind == "random":
                entry["loss"] = round(symptom.loss, 5)
        flags = {"maintenance": self.maintenance, "flapping": bool(self.hold_down)}
        return {**entry, "since": self.since, **flags}

    def to_json(self) -> dict[str, Any]:
        entry = {**self.describe(), "announced": self.announced}
        if self.symptom and self.state != "lossy":
            entry["earlier_loss"] = self.symptom.to_json()
        return entry

    @staticmethod
    def from_json(entry: Mapping[str, Any]) -> LinkRecord:
        """A failed or lossy link keeps its state. That a link is healthy is proved anew."""
        link, earlier = link_from_json(entry), entry.get("earlier_loss")
        record = LinkRecord(
            link,
            float(entry["since"]),
            symptom=Symptom.from_json(earlier) if earlier else None,
            announced=entry["announced"],
            maintenance=bool(entry["maintenance"]),
        )
        if entry["state"] not in ("failed", "lossy"):
            return record
        record = record._replace(state=entry["state"], reason=entry["reason"], is_restored=True)
        if record.state == "failed":
            arc = link.arcs[Port(**entry["src"]) != link.src]
            return record._replace(failure=Failure(arc, entry["direction"], record.reason))
        if "loss" in entry:
            share, rtt = float(entry["loss"]), entry.get("rtt_ms")
            reading = Reading("lossy", Loss(share, share, share), rtt and rtt / 1000)
            record = record._replace(reading=reading)
        return record._replace(symptom=Symptom.from_json(entry))
