"""Judges the controllers by what was really done to the network.

It reads their events and answers as an operator would, and shares no logic with them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from diag_core.link_faults import Delay, Loss, Queue
from diag_core.rules.model import ALL_OURS
from diag_core.topology import Link, Port
from tests.simulation.cluster import Cluster
from tests.simulation.network import Spell
from tests.simulation.process import Process
from tests.simulation.symptoms import misdescriptions
from tests.simulation.wire import CUT, Fault

Json = Mapping[str, Any]

_STALE = 3.0  # a report may tell of the network as it was this long ago, not counting stalls
_EXAMINATION = 10.0  # and one of a partial fault this much longer, since it takes many probes


class Violation(AssertionError):
    pass


class Oracle:
    def __init__(self, cluster: Cluster) -> None:
        self.stalls: list[tuple[float, float]] = []
        self._cluster = cluster
        self._network = cluster.network
        self._judged = dict.fromkeys(cluster.controllers, 0)

    def check_events(self) -> None:
        """No false alarm, no false recovery and no internal error, since the last call."""
        for process, judged in self._judged.items():
            for when, event in process.events[judged:]:
                self._require(process, self._faults_of_event(when, event))
            self._judged[process] = len(process.events)
            self._require(process, (f"met an internal error: {each!r}" for each in process.faults))

    def check_answer(self, process: Process, asked_at: float, answer: Json) -> None:
        """The answer, just given, to `verify` or `localize`."""
        now = self._cluster.now
        for failure in answer["failed_links"]:
            if "may never have had this plan's rules" not in failure["reason"]:
                self._require(process, self._faults_of_blame(failure, asked_at, now))
        if answer["status"] == "healthy" and process.node:
            planned = set(process.api.plan().topology.links)
            missed = {link for link in planned if self._was_cut_throughout(link, asked_at, now)}
            self._require(process, (f"answered healthy, but {link} is cut" for link in missed))

    def expect_right(self, limit: float) -> None:
        """Every running controller must come to name the cuts that it can see, and no others."""
        self._expect(self._misreadings, limit)

    def expect_marked(self, links: Iterable[Link], limit: float) -> None:
        """Every running controller must come to call these links lossy, and say truly why."""

        def problems(process: Process) -> Iterator[str]:
            entries = {_link(each): each for each in process.call(process.api.links())}
            for link in links:
                if entries[link]["state"] != "lossy":
                    yield f"calls the lossy link {link} {entries[link]['state']}"
                else:
                    yield from self._faults_of_symptom(entries[link], self._cluster.now)

        self._expect(problems, limit)

    def expect_slow(self, link: Link, since: float, limit: float) -> None:
        def problems(process: Process) -> Iterator[str]:
            slow = (e for at, e in process.events if at >= since and e["type"] == "link_slow")
            if link not in (_link(event["link"]) for event in slow):
                yield f"has missed that {link} is slow"

        self._expect(problems, limit)

    def expect_converged(self, links: Iterable[Link], limit: float) -> None:
        """All must come to be healthy on one plan of these links, and hold no other's rules."""
        wanted = set(links)

        def differences(process: Process) -> Iterator[str]:
            status = process.api.status()
            if (status["status"], status["ready"], status["errors"]) != ("healthy", True, []):
                yield f"is {status['status']}: {status.get('reason')}, {status['errors']}"
            elif set(process.api.plan().topology.links) != wanted:
                yield "has another topology"
            elif status["domain"] != [switch.dpid for switch in process.switches]:
                yield f"has the domain {status['domain']}"
            for switch in process.switches if status["plan_id"] else ():
                keys = {flow.rule.cookie & 0xFFFFFF for flow in switch.table.select(ALL_OURS)}
                if keys - {0, int(status["plan_id"][:6], 16)}:
                    yield f"leaves an old plan's rules on switch {switch.dpid}"

        self._expect(differences, limit)

    def require(self, process: Process, holds: bool, otherwise: str) -> None:
        self._require(process, [] if holds else [otherwise])

    def _expect(self, problems_of: Callable[[Process], Iterator[str]], limit: float) -> None:
        cluster = self._cluster

        def running() -> list[Process]:
            return [process for process in cluster.controllers if process.node]

        cluster.run_until(lambda: not any(any(problems_of(p)) for p in running()), limit, 0.25)
        self.check_events()
        for process in running():
            self._require(process, (f"after {limit:g} s {each}" for each in problems_of(process)))

    def _misreadings(self, process: Process) -> Iterator[str]:
        now = self._cluster.now
        states = {_link(each): each["state"] for each in process.call(process.api.links())}
        cut = {link for link in states if self._was_cut_throughout(link, now, now)}
        failed = {link for link, state in states.items() if state == "failed"}
        own = {switch.dpid for switch in process.switches}
        for link in cut:
            if states[link] == "healthy":
                yield f"calls the cut link {link} healthy"
            elif link not in failed and {link.src.dpid, link.dst.dpid} <= own:
                yield f"has missed the cut of {link}"
        if cut and not cut & failed:  # one cut may hide another, but one is always in sight
            yield f"has named none of the cuts {sorted(map(str, cut))}"
        for link in failed - cut:
            if not cut or {link.src.dpid, link.dst.dpid} <= own:
                yield f"has missed the recovery of {link}"

    def _faults_of_event(self, when: float, event: Json) -> Iterator[str]:
        since, kind = self._horizon(when), event["type"]
        said = f"at {when:.3f} raised {kind} ({event['reason']})"
        if kind == "link_failed":
            failure = {**event["link"], "direction": event["direction"]}
            yield from (f"{said}: {each}" for each in self._faults_of_blame(failure, since, when))
        elif kind in ("link_lossy", "link_slow", "link_recovered"):
            link = _link(event["link"])
            spells = [
                s for s in self._spells(link) if s.start <= when and since - _EXAMINATION <= s.end
            ]
            faults = [spell.fault for spell in spells]
            if kind == "link_lossy":
                if not any(_loses(fault) and fault != CUT for fault in faults):
                    yield f"{said} for the link {link}, which had no partial fault"
                if len(set(faults)) == 1:
                    yield from self._faults_of_symptom({**event, **event["link"]}, when)
            elif kind == "link_slow":
                if not any(isinstance(f, Delay) and f.seconds >= 0.008 for f in faults):
                    yield f"{said} for the quick link {link}"
            elif any(s.start <= since and when < s.end and _loses(s.fault) for s in spells):
                yield f"{said} for the link {link}, which still loses packets"

    def _faults_of_symptom(self, entry: Json, when: float) -> Iterator[str]:
        """A fault that has ended may have done so halfway through being described."""
        spells = [s for s in self._spells(_link(entry)) if s.start <= when < s.end]
        for fault in {spell.fault for spell in spells}:
            if isinstance(fault, Loss) and fault != CUT:
                wrongs = misdescriptions(entry, fault, [spell.arc.src for spell in spells])
                yield from (f"on the link {_link(entry)} {each}" for each in wrongs)

    def _faults_of_blame(self, failure: Json, start: float, end: float) -> Iterator[str]:
        link = _link(failure)
        losing = self._losing(link, start, end)
        blamed = {"both": set(link), "src_to_dst": {Port(**failure["src"])}, "unknown": set()}
        if not losing:
            yield f"blamed the sound link {link}"
        elif sound := blamed[failure["direction"]] - losing:
            yield f"blamed the link {link} from {min(sound)}, but that direction is sound"

    def _losing(self, link: Link, start: float, end: float) -> set[Port]:
        """The link's ends whose frames were being lost at some time between the two."""
        return {
            spell.arc.src
            for spell in self._spells(link)
            if spell.start <= end and start <= spell.end and _loses(spell.fault)
        }

    def _was_cut_throughout(self, link: Link, start: float, end: float) -> bool:
        return any(s.fault == CUT and s.start <= start and end < s.end for s in self._spells(link))

    def _spells(self, link: Link) -> list[Spell]:
        return [spell for spell in self._network.spells if spell.arc.link == link]

    def _horizon(self, moment: float) -> float:
        """The earliest time of which a report at this moment may still tell."""
        earliest = moment - _STALE
        for start, end in reversed(self.stalls):
            if start < moment and end > earliest:
                earliest -= min(end, moment) - start
        return earliest

    def _require(self, process: Process, problems: Iterable[str]) -> None:
        for problem in problems:
            name = f"controller {process.settings.controller_id}"
            raise Violation(f"at {self._cluster.now:.3f}: {name} {problem}")


def _link(entry: Json) -> Link:
    return Link.between(Port(**entry["src"]), Port(**entry["dst"]))


def _loses(fault: Fault) -> bool:
    return not isinstance(fault, Delay | Queue)
