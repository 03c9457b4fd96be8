"""Each link's state, kept up to date from verdicts, measurements and port messages."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from typing import Any

from diag_core.control.events import EventLog
from diag_core.control.links.flapping import Flaps
from diag_core.control.links.history import History
from diag_core.control.links.record import STATES, Handover, LinkRecord, State
from diag_core.control.scheduler import Clock
from diag_core.link_source import Condition
from diag_core.search.measure import Reading
from diag_core.symptom import Symptom
from diag_core.topology import Link
from diag_core.verdict import Failure, Status, Verdict

_EVENTS = {"failed": "link_failed", "lossy": "link_lossy", "healthy": "link_recovered"}
_WORST_FIRST: tuple[State, ...] = ("failed", "lossy", "unknown", "healthy")
_HIDDEN = "no probe from this domain reaches it"


class LinkStates:
    """A failed link stays failed until a probe crosses it, and a lossy one until it is cleared.

    `now` and `began` are from a monotonic clock. Evidence older than a link's state is ignored.
    """

    def __init__(self, events: EventLog, clock: Clock) -> None:
        self.suspects: tuple[int, ...] = ()
        self.revision = 0  # rises with each change of a `condition`, or of the suspects
        self.history = History(clock)
        self.symptoms: dict[Link, Symptom] = {}  # of the lossy links
        self._events = events
        self._time, self._now = clock.time, clock.monotonic
        self._records: dict[Link, LinkRecord] = {}
        # The links by state and maintenance, so that no question about a few walks them all.
        self._groups: dict[tuple[State, bool], dict[Link, None]] = {
            (state, maintenance): {} for maintenance in (False, True) for state in _WORST_FIRST
        }
        self._in_trouble: set[Link] = set()  # those whose last event was no recovery
        self._flapping: set[Link] = set()
        self._held: set[Link] = set()  # flapping links that carry probes again
        self._intermittent: set[Link] = set()
        self._handover: Handover | None = None

    def prepare(self, links: Sequence[Link]) -> None:
        """The slow part of `cover`. It may run in another thread."""
        self._handover = Handover(self._records, links, self._time())

    def cover(self, links: Sequence[Link]) -> None:
        """Follow a new topology. The links that stay keep their records."""
        handover = self._handover
        if not (handover and handover.links is links and handover.old is self._records):
            handover = Handover(self._records, links, self._time())
        self._records, self._handover = handover.new, None
        for record in handover.removed:
            del self._groups[record.state, record.maintenance][record.link]
        self._groups["unknown", False] |= handover.added
        for link in [link for link in self.symptoms if link not in self._records]:
            del self.symptoms[link]
        for marked in (self._in_trouble, self._flapping, self._held):
            marked -= {link for link in marked if link not in self._records}
        self.history.keep_only(self._records)
        self.suspects = ()
        self.revision += 1

    def covers(self, link: Link) -> bool:
        return link in self._records

    def state(self, link: Link) -> State:
        return self._records[link].state

    def condition(self, link: Link) -> Condition:
        record = self._records[link]
        failure = record.failure if record.state == "failed" else None
        one_way = failure is not None and failure.direction == "src_to_dst"
        return Condition(record.state, record.maintenance, one_way)

    def in_state(self, state: State) -> list[Link]:
        return sorted([*self._groups[state, False], *self._groups[state, True]])

    def is_under_maintenance(self, link: Link) -> bool:
        return link in self._records and self._records[link].maintenance

    def not_healthy(self) -> Iterator[Link]:
        """The failed links first, and those under maintenance last."""
        for (state, _), links in self._groups.items():
            if state != "healthy":
                yield from links

    def apply(self, verdict: Verdict, began: float, now: float, complete: bool) -> bool:
        """Take in a verdict, and return whether it differed from the states before it.

        Only a `complete` search, which looked as far as it could, makes links unknown.
        """
        failures = {failure.link: failure for failure in verdict.failures}
        differed, seen, hidden = False, [], []
        out_of_reach = _HIDDEN if verdict.healthy or verdict.failures else _cause(verdict)
        reasons = {k: f"probes stop at it, but {why}" for k, why in verdict.unconfirmed.items()}
        for link, record in self._records.items():
            before = record.state
            if link in failures:
                differed |= before != "failed" or link in self._held
            elif link in verdict.healthy:
                differed |= before in ("failed", "unknown") and link not in self._held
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
            elif before == "unknown" and record.flaps.well_since is None:  # most, in a large plan
                record.reason = reasons.get(link, out_of_reach)
            else:
                if before == "healthy":
                    hidden.append(link)
                self._hide(link, reasons.get(link, out_of_reach))
        self._summarize("link_observed", seen, "probes cross {}")
        self._summarize("link_unobserved", hidden, f"{{}} cannot be seen: {_cause(verdict)}")
        if complete:
            self._suspect(verdict.suspect_switches)
        self.on_crossed(verdict.intermittent)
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

    def withdraw(self, link: Link, delay: float, now: float) -> None:
        """The probes that convicted the link have come back. It was no flap, and no outage."""
        record = self._records[link]
        if record.state == "failed":
            record.as_of = now
            record.flaps.withdraw()
            self._held.discard(link)
            if not record.flaps.hold_down:
                self._flapping.discard(link)
            self.history.withdraw(link)
            late = f"its probes were not lost, but {1000 * delay:.0f} ms late"
            self._set(link, "healthy", f"the failure is withdrawn: {late}")

    def port_down(self, link: Link, reason: str, now: float) -> None:
        self._records[link].as_of = now
        self._fail(Failure(link.arcs[0], "both", reason), now)

    def port_up(self, link: Link, now: float) -> None:
        """A carrier proves nothing, but it ends the ground for calling the link failed."""
        record = self._records[link]
        record.as_of = now
        if record.state == "failed" and not record.flaps.hold_down:
            self._set(link, "unknown", "its ports are up again, but no probe has crossed it yet")

    def measured(self, readings: Mapping[Link, Reading], began: float) -> None:
        for link, reading in readings.items():
            record = self._records[link]
            failed_meanwhile = any(when >= began for when in record.flaps.failed_at)
            if record.state in ("failed", "unknown") or failed_meanwhile:
                continue
            if reading.loss and reading.state == "lossy":
                unexplained = Symptom(link.arcs[0], "unknown", "random", reading.loss.share)
                self.mark(reading.symptom or unexplained, began)
                record.reading = reading
            elif reading.state == "healthy":
                self.clear(link, "it was measured, and loses no packets")
                record.reading = reading

    def mark(self, symptom: Symptom, began: float) -> None:
        """A link that failed meanwhile lost its probes to that. One that failed before is lossy."""
        link, record = symptom.link, self._records[symptom.link]
        if record.state == "unknown" or any(when >= began for when in record.flaps.failed_at):
            return
        if record.state == "failed" and record.since >= self._time() - (self._now() - began):
            return
        if record.symptom and record.symptom.gist != symptom.gist:
            record.announced = "healthy"  # so that the new symptom is announced
        record.symptom, record.reading, record.flaps = symptom, None, Flaps()
        self.symptoms[link] = symptom
        self._flapping.discard(link)
        self._held.discard(link)
        self._set(link, "lossy", f"it {symptom.text}")

    def clear(self, link: Link, reason: str) -> None:
        if self._records[link].state in ("healthy", "lossy"):
            self._records[link].reading = None
            self._set(link, "healthy", reason)

    def on_crossed(self, links: Iterable[Link]) -> None:
        self._intermittent.update(links)

    def take_intermittent(self) -> list[Link]:
        """The links that have carried a probe since the last call, and yet are failed."""
        links, self._intermittent = self._intermittent - self._held, set()
        return sorted(link for link in links if self.covers(link) and self.state(link) == "failed")

    def slowed(self, link: Link, before: float, rtt: float) -> None:
        if not self._records[link].maintenance:
            reason = f"its round trip has risen from {1000 * before:.0f} to {1000 * rtt:.0f} ms"
            self._events.add("link_slow", reason, link, rtt_ms=round(1000 * rtt, 3))

    def release(self, now: float) -> None:
        """The last verdict still holds, so a flapping link may have been well for long enough."""
        for link in sorted(self._held):
            self._prove(link, now)

    def end_flapping(self, now: float) -> None:
        for link in sorted(self._flapping):
            flaps = self._records[link].flaps
            flaps.settle(now)
            if not flaps.hold_down:
                self._flapping.remove(link)

    def expire(self, reason: str) -> None:
        """The evidence that links are healthy has grown too old."""
        links = self.in_state("healthy")
        for link in links:
            self._set(link, "unknown", reason)
        self._summarize("link_unobserved", links, f"{{}} cannot be seen: {reason}")

    def set_maintenance(self, links: Set[Link]) -> None:
        """From now on these links are under maintenance, and no others."""
        for link in sorted(self._under_maintenance() ^ (self._records.keys() & links)):
            record = self._records[link]
            self._move(record, record.state, link in links)
            self._announce(link)

    def count(self, state: State, maintenance: bool) -> int:
        return len(self._groups[state, maintenance])

    def counts(self) -> dict[State, int]:
        return {state: self.count(state, False) + self.count(state, True) for state in STATES}

    def status(self) -> tuple[Status, str | None]:
        """The state of the whole network, leaving out links under maintenance."""
        if self.count("failed", False) or self.count("lossy", False):
            return "failed", None
        if unknown := self._groups["unknown", False]:
            count, example = f"{len(unknown)} of {len(self._records)} links", next(iter(unknown))
            reason = self._records[example].reason
            return "inconclusive", f"the state of {count} is unknown: {reason}"
        return "healthy", None

    def describe(self, link: Link) -> dict[str, Any]:
        return self._records[link].describe()

    def to_json(self) -> list[dict[str, Any]]:
        """What must outlive the process."""
        links = sorted(self._in_trouble | self._under_maintenance())
        return [self._records[link].to_json() for link in links]

    def restore(self, entries: Iterable[Mapping[str, Any]], history: list[Any]) -> None:
        self.history.restore(history)
        self._records = {record.link: record for record in map(LinkRecord.from_json, entries)}
        for link, record in self._records.items():
            self._groups[record.state, record.maintenance][link] = None
            if record.symptom:
                self.symptoms[link] = record.symptom
            if record.announced != "healthy":
                self._in_trouble.add(link)
            self.history.on_state(link, record.state, record.maintenance, record.reason)

    def _under_maintenance(self) -> set[Link]:
        return {link for state in STATES for link in self._groups[state, True]}

    def _fail(self, failure: Failure, now: float) -> None:
        link = failure.link
        record = self._records[link]
        is_new = record.state != "failed" or link in self._held
        self.revision += failure != record.failure
        record.failure, record.reading, record.flaps.well_since = failure, None, None
        self._held.discard(link)
        self._set(link, "failed", failure.reason)
        if is_new and not record.maintenance and record.flaps.on_failure(now):
            self._flapping.add(link)
            reason = f"it failed {len(record.flaps.failed_at)} times within a minute"
            self._events.add("link_flapping", reason, link)

    def _prove(self, link: Link, now: float) -> None:
        record = self._records[link]
        if link in self._flapping:
            if record.flaps.is_held(now):
                hold_down = record.flaps.hold_down
                record.reason = f"it is flapping, and must carry probes for {hold_down:g} s"
                self._held.add(link)
                return
            self._flapping.remove(link)
            self._held.discard(link)
        if record.state in ("failed", "unknown"):
            self._set(link, "healthy", "probes cross it both ways")

    def _hide(self, link: Link, reason: str) -> None:
        record = self._records[link]
        record.flaps.well_since = None
        self._held.discard(link)
        if record.state == "failed":
            record.reason = f"it was failed when last seen; now {reason}"
        elif record.state != "lossy":
            self._set(link, "unknown", reason)

    def _set(self, link: Link, state: State, reason: str) -> None:
        record = self._records[link]
        record.reason = reason
        if record.state != state:
            record.since = self._time()
            self._move(record, state, record.maintenance)
        self._announce(link)

    def _move(self, record: LinkRecord, state: State, maintenance: bool) -> None:
        """The one place where a link's state or maintenance changes."""
        del self._groups[record.state, record.maintenance][record.link]
        record.state, record.maintenance = state, maintenance
        if state != "lossy":
            record.symptom = None
            self.symptoms.pop(record.link, None)
        self._groups[state, maintenance][record.link] = None
        self.revision += 1
        self.history.on_state(record.link, state, maintenance, record.reason)

    def _announce(self, link: Link) -> None:
        record = self._records[link]
        if record.maintenance or record.state in ("unknown", record.announced):
            return
        record.announced = record.state
        (self._in_trouble.discard if record.state == "healthy" else self._in_trouble.add)(link)
        if record.state == "failed" and (failure := record.failure):
            self._events.add("link_failed", record.reason, failure.arc, direction=failure.direction)
        elif symptom := record.symptom:
            more = {key: symptom.to_json()[key] for key in ("direction", "symptom")}
            self._events.add("link_lossy", record.reason, symptom.arc, **more)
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


def _cause(verdict: Verdict) -> str:
    return verdict.reason or "a failed link is in the way"
