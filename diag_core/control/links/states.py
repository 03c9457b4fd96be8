"""Holds each link's record, feeds observations to `transitions.step`, and passes on the result."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from itertools import islice, takewhile
from typing import Any

from diag_core.control.context import Context
from diag_core.control.events import EventLog
from diag_core.control.links.history import History
from diag_core.control.links.record import STATES, LinkRecord, State
from diag_core.control.links.transitions import (
    Blamed,
    Crossed,
    Late,
    Maintenance,
    Moment,
    Observation,
    Unseen,
    step,
)
from diag_core.control.notices import SearchWanted
from diag_core.control.scheduler import Clock
from diag_core.link_source import Condition
from diag_core.symptom import Symptom
from diag_core.topology import Link
from diag_core.verdict import Status, Verdict

_WORST_FIRST: tuple[State, ...] = ("failed", "lossy", "unknown", "healthy")
_LINKS_A_TURN = 512  # that take in a verdict before other work gets a turn


class _Handover:
    """The records for a new topology's links, and how they differ from the old ones."""

    def __init__(self, old: Mapping[Link, LinkRecord], links: Sequence[Link], now: float) -> None:
        self.old, self.links = old, links
        self.new = {link: old.get(link) or LinkRecord(link, now) for link in links}
        self.added = dict.fromkeys(link for link in links if link not in old)
        self.removed = [link for link in list(old) if link not in self.new]


