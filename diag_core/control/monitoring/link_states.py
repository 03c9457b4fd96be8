"""Each link's state, kept up to date from verdicts, measurements and port messages."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from diag_core.control.events import EventLog
from diag_core.link_source import Condition
from diag_core.search.measure import Reading
from diag_core.topology import Link, Port, link_from_json
from diag_core.verdict import Failure, Status, Verdict

State = Literal["healthy", "failed", "lossy", "unknown"]
STATES: tuple[State, ...] = get_args(State)

# From its third failure in a minute, a link must stay well for 2 s, then 4 s and so on.
_FLAP_WINDOW = 60.0
_FLAP_FAILURES = 3
_FIRST_HOLD_DOWN = 2.0
_LONGEST_HOLD_DOWN = 60.0

_EVENTS = {"failed": "link_failed", "lossy": "link_lossy", "healthy": "link_recovered"}
_HIDDEN = "no probe from this domain reaches it"


@dataclass
class _Record:
    since: float
    state: State = "unknown"
    reason: str = "no probe has crossed it yet"
    failure: Failure | None = None
    reading: Reading | None = None
    announced: State = "healthy"  # what the events last said; never unknown
    maintenance: bool = False
    as_of: float = float("-inf")  # when the search behind the state began
    failed_at: list[float] = field(default_factory=list)
    hold_down: float = 0.0  # how long a flapping link must stay well
    well_since: float | None = None


class LinkStates:
    """A failed link stays failed until a probe crosses it, and a lossy one until it is measured.

    `now` and `began` are from a monotonic clock. Evidence older than a link's state is ignored.
    """

    def __init__(self, events: EventLog, time: Callable[[], float]) -> None:
        self.suspects: tuple[int, ...] = ()
        self.revision = 0  # rises with each change of a `condition`, or of the suspects
        self._events = events
        self._time = time
        self._records: dict[Link, _Record] = {}
        self._flapping: set[Link] = set()
        self._held: set[Link] = set()  # flapping links that carry probes again

    def cover(self, links: Iterable[Link]) -> None:
        """Follow a new topology. The links that stay keep their records."""
        old, stamp = self._records, self._time()
        self._records = {link: old.get(link) or _Record(stamp) for link in links}
        self._flapping &= self._records.keys()
        self._held &= self._records.keys()
        self.suspects = ()
        self.revision += 1

    def state(self, link: Link) -> State:
        return self._records[link].state

    def condition(self, link: Link) -> Condition:
        record = self._records[link]
        failure = record.failure if record.state == "failed" else None
        one_way = failure is not None and failure.direction == "src_to_dst"
        return Condition(record.state, record.maintenance, one_way)

    def in_state(self, state: State) -> list[Link]:
        return [link for link, record in self._records.items() if record.state == state]

    def apply(self, verdict: Verdict, began: float, now: float, complete: bool) -> bool:
        """Take in a verdict, and return whether it differed from the states before it.

        Only a `complete` search, which looked as far as it could, makes links unknown.
        """
        failures = {failure.link: failure for failure in verdict.failures}
        differed, seen, hidden = False, [], []
        for link, record in self._records.items():
            before = record.state
            if link in failures:
                differed |= before != "failed" or record.well_since is not None
            elif link in verdict.healthy:
                differed |= before in ("failed", "unknown") and record.well_since is None
            elif complete:
                differed |= before == "healthy"
            else:
                continue
            if began < record.as_of:
                continue
            record.as_of = began
            if link in failures:
                vague = not complete and failures[link].direction == "unknown"
                known = record.failure if vague and before == "failed" else None
                self._fail(known or failures[link], now)
            elif link in verdict.healthy:
                if before == "unknown" and record.announced == "healthy":
                    seen.append(link)
                self._prove(link, now)
            else:
                if before == "healthy":
                    hidden.append(link)
                self._hide(link, _why_unobserved(verdict, link))
        self._summarize("link_observed", seen, "probes cross {}")
        self._summarize("link_unobserved", hidden, f"{{}} cannot be seen: {_cause(verdict)}")
        if complete:
            self._suspect(verdict.suspect_switches)
        return differed

    def agrees_with(self, verdict: Verdict) -> bool:
        """False if newer evidence has overruled the verdict for some link."""
        records = self._records
        return all(
            records[each.link].state == "failed" and each.link not in self._held
            for each in verdict.failures
        ) and all(
            records[link].state in ("healthy", "lossy") or link in self._held
            for link in verdict.healthy
        )

    def port_down(self, link: Link, reason: str, now: float) -> None:
        self._records[link].as_of = now
        self._fail(Failure(link.arcs[0], "both", reason), now)

    def port_up(self, link: Link, now: float) -> None:
        """A carrier proves nothing, but it ends the ground for calling the link failed."""
        record = self._records[link]
        record.as_of = now
        if record.state == "failed" and not record.hold_down:
            self._set(link, "unknown", "its ports are up again, but no probe has crossed it yet")

    def measured(self, readings: Mapping[Link, Reading], began: float) -> None:
        for link, reading in readings.items():
            record = self._records[link]
            failed_meanwhile = any(when >= began for when in record.failed_at)
            if record.state in ("failed", "unknown") or failed_meanwhile:
                continue
            if reading.loss and reading.state == "lossy":
                record.reading = reading
                self._set(link, "lossy", f"it loses {reading.loss.share:.1%} of packets")
            elif reading.state == "healthy":
                record.reading = reading
                self._set(link, "healthy", "it was measured, and loses no packets")

    def release(self, now: float) -> None:
        """The last verdict still holds, so a flapping link may have been well for long enough."""
        for link in sorted(self._held):
            self._prove(link, now)

    def end_flapping(self, now: float) -> None:
        """A link that has stayed dead for a minute has stopped flapping."""
        for link in sorted(self._flapping - self._held):
            record = self._records[link]
            if now - record.failed_at[-1] >= _FLAP_WINDOW:
                record.hold_down = 0.0
                self._flapping.remove(link)

    def expire(self, reason: str) -> None:
        """The evidence that links are healthy has grown too old."""
        links = self.in_state("healthy")
        for link in links:
            self._set(link, "unknown", reason)
        self._summarize("link_unobserved", links, f"{{}} cannot be seen: {reason}")

    def set_maintenance(self, link: Link, on: bool) -> None:
        record = self._records[link]
        if record.maintenance != on:
            record.maintenance = on
            self.revision += 1
            kind = "maintenance_started" if on else "maintenance_ended"
            self._events.add(kind, "the operator said so", link)
            self._announce(link)

    def counts(self) -> dict[State, int]:
        counted = Counter(record.state for record in self._records.values())
        return {state: counted[state] for state in STATES}

    def status(self) -> tuple[Status, str | None]:
        """The state of the whole network, leaving out links under maintenance."""
        watched = [record for record in self._records.values() if not record.maintenance]
        if any(record.state in ("failed", "lossy") for record in watched):
            return "failed", None
        if unknown := [record for record in watched if record.state == "unknown"]:
            count = f"{len(unknown)} of {len(self._records)} links"
            return "inconclusive", f"the state of {count} is unknown: {unknown[0].reason}"
        return "healthy", None

    def describe(self, link: Link) -> dict[str, Any]:
        record = self._records[link]
        entry = {**link.to_json(), "state": record.state, "reason": record.reason}
        if record.state == "failed" and record.failure:
            entry |= record.failure._replace(reason=record.reason).to_json()
        elif record.reading:
            figures = record.reading.to_json()
            entry |= {key: figures[key] for key in ("loss", "rtt_ms") if figures[key] is not None}
        flags = {"maintenance": record.maintenance, "flapping": bool(record.hold_down)}
        return {**entry, "since": record.since, **flags}

    def to_json(self) -> list[dict[str, Any]]:
        """What must outlive the process. That a link is healthy is proved anew."""
        return [
            {**self.describe(link), "announced": record.announced}
            for link, record in self._records.items()
            if record.maintenance or record.announced != "healthy"
        ]

    def restore(self, entries: Iterable[Mapping[str, Any]]) -> None:
        for entry in entries:
            link = link_from_json(entry)
            record = self._records[link] = _Record(float(entry["since"]))
            record.maintenance, record.announced = entry["maintenance"], entry["announced"]
            if entry["state"] in ("failed", "lossy"):
                record.state, record.reason = entry["state"], entry["reason"]
            if record.state == "failed":
                arc = link.arcs[Port(**entry["src"]) != link.src]
                record.failure = Failure(arc, entry["direction"], record.reason)

    def _fail(self, failure: Failure, now: float) -> None:
        link = failure.link
        record = self._records[link]
        is_new = record.state != "failed" or record.well_since is not None
        self.revision += failure != record.failure
        record.failure, record.reading, record.well_since = failure, None, None
        self._held.discard(link)
        self._set(link, "failed", failure.reason)
        if is_new and not record.maintenance:
            recent = [when for when in record.failed_at[-15:] if now - when < _FLAP_WINDOW]
            record.failed_at = [*recent, now]
            if (excess := len(record.failed_at) - _FLAP_FAILURES) >= 0:
                if not record.hold_down:
                    reason = f"it failed {len(record.failed_at)} times within a minute"
                    self._events.add("link_flapping", reason, link)
                record.hold_down = min(_LONGEST_HOLD_DOWN, _FIRST_HOLD_DOWN * 2**excess)
                self._flapping.add(link)

    def _prove(self, link: Link, now: float) -> None:
        record = self._records[link]
        if record.hold_down:
            if record.well_since is None:
                record.well_since = now
            if now - record.well_since < record.hold_down:
                record.reason = f"it is flapping, and must carry probes for {record.hold_down:g} s"
                self._held.add(link)
                return
            record.hold_down, record.well_since = 0.0, None
            self._flapping.discard(link)
            self._held.discard(link)
        if record.state in ("failed", "unknown"):
            self._set(link, "healthy", "probes cross it both ways")

    def _hide(self, link: Link, reason: str) -> None:
        record = self._records[link]
        record.well_since = None
        self._held.discard(link)
        if record.state == "failed":
            record.reason = f"it was failed when last seen; now {reason}"
        elif record.state != "lossy":
            self._set(link, "unknown", reason)

    def _set(self, link: Link, state: State, reason: str) -> None:
        record = self._records[link]
        if record.state != state:
            record.state, record.since = state, self._time()
            self.revision += 1
        record.reason = reason
        self._announce(link)

    def _announce(self, link: Link) -> None:
        record = self._records[link]
        if record.maintenance or record.state in ("unknown", record.announced):
            return
        record.announced = record.state
        if record.state == "failed" and (failure := record.failure):
            self._events.add("link_failed", record.reason, failure.arc, direction=failure.direction)
        else:
            self._events.add(_EVENTS[record.state], record.reason, link)

    def _summarize(self, kind: str, links: list[Link], reason: str) -> None:
        """One event for all, since one failure can hide most of a network."""
        links = [link for link in links if not self._records[link].maintenance]
        if len(links) == 1:
            self._events.add(kind, reason.replace("{}", "the link", 1), links[0])
        elif links:
            self._events.add(kind, reason.replace("{}", f"{len(links)} links", 1))

    def _suspect(self, dpids: tuple[int, ...]) -> None:
        if new := set(dpids) - set(self.suspects):
            watched = (link for link, record in self._records.items() if not record.maintenance)
            for dpid in sorted(new & {end.dpid for link in watched for end in link}):
                reason = f"no probe passes through switch {dpid}"
                self._events.add("switch_suspect", reason, dpid=dpid)
        self.revision += dpids != self.suspects
        self.suspects = dpids


def _why_unobserved(verdict: Verdict, link: Link) -> str:
    if link in verdict.unconfirmed:
        return f"probes stop at it, but {verdict.unconfirmed[link]}"
    return _HIDDEN if verdict.healthy or verdict.failures else _cause(verdict)


def _cause(verdict: Verdict) -> str:
    return verdict.reason or "a failed link is in the way"
