"""What a controller must never say. Each method yields what is wrong with one statement."""

from __future__ import annotations

from collections.abc import Iterator
from math import inf

from diag_core.link_faults import Delay, Loss, Queue
from diag_core.topology import Link, Port
from tests.simulation.observer import SETTLING, Json, Observer, link_of
from tests.simulation.symptoms import misdescriptions
from tests.simulation.truth import (
    CUT_OFF,
    STOPPED,
    can_look_cut,
    delay_of,
    is_cut,
    is_partial,
    loses_nearly_all,
    survival,
)
from tests.simulation.wire import Congestion, Fault

FLAP_WINDOW, FLAPS = 60.0, 3
FIRST_HOLD_DOWN, LONGEST_HOLD_DOWN = 2.0, 60.0
_EXAMINATION = 10.0  # seconds; a partial fault takes many probes to describe
_LARGEST_LEAP = 0.06  # seconds by which a round trip may rise at once, and not look cut
_LEAST_RISE = 0.015  # of the round trip, for `link_slow`
_PLAIN_LOSS = 0.15  # no measurement can miss this share


class Alarms:
    def __init__(self, observer: Observer) -> None:
        self._observer = observer
        self._truth = observer.truth
        self._flapping: dict[Link, float] = {}  # when each was last said to flap
        self._symptoms: dict[Link, float] = {}  # when each link was last said to be lossy

    def of_event(self, when: float, event: Json, was: str) -> Iterator[str]:
        """`was` is the state that the event's link had before."""
        kind = event["type"]
        if kind == "switch_suspect":
            yield from self.of_suspect(event["dpid"], when)
        if "link" not in event:
            return
        entry = {**event, **event["link"]}
        link = link_of(entry)
        since = self.horizon(link, when)
        if kind in ("link_failed", "link_failure_widened"):
            yield from self.of_failure(entry, since)
        elif kind == "link_lossy":
            self._symptoms[link] = when
            yield from self.of_symptom(entry, since, was)
        elif kind == "link_recovered":
            yield from self._of_recovery(link, since)
            held = when - self._flapping.pop(link, -inf)
            if held < FIRST_HOLD_DOWN and not self.is_exempt(link, since):
                yield f"held the flapping link {link} down for only {held:.1f} s"
        elif kind == "link_flapping":
            self._flapping[link] = when
            if self.count_failures(link, since - FLAP_WINDOW) < FLAPS:
                yield f"said that {link} is flapping, which has not failed {FLAPS} times"
        elif kind == "link_slow":
            spells = self._truth.spells(link, since - _EXAMINATION, delay_of)
            if sum(delay_of(spell.fault) for spell in spells) < _LEAST_RISE:
                yield f"called the quick link {link} slow"

    def of_answer(self, asked_at: float, answer: Json) -> Iterator[str]:
        """To `verify` or `localize`."""
        observer = self._observer
        for failure in answer["failed_links"]:
            link = link_of(failure)
            # A request names the link to a switch that never passed a probe, with that doubt.
            lacking = observer.foreign_ends(link) & observer.lacked_rules.keys()
            is_provisional = any(not observer.has_passed_probes(dpid) for dpid in lacking)
            # A link stays failed until a probe crosses it, which none can at a switch in trouble.
            ends = {link.src.dpid, link.dst.dpid}
            stays_failed = observer.state(link) == "failed" and ends & observer.troubled
            if not is_provisional and not stays_failed:
                yield from self.of_failure(failure, self.horizon(link, asked_at))
        if observer.plan_since >= asked_at or answer["plan_id"] != observer.status["plan_id"]:
            return
        told = {link_of(each) for each in (*answer["failed_links"], *answer["unobserved_links"])}
        for link in observer.links:
            if self._truth.throughout(link, asked_at, is_cut):
                if answer["status"] == "healthy" or link not in told:
                    yield f"answered that the cut link {link} is healthy"
            elif answer["status"] == "healthy" and self._is_still_as_marked(link, asked_at):
                yield f"answered healthy, but knows that {link} is lossy"

    def of_measurement(self, asked_at: float, answer: Json) -> Iterator[str]:
        for entry in answer["links"]:
            link = link_of(entry)
            since = self.horizon(link, asked_at)
            loss = 1 - survival(self._truth.throughout(link, asked_at, bool))
            if entry["state"] == "failed":
                yield from self.of_failure({"direction": "unknown", **entry}, since)
            elif entry["state"] == "lossy" and self._observer.state(link) != "lossy":
                if not self._truth.spells(link, since - _EXAMINATION, is_partial):
                    yield f"measured loss on {link}, which had no partial fault"
            elif entry["state"] == "healthy" and loss > _PLAIN_LOSS:
                yield f"measured {link} as healthy, which loses packets"

    def of_failure(self, failure: Json, since: float) -> Iterator[str]:
        link = link_of(failure)
        if self.is_exempt(link, since):
            return
        losing = {spell.arc.src for spell in self._truth.spells(link, since, can_look_cut)}
        blamed = {"both": set(link), "src_to_dst": {Port(**failure["src"])}, "unknown": set()}
        if not losing:
            kind = "lossy" if self._truth.spells(link, since, is_partial) else "sound"
            yield f"failed the {kind} link {link}"
        elif sound := blamed[failure["direction"]] - losing:
            yield f"failed {link} from {min(sound)}, but that direction is not cut"

    def of_symptom(self, entry: Json, since: float, was: str) -> Iterator[str]:
        link = link_of(entry)
        spells = self._truth.spells(link, since - _EXAMINATION, is_partial)
        # A failed link comes back with the symptom that it had, until it is examined again.
        is_kept = was in ("failed", "unknown") and self._truth.spells(link, 0, is_partial)
        if not spells and not is_kept:
            yield f"called {link} lossy, which had no partial fault"
        # A fault that has ended may have done so halfway through being described.
        elif spells == self._truth.spells(link, 0 if is_kept else since, is_partial):
            faults = {spell.fault for spell in spells}
            if (
                all(spell.end == inf for spell in spells)
                and len(faults) == 1
                and isinstance(fault := faults.pop(), Loss)
            ):
                wrongs = misdescriptions(entry, fault, [spell.arc.src for spell in spells])
                yield from (f"misdescribed {link}: it {each}" for each in wrongs)

    def of_suspect(self, dpid: int, when: float) -> Iterator[str]:
        if not self.may_be_suspect(dpid, when):
            yield f"suspects the sound switch {dpid}"

    def may_be_suspect(self, dpid: int, when: float) -> bool:
        """All its links have failed, or probes stop at it while it may lack its rules."""
        observer, truth = self._observer, self._truth
        links = [link for link in observer.links if dpid in (link.src.dpid, link.dst.dpid)]
        since = min((self.horizon(link, when) for link in links), default=when) - SETTLING
        stopped = {each.subject for each in truth.troubles(STOPPED, since) if each.port is None}
        if dpid in stopped or observer.lacked_rules.get(dpid, -inf) >= since:
            return True
        dead = [
            observer.state(link) == "failed"
            or bool(truth.spells(link, since, can_look_cut))
            or self.is_exempt(link, since)
            for link in links
        ]
        may_lack_rules = dpid not in observer.own or dpid in truth.subjects(CUT_OFF, since)
        passes_probes = any(
            observer.sight.get(link) == 1
            and not truth.spells(link, since)
            and not {link.src.dpid, link.dst.dpid} & observer.troubled
            for link in links
        )
        passes_probes &= not any(self._has_leapt(link, since) for link in observer.links)
        return all(dead) or (may_lack_rules and any(dead) and not passes_probes)

    def is_exempt(self, link: Link, since: float) -> bool:
        """Whether a working link looked, to any controller in this one's place, like a cut."""
        return self._has_unexplained_silence(link, since) or self._has_leapt(link, since)

    def may_withdraw(self, link: Link, when: float) -> bool:
        """Whether probes that got the link failed can since have come back late."""
        return self.is_exempt(link, self.horizon(link, when))

    def count_failures(self, link: Link, since: float) -> float:
        """How often the link can have looked cut."""
        spells = self._truth.spells(link, since, can_look_cut)
        if self.is_exempt(link, since) or not all(is_cut(spell.fault) for spell in spells):
            return inf
        went_down = self._observer.cluster.network.went_down
        drops = {when for end in link for when in went_down.get(end, ()) if when >= since}
        return len(drops | {spell.start for spell in spells})

    def horizon(self, link: Link, when: float) -> float:
        """The earliest time of which a report about the link may then still tell."""
        earliest = when - self._observer.time_allowed(link)
        stalls = self._truth.troubles(("frozen", "stalled", "silent"), earliest)
        starts = [
            s.start for s in stalls if s.kind != "frozen" or s.subject == self._observer.number
        ]
        return min([when, *starts]) - (when - earliest)

    def _has_unexplained_silence(self, link: Link, since: float) -> bool:
        """A foreign switch stopped probes, and its controller was not there to say so."""
        observer = self._observer
        for dpid, port in link:
            if dpid in observer.own:
                continue
            starts = [
                each.start
                for each in self._truth.troubles(STOPPED, since)
                if each.subject == dpid and each.port in (None, port)
            ]
            if observer.lacked_rules.get(dpid, -inf) >= since:
                starts.append(since)
            if starts and not observer.hears_of(dpid, min(since, *starts)):
                return True
        return False

    def _has_leapt(self, link: Link, since: float) -> bool:
        """Its delay rose steeply, and no counter of ours showed frames still coming in."""
        own, rise = self._observer.own - self._observer.troubled, 0.0
        switches = self._observer.cluster.network.switches
        counted = {e for e in link if e.dpid in own and e.port not in switches[e.dpid].lagging}
        for spell in self._truth.spells(link, since, delay_of):
            if isinstance(spell.fault, Delay):
                rise += spell.fault.seconds if spell.start >= since else 0.0
            elif isinstance(spell.fault, Queue) and spell.arc.dst not in counted:
                fills = spell.fault.burst or self._truth.spells(link, since, _is_congestion)
                rise += delay_of(spell.fault) if fills else 0.0
        return rise > _LARGEST_LEAP

    def _of_recovery(self, link: Link, since: float) -> Iterator[str]:
        if self._truth.throughout(link, since, loses_nearly_all):
            yield f"said that {link} has recovered, which is still cut"
        elif self._is_still_as_marked(link, self._observer.cluster.now):
            yield f"forgot the symptom of {link}, which still loses packets"
        self._symptoms.pop(link, None)

    def _is_still_as_marked(self, link: Link, by: float) -> bool:
        marked = self._symptoms.get(link, by)
        return marked < by and bool(self._truth.throughout(link, marked, is_partial))


def _is_congestion(fault: Fault) -> bool:
    return isinstance(fault, Congestion)