class LinkStates:
    def __init__(self, context: Context, events: EventLog, clock: Clock) -> None:
        self.suspects: tuple[int, ...] = ()
        self.revision = 0  # rises with each change of a `condition`, or of the suspects
        self.history = History(clock)
        self.symptoms: dict[Link, Symptom] = {}  # of the links that are not failed
        self._context = context
        self._events = events
        self._records: dict[Link, LinkRecord] = {}
        # The links by state and maintenance, so that no question about a few walks them all.
        self._groups: dict[tuple[State, bool], dict[Link, None]] = {
            (state, maintenance): {} for maintenance in (False, True) for state in _WORST_FIRST
        }
        self._stored: set[Link] = set()  # those whose records must outlive the process
        self._written: dict[Link, float] = {}  # when each record last was, the latest last
        self._handover: tuple[_Handover, float] | None = None  # and when it was begun

    # The topology

    def prepare(self, links: Sequence[Link]) -> None:
        """The slow part of `cover`. It may run in another thread."""
        began = self._context.now()
        self._handover = _Handover(self._records, links, self._context.time()), began

    def cover(self, links: Sequence[Link]) -> None:
        """Follow a new topology. The links that stay keep their records."""
        prepared = self._handover
        if not (prepared and prepared[0].links is links and prepared[0].old is self._records):
            self.prepare(links)
        assert self._handover
        (handover, began), self._handover = self._handover, None
        for link in handover.removed:
            record = self._records[link]
            del self._groups[record.state, record.maintenance][link]
            self.symptoms.pop(link, None)
            self._written.pop(link, None)
            self._stored.discard(link)
        handover.new |= {link: self._records[link] for link in self._written_since(began)}
        self._records = handover.new
        self._groups["unknown", False] |= handover.added
        self.history.keep_only(self._records)
        self.suspects = ()
        self.revision += 1

    # Observations

    def observe(self, observations: Mapping[Link, Observation], began: float | None = None) -> None:
        """Take in evidence from outside the monitor, which then looks at what has changed."""
        if news := self.take_in(observations, began)[0]:
            self._context.notify(SearchWanted(frozenset(news)))

    def take_in(
        self, observations: Mapping[Link, Observation], began: float | None = None
    ) -> tuple[set[Link], set[Link]]:
        """Return the links that changed, and those that did not because the evidence was stale."""
        sight: dict[str, list[Link]] = {}
        outcome = self._step_all(observations.items(), began, sight)
        self._tell_of_sight(sight)
        return outcome

    async def take_verdict(
        self, verdict: Verdict, began: float, complete: bool
    ) -> tuple[set[Link], set[Link]]:
        """Like `take_in`. Only a `complete` search, which looked everywhere, hides links."""
        cause = verdict.reason or "a failed link is in the way"
        found = self._observations_of(verdict, complete, cause)
        changed, overruled, sight = set[Link](), set[Link](), dict[str, list[Link]]()
        while piece := list(islice(found, _LINKS_A_TURN)):
            some = self._step_all(piece, began, sight)
            changed |= some[0]
            overruled |= some[1]
            if len(piece) == _LINKS_A_TURN:
                await self._context.sleep(0)
        self._tell_of_sight(sight, cause)
        if complete:
            self._suspect(verdict.suspect_switches)
        return changed, overruled

    def slowed(self, link: Link, before: float, rtt: float) -> None:
        if self.covers(link) and not self._records[link].maintenance:
            reason = f"its round trip has risen from {1000 * before:.0f} to {1000 * rtt:.0f} ms"
            self._events.add("link_slow", reason, link, rtt_ms=round(1000 * rtt, 3))

    def set_maintenance(self, links: Set[Link]) -> None:
        """From now on these links are under maintenance, and no others."""
        before = {link for state in STATES for link in self._groups[state, True]}
        self.take_in({link: Maintenance(link in links) for link in sorted(before ^ links)})

    # Questions

    def covers(self, link: Link) -> bool:
        return link in self._records

    def record(self, link: Link) -> LinkRecord:
        return self._records[link]

    def state(self, link: Link) -> State:
        return self._records[link].state

    def failed(self) -> list[LinkRecord]:
        return [self._records[link] for link in self.in_state("failed")]

    def changed_since(self, when: float) -> Iterator[Link]:
        """The links whose `changed_at` is later."""
        return (k for k in self._written_since(when) if self._records[k].changed_at > when)

    def condition(self, link: Link) -> Condition:
        record = self._records[link]
        one_way = record.failure is not None and record.failure.direction == "src_to_dst"
        return Condition(record.state, record.maintenance, one_way, record.is_held_down)

    def in_state(self, state: State) -> list[Link]:
        return sorted([*self._groups[state, False], *self._groups[state, True]])

    def is_under_maintenance(self, link: Link) -> bool:
        return link in self._records and self._records[link].maintenance

    def not_healthy(self) -> Iterator[Link]:
        """The failed links first, and those under maintenance last."""
        for (state, _), links in self._groups.items():
            if state != "healthy":
                yield from links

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

    # The disk

    def to_json(self) -> list[dict[str, Any]]:
        return [self._records[link].to_json() for link in sorted(self._stored)]

    def restore(self, entries: Iterable[Mapping[str, Any]]) -> None:
        for record in [LinkRecord.from_json(entry) for entry in entries]:
            self._write(record)

    def _written_since(self, when: float) -> Iterator[Link]:
        return takewhile(lambda link: self._written[link] >= when, reversed(self._written))

    def _observations_of(
        self, verdict: Verdict, complete: bool, cause: str
    ) -> Iterator[tuple[Link, Observation]]:
        for failure in verdict.failures:
            yield failure.link, Blamed(failure, complete)
        calm = self._groups["healthy", False]
        yield from ((link, Crossed()) for link in sorted(verdict.healthy.difference(calm)))
        is_behind = verdict.healthy or verdict.failures
        hidden = Unseen("no probe from this domain reaches it" if is_behind else cause)
        stopped = {k: Unseen(f"probes stop at it, but {w}") for k, w in verdict.unconfirmed.items()}
        yield from ((k, stopped.get(k, hidden)) for k in (verdict.unobserved if complete else ()))

    def _step_all(
        self,
        observations: Iterable[tuple[Link, Observation]],
        began: float | None,
        sight: dict[str, list[Link]],
    ) -> tuple[set[Link], set[Link]]:
        """Events about sight are gathered in `sight`, since one failure can hide many links."""
        now, changed, overruled = self._context.now(), set[Link](), set[Link]()
        moment = Moment(now if began is None else began, now, self._context.time())
        for link, observation in observations:
            if not (old := self._records.get(link)):
                continue
            record, events, is_news = step(old, observation, moment)
            if is_news:
                (overruled if record is old else changed).add(link)
            if record is not old:
                if isinstance(observation, Late):
                    self.history.withdraw(link)
                self._write(record)
            for kind, reason, subject, members in events:
                if kind in ("link_observed", "link_unobserved"):
                    sight.setdefault(kind, []).append(link)
                else:
                    self._events.add(kind, reason, subject, **members)
        return changed, overruled

    def _write(self, record: LinkRecord) -> None:
        link, old = record.link, self._records.get(record.link)
        before = old and (self.condition(link), old.failure, old.is_restored)
        self._records[link] = record
        self._written.pop(link, None)
        self._written[link] = self._context.now()
        if record.symptom and not record.failure:
            self.symptoms[link] = record.symptom
        elif old and old.symptom:
            self.symptoms.pop(link, None)
        if record.announced != "healthy" or record.maintenance or record.symptom:
            self._stored.add(link)
        else:
            self._stored.discard(link)
        if before != (self.condition(link), record.failure, record.is_restored):
            if old:
                del self._groups[old.state, old.maintenance][link]
            self._groups[record.state, record.maintenance][link] = None
            self.revision += 1
            seen = "unknown" if record.is_restored else record.state
            self.history.on_state(link, seen, record.maintenance, record.reason)

    def _tell_of_sight(self, sight: Mapping[str, list[Link]], cause: str | None = None) -> None:
        for kind, links in sight.items():
            what, link = (
                ("the link", links[0]) if len(links) == 1 else (f"{len(links)} links", None)
            )
            reason = f"probes cross {what}"
            if kind == "link_unobserved":
                reason = f"{what} cannot be seen: {cause or self._records[links[0]].reason}"
            self._events.add(kind, reason, link)

    def _suspect(self, dpids: tuple[int, ...]) -> None:
        if new := set(dpids) - set(self.suspects):
            watched = (link for link, record in self._records.items() if not record.maintenance)
            for dpid in sorted(new & {end.dpid for link in watched for end in link}):
                reason = f"no probe passes through switch {dpid}"
                self._events.add("switch_suspect", reason, dpid=dpid)
        self.revision += dpids != self.suspects
        self.suspects = dpids
