"""Holds the controllers to the manual, by what was really done to the network.

It reads their events and answers as an operator would, and shares no logic with them. `Alarms`
has what they must never say, and `Duties` what they must come to say. This file keeps the clocks.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from diag_core.topology import Link
from tests.simulation.alarms import Alarms
from tests.simulation.cluster import Cluster
from tests.simulation.duties import Duties, Duty
from tests.simulation.observer import SETTLING, Json, Observer, link_of
from tests.simulation.process import Process
from tests.simulation.truth import ETCD, UNHEARD, Truth

_TICK = 0.1
_SECOND_LOOK = 1.0  # seconds after which it looks again, though nothing has happened
_AUDIT = 5.0  # seconds over which rates and histories are checked
_CALM = 10.0  # seconds with no fault or request, after which the usual rate of probes holds
_FROM_A_SWITCH, _IN_ALL = 20, 200  # packet-ins a second, by default
_SPREAD = 1.1  # by which a rate may exceed its limit over one audit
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
        cluster.timeline.after(_TICK, self._tick)


class _Judge:
    """Of one run of one controller."""

    def __init__(self, observer: Observer, promises: Promises) -> None:
        self.observer = observer
        self.alarms = Alarms(observer)
        self.owed: dict[str, tuple[float, float]] = {}  # each duty's start, and the time allowed
        self._duties = Duties(observer, self.alarms)
        self._promises = promises
        self._audit = _Audit(observer)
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
            # Under maintenance there are no events, but the state must be just as true.
            if entry["maintenance"] and link in before and before[link]["state"] != entry["state"]:
                since = self.alarms.horizon(link, now - _TICK)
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
        if link and kind in _STATES:
            duties.announced[link] = _STATES[kind]
            self._audit.on_event(link, event)
            if kind == "link_failed" and not was.get("maintenance"):
                duties.failed_at.setdefault(link, []).append(when)
            elif kind == "link_lossy" or "withdrawn" in event["reason"]:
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


class _Audit:
    """Every few seconds, checks the rate of probes and the history of a link that has failed."""

    def __init__(self, observer: Observer) -> None:
        self._observer = observer
        self._began = observer.cluster.now
        self._packet_ins = Counter(observer.process.packet_ins)
        self._sent = 0
        self._link: Link | None = None  # whose history is being followed
        self._baseline: Json | None = None
        self._downtime, self._outages, self._changes = 0.0, 0, 0
        self._state = ""
        self._problems: list[str] = []

    def skip_history(self) -> None:
        self._link = None

    def on_event(self, link: Link, event: Json) -> None:
        if self._link is None:
            self._link, self._baseline = link, None
        elif link == self._link:
            self._outages += event["type"] == "link_failed"
            if "withdrawn" in event["reason"]:
                self.skip_history()

    def count_downtime(self) -> None:
        entry = self._observer.links.get(self._link) if self._link else None
        if not entry or entry["maintenance"]:
            self.skip_history()
            return
        self._downtime += _TICK * (entry["state"] == "failed")
        self._changes += entry["state"] != self._state
        self._state = entry["state"]

    def check(self, asked_at: float) -> Iterator[str]:
        yield from self._problems
        observer, now = self._observer, self._observer.cluster.now
        if now - self._began < _AUDIT:
            return
        yield from self._check_rates(now - self._began, asked_at)
        self._began, self._packet_ins = now, Counter(observer.process.packet_ins)
        if self._link and self._link in observer.links:
            slack = 2 * _TICK * (self._changes + self._outages + 1)
            observer.process.spawn(
                self._check_history(self._link, self._downtime, self._outages, slack)
            )
        self._downtime, self._outages, self._changes = 0.0, 0, 0

    def _check_rates(self, seconds: float, asked_at: float) -> Iterator[str]:
        observer = self._observer
        settings, truth, process = observer.process.settings, observer.truth, observer.process
        before, self._sent = self._sent, process.api.status()["counters"]["probes_sent"]
        if (rate := (self._sent - before) / seconds) > _SPREAD * settings.probe_rate:
            yield f"sends {rate:.0f} probes a second, which is over `probe_rate`"
        since = self._began - _CALM
        if max(asked_at, observer.plan_since, observer.unhealthy_at) > since:
            return
        if truth.spells(None, since) or truth.troubles(None, since) or settings.monitor_probes:
            return
        rates = {dpid: n / seconds for dpid, n in (process.packet_ins - self._packet_ins).items()}
        if max(rates.values(), default=0) > _SPREAD * _FROM_A_SWITCH:
            yield f"takes {max(rates.values()):.0f} packet-ins a second from one switch"
        if sum(rates.values()) > _SPREAD * _IN_ALL:
            yield f"takes {sum(rates.values()):.0f} packet-ins a second"

    async def _check_history(self, link: Link, downtime: float, outages: int, slack: float) -> None:
        baseline, self._baseline = self._baseline, None
        history = await self._observer.process.api.history(link.src)
        if link != self._link:
            return
        self._baseline = history
        if baseline:
            down, count = (history[key] - baseline[key] for key in ("downtime_s", "outages"))
            if abs(down - downtime) > slack or count != outages:
                self._problems.append(
                    f"counted {count} outages and {down:.1f} s of downtime for {link}, "
                    f"where it showed {outages} and {downtime:.1f} s"
                )
