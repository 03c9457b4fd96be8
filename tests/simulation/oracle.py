"""Holds the controllers to the manual, by what was really done to the network.

It reads their events and answers as an operator would, and shares no logic with them. `Alarms`
has what they must never say, and `Duties` what they must come to say. This file keeps the clocks.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from diag_core.topology import Link
from tests.simulation.alarms import Alarms
from tests.simulation.audit import Audit
from tests.simulation.cluster import Cluster
from tests.simulation.duties import Duties, Duty
from tests.simulation.observer import SETTLING, TICK, Json, Observer, link_of
from tests.simulation.process import Process
from tests.simulation.truth import ETCD, UNHEARD, Truth

_SECOND_LOOK = 1.0  # seconds after which it looks again, though nothing has happened
_SHARED_WITHIN = 10.0  # seconds in which a change reaches every controller on etcd
_STATES = {"link_failed": "failed", "link_lossy": "lossy", "link_recovered": "healthy"}


class Violation(AssertionError):
    pass


@dataclass
class Promises:
    """The changes that a controller has acknowledged, or that it shares with one that has."""

    maintenance: dict[Link, bool] = field(default_factory=dict)
    links: set[Link] | None = None


class Oracle:
    """It watches from the moment that it is made, and raises a `Violation` out of the timeline."""

    def __init__(self, cluster: Cluster) -> None:
        self.truth = Truth(cluster)
        self._promises = {process: Promises() for process in cluster.controllers}
        self.requests = 0  # that are under way
        self._cluster = cluster
        self._asked_at = 0.0
        self._drops = 0
        self._is_changing_topology = False
        self._judges: dict[Process, _Judge] = {}
        self._judged = {process: len(process.events) for process in cluster.controllers}
        self._tick()

    def is_satisfied(self) -> bool:
        return not any(judge.owed for judge in self._judges.values())

    @contextmanager
    def changing_maintenance(
        self, process: Process, link: Link, is_on: bool
    ) -> Iterator[Callable[[bool], None]]:
        """Gives a function to call with whether the change was acknowledged."""
        for promises in self._promises.values():
            promises.maintenance.pop(link, None)
        drops = self._drops

        def promise(is_acknowledged: bool) -> None:
            if is_acknowledged and drops == self._drops and not self._is_changing_topology:
                for each in self._sharing_with(process):
                    self._promises[each].maintenance[link] = is_on

        yield promise

    @contextmanager
    def changing_topology(self) -> Iterator[Callable[[Process, set[Link] | None], None]]:
        """Gives a function to call with the links that a controller has acknowledged."""

        def promise(process: Process, links: set[Link] | None) -> None:
            for each in self._sharing_with(process):
                self._promises[each].links = links

        self.drop_promises()  # maintenance ends when its link leaves the topology
        self._is_changing_topology = True
        yield promise
        self._is_changing_topology = False
        self.drop_promises()

    def drop_promises(self) -> None:
        self._drops += 1
        for promises in self._promises.values():
            promises.maintenance, promises.links = {}, None

    def check_answer(self, process: Process, asked_at: float, answer: Json) -> None:
        """To a search or a measurement."""
        if judge := self._judges.get(process):
            check = (
                judge.alarms.of_answer if "failed_links" in answer else judge.alarms.of_measurement
            )
            self.require(process, check(asked_at, answer))

    def require(self, process: Process, problems: Iterable[str]) -> None:
        for problem in problems:
            name = f"controller {process.settings.controller_id}"
            raise Violation(f"at {self._cluster.now:.3f}: {name} {problem}")

    def _sharing_with(self, process: Process) -> list[Process]:
        return self._cluster.controllers if process.settings.etcd else [process]

    def _tick(self) -> None:
        cluster, truth = self._cluster, self.truth
        self._asked_at = cluster.now if self.requests else self._asked_at
        for process in cluster.controllers:
            self.require(process, (f"met an internal error: {each!r}" for each in process.faults))
            judge = self._judges.get(process)
            if judge and judge.observer.node is not process.node:
                del self._judges[process]
                judge = None
            if not process.node:
                self._judged[process] = len(process.events)
                continue
            if not judge:
                observer = Observer(cluster, truth, process)
                judge = self._judges[process] = _Judge(observer, self._promises[process])
            if process.is_frozen:
                judge.on_frozen()
                continue
            events, self._judged[process] = (
                process.events[self._judged[process] :],
                len(process.events),
            )
            self.require(process, judge.check(events, self._asked_at))
        cluster.timeline.after(TICK, self._tick)


class _Judge:
    """Of one run of one controller."""

    def __init__(self, observer: Observer, promises: Promises) -> None:
        self.observer = observer
        self.alarms = Alarms(observer)
        self.owed: dict[str, tuple[float, float]] = {}  # each duty's start, and the time allowed
        self._duties = Duties(observer, self.alarms)
        self._promises = promises
        self._audit = Audit(observer, self.alarms)
        self._last_id = 0
        self._looked_at, self._revisions = -_SECOND_LOOK, (0, 0)

    def on_frozen(self) -> None:
        self.owed.clear()
        self._audit.skip_history()

    def check(self, events: list[tuple[float, Json]], asked_at: float) -> Iterator[str]:
        observer, now = self.observer, self.observer.cluster.now
        revisions = observer.truth.revision, observer.process.link_changes
        self._audit.count_downtime()
        if events or revisions != self._revisions or now - self._looked_at >= _SECOND_LOOK:
            self._looked_at, self._revisions = now, revisions
            yield from self._look(events)
        for text, (since, allowed) in self.owed.items():
            if now - since > allowed:
                yield f"{text}, after {allowed:.1f} s"
        yield from self._audit.check(asked_at)

    def _look(self, events: list[tuple[float, Json]]) -> Iterator[str]:
        observer, now = self.observer, self.observer.cluster.now
        before = observer.links
        observer.look()
        for when, event in events:
            wrongs = self._check_event(when, event, before)
            yield from (f"{each} ({event['type']}: {event['reason']})" for each in wrongs)
        for link, entry in observer.links.items():
            if entry["maintenance"]:
                self._duties.failed_at.pop(link, None)
            # Under maintenance there are no events, but the state must be just as true.
            if entry["maintenance"] and link in before and before[link]["state"] != entry["state"]:
                since = self.alarms.horizon(link, now - TICK)
                if entry["state"] == "failed":
                    yield from self.alarms.of_failure(entry, since)
                elif entry["state"] == "lossy":
                    yield from self.alarms.of_symptom(entry, since, before[link]["state"])
        owed, self.owed = self.owed, {}
        for text, seconds in (*self._duties.outstanding(), *self._unkept_promises()):
            since, allowed = owed.get(text, (now, seconds))
            self.owed[text] = since, max(allowed, seconds)

    def _check_event(self, when: float, event: Json, before: dict[Link, Json]) -> Iterator[str]:
        kind, duties, links = event["type"], self._duties, self.observer.links
        link = link_of(event["link"]) if "link" in event else None
        was = before.get(link, {}) if link else {}
        if event["id"] <= self._last_id:
            yield f"used the id {event['id']} again"
        self._last_id = event["id"]
        if link and kind in (*_STATES, "link_failure_widened"):
            is_one_way = kind == "link_failed" and event["direction"] == "src_to_dst"
            (duties.one_way.add if is_one_way else duties.one_way.discard)(link)
        if link and kind in _STATES:
            duties.announced[link] = _STATES[kind]
            self._audit.on_event(link, event)
            if kind == "link_failed" and not was.get("maintenance"):
                duties.failed_at.setdefault(link, []).append(when)
            elif kind == "link_lossy" or self.alarms.may_withdraw(link, when):
                duties.failed_at.pop(link, None)
        elif link and kind == "link_slow":
            duties.slow_at[link] = when
        if link and was.get("maintenance"):
            if links.get(link, {}).get("maintenance") and kind in (*_STATES, "link_flapping"):
                yield f"raised an event for {link}, which is under maintenance"
            if was["state"] == _STATES.get(kind):
                return  # it tells of the state that the maintenance has left
        yield from self.alarms.of_event(when, event, was.get("state", "unknown"))

    def _unkept_promises(self) -> Iterator[Duty]:
        observer, promises = self.observer, self._promises
        seconds = SETTLING
        if observer.process.settings.etcd:
            now, truth = observer.cluster.now, observer.truth
            if truth.troubles(ETCD, now) or observer.number in truth.subjects(UNHEARD, now):
                return
            seconds = _SHARED_WITHIN
        for link, is_on in promises.maintenance.items():
            if link in observer.links and observer.links[link]["maintenance"] != is_on:
                yield Duty(f"lost a change of maintenance of {link}", seconds)
        if promises.links is not None and set(observer.links) != promises.links:
            yield Duty("lost a change of topology", seconds)
