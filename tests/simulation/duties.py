"""What a controller must come to say, and how soon."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from diag_core.link_faults import Delay, FlowLoss, RandomLoss
from diag_core.topology import Link, Port
from tests.simulation.alarms import FIRST_HOLD_DOWN, FLAP_WINDOW, FLAPS, LONGEST_HOLD_DOWN, Alarms
from tests.simulation.network import Spell
from tests.simulation.observer import SETTLING, Observer
from tests.simulation.truth import (
    CUT_OFF,
    LIMITED,
    STOPPED,
    can_look_cut,
    delay_of,
    is_cut,
    is_partial,
)
from tests.simulation.wire import Congestion, Corrupt, Dark, Fault

# In seconds
_AT_ONCE = 0.5  # for what needs no probe
_TRIES_WHILE_FRAMES_ARRIVE = 1.5
_TRIES_OF_A_LOSSY_LINK = 3.0
_BEHIND_LOSS = 10.0
_HEALTHY_UNSEEN = 7.0  # the longest that `healthy` may outlive its evidence
_CLEARING = 30.0
_SLOW_LINK = 65.0
_REFUSAL_RETRIED = 35.0

_DIM = 0.5  # a link that fewer probes than this reach and come back from is out of sight
_CLEAR = 0.85  # and behind more loss than this, so is a partial fault
_SLOW_RISE = 0.021


class Duty(NamedTuple):
    """Something that it has yet to get right. The text also tells one duty from another."""

    text: str
    seconds: float


class Duties:
    def __init__(self, observer: Observer, alarms: Alarms) -> None:
        self._observer = observer
        self._alarms = alarms
        self._truth = observer.truth
        self.announced: dict[Link, str] = {}  # the state that each link's last event gave
        self.one_way: set[Link] = set()  # those whose last event said so of their failure
        self.slow_at: dict[Link, float] = {}
        self.failed_at: dict[Link, list[float]] = {}

    def outstanding(self) -> Iterator[Duty]:
        observer = self._observer
        faulty = {spell.arc.link for spell in self._truth.present(None)}
        offered = observer.process.offered
        for link in self.announced.keys() - observer.links.keys():
            del self.announced[link]
            self.one_way.discard(link)
            self.failed_at.pop(link, None)
        for link, entry in observer.links.items():
            if link in faulty or entry["state"] != "healthy":
                yield from self._of_link(link)
            yield from self._of_events(link, entry)
            yield from self._of_offer(link, link in offered)
        yield from self._of_switches()
        states = {each["state"] for each in observer.links.values() if not each["maintenance"]}
        if observer.status["status"] == "healthy" and states - {"healthy"}:
            yield Duty(f"is healthy, with links that are {sorted(states)}", 0)

    def _of_link(self, link: Link) -> Iterator[Duty]:
        observer, truth, now = self._observer, self._truth, self._observer.cluster.now
        state, chance = observer.state(link), observer.sight.get(link, 0.0)
        is_in_sight = chance >= _DIM and not {link.src.dpid, link.dst.dpid} & observer.troubled
        allowed = observer.time_allowed(link) + _BEHIND_LOSS * (chance < 1)
        if cuts := truth.present(link, is_cut):
            yield from self._of_cut(link, {s.arc.src for s in cuts}, is_in_sight, allowed)
            return
        if not is_in_sight:
            return
        ended = max((spell.end for spell in truth.spells(link, 0, can_look_cut)), default=0.0)
        is_clear = observer.full_sight.get(link, 0.0) >= _CLEAR
        patience = 1 + 2 * (observer.full_sight.get(link) != 1)
        patience *= 4 if truth.subjects(LIMITED, now - SETTLING) & observer.own else 1
        if partial := truth.present(link, is_partial):
            is_named = state == "lossy" or (state == "failed" and ended > now)
            if is_clear and not is_named and not self._cancels_out(link, partial):
                seconds = patience * min(_time_to_mark(spell.fault) for spell in partial)
                text = f"calls {link} no lossy link, which has {partial[0].fault}"
                yield Duty(text, seconds + self._hold_down(link))
        elif state != "healthy":
            text = f"calls {link} {state}, which has been sound since {ended:.3f}"
            if state != "lossy":
                was_lossy = bool(truth.spells(link, 0, is_partial))
                yield Duty(text, allowed + self._hold_down(link) + _CLEARING * was_lossy)
            elif is_clear:
                yield Duty(text, patience * _CLEARING)
        elif is_clear and patience == 1:
            yield from self._of_delay(link)

    def _of_cut(
        self, link: Link, senders: set[Port], is_in_sight: bool, allowed: float
    ) -> Iterator[Duty]:
        observer, truth = self._observer, self._truth
        network, entry = observer.cluster.network, observer.links[link]
        since = min(spell.start for spell in truth.present(link, is_cut))
        cut = f"the cut of {link} at {since:.3f}"
        usable = [end for end in link if end.dpid in observer.own - observer.troubled]
        if any(not network.switches[dpid].ports[port].is_up for dpid, port in usable):
            if entry["state"] != "failed":
                yield Duty(f"has missed {cut}, whose port is down", _AT_ONCE)
            return
        if network.has_traffic(link) and senders != set(link):
            allowed += _TRIES_WHILE_FRAMES_ARRIVE
        if entry["state"] == "lossy" or truth.spells(link, since, is_partial):
            allowed += _TRIES_OF_A_LOSSY_LINK
        if not is_in_sight or not all(map(observer.has_passed_probes, observer.foreign_ends(link))):
            if entry["state"] == "healthy":
                yield Duty(f"says healthy over {cut}", allowed + _HEALTHY_UNSEEN)
        elif entry["state"] != "failed":
            yield Duty(f"has missed {cut}", allowed)
        elif not truth.present(link, is_partial):
            said = {"both": set(link), "src_to_dst": {Port(**entry["src"])}, "unknown": senders}
            if said[entry["direction"]] != senders:
                yield Duty(f"has the wrong direction for {cut}", allowed + SETTLING)

    def _of_delay(self, link: Link) -> Iterator[Duty]:
        observer, truth = self._observer, self._truth
        spells = truth.present(link, lambda fault: isinstance(fault, Delay))
        if sum(delay_of(spell.fault) for spell in spells) < _SLOW_RISE:
            return
        since = min(spell.start for spell in spells)
        # It needs to have learnt what is usual, and a rise counts only above the scatter.
        usual_since = since - 2 * SETTLING
        is_usual_known = (
            observer.plan_since < usual_since
            and all(s in spells or s.start > since for s in truth.spells(None, usual_since))
            and all(t.start > since for t in truth.troubles(None, usual_since))
        )
        is_told = self.slow_at.get(link, 0.0) >= since or link in observer.maintained
        if is_usual_known and not is_told:
            yield Duty(f"has missed that {link} is slow", _SLOW_LINK)

    def _cancels_out(self, link: Link, partial: list[Spell]) -> bool:
        """A probe that turns round beyond the link has its bits inverted twice."""
        inverting = [s for s in partial if isinstance(s.fault, Corrupt) and s.fault.inverts]
        return len(inverting) == 2 and bool(self._observer.foreign_ends(link))

    def _hold_down(self, link: Link) -> float:
        """The longest that the link's true failures can have earned it."""
        if not self._observer.links[link]["flapping"]:
            return 0.0
        since = self._observer.cluster.now - FLAP_WINDOW - 2 * LONGEST_HOLD_DOWN
        excess = min(10, self._alarms.count_failures(link, since) - FLAPS)
        return float(min(LONGEST_HOLD_DOWN, FIRST_HOLD_DOWN * 2**excess))

    def _of_events(self, link: Link, entry: Mapping[str, object]) -> Iterator[Duty]:
        state = entry["state"]
        if entry["maintenance"] or state == "unknown":
            return
        if self.announced.setdefault(link, str(state)) != state:
            yield Duty(f"has raised no event to say that {link} is {state}", _AT_ONCE)
        if link in self.one_way and state == "failed" and entry["direction"] == "both":
            yield Duty(f"has raised no event to say that {link} is cut both ways", _AT_ONCE)
        since = self._observer.cluster.now - FLAP_WINDOW + 1
        failures = sum(when > since for when in self.failed_at.get(link, ()))
        if failures >= FLAPS and state == "failed" and not entry["flapping"]:
            yield Duty(f"has missed that {link} is flapping", _AT_ONCE)

    def _of_offer(self, link: Link, is_offered: bool) -> Iterator[Duty]:
        observer, state = self._observer, self._observer.state(link)
        if is_offered and state == "failed":
            # A link that is only held down may be offered, where nothing else joins two parts.
            if not observer.links[link]["flapping"]:
                yield Duty(f"offers the failed link {link} to routing apps", _AT_ONCE)
            elif self._truth.present(link, is_cut) and observer.sight.get(link) == 1:
                seconds = observer.time_allowed(link) + SETTLING
                if not {link.src.dpid, link.dst.dpid} & observer.troubled:
                    yield Duty(f"offers the cut link {link} to routing apps", seconds)
        elif not is_offered and state in ("healthy", "lossy"):
            doubtful = observer.troubled.union(observer.status["suspect_switches"])
            if not {link.src.dpid, link.dst.dpid} & doubtful:
                seconds = _AT_ONCE + 2 * SETTLING * bool(observer.foreign_ends(link))
                if not self._truth.present(link, is_cut):
                    yield Duty(f"keeps the working link {link} from routing apps", seconds)

    def _of_switches(self) -> Iterator[Duty]:
        observer, truth, now = self._observer, self._truth, self._observer.cluster.now
        if not observer.plan:
            return
        states = {each["dpid"]: each["state"] for each in observer.status["switches"]}
        in_trouble = truth.subjects((*STOPPED, *CUT_OFF), now)
        for dpid in {switch.dpid for switch in observer.process.switches} - in_trouble:
            if (state := states.get(dpid, "absent")) != "ready":
                was_refused = dpid in truth.subjects(("refusing", "flooded", *LIMITED), now - 60)
                seconds = 2 * SETTLING + _REFUSAL_RETRIED * was_refused
                yield Duty(f"has the sound switch {dpid} as {state}", seconds)
        suspects, off = observer.status["suspect_switches"], truth.subjects(("off",), now)
        for dpid, arcs in observer.plan.topology.arcs_from.items():
            links = [arc.link for arc in arcs]
            in_sight = [link for link in links if observer.sight.get(link) == 1]
            if dpid in suspects:
                if in_sight and not self._alarms.may_be_suspect(dpid, now):
                    yield Duty(f"still suspects switch {dpid}", observer.time_allowed(links[0]))
            elif in_sight and (dpid in off & observer.own or all(map(self._is_known_cut, links))):
                seconds = observer.time_allowed(links[0]) + SETTLING
                yield Duty(f"does not suspect switch {dpid}", seconds)

    def _is_known_cut(self, link: Link) -> bool:
        observer = self._observer
        return (
            observer.state(link) == "failed"
            and observer.sight.get(link) == 1
            and len({spell.arc for spell in self._truth.present(link, is_cut)}) == 2
        )


def _time_to_mark(fault: Fault) -> float:
    match fault:
        case RandomLoss(share):
            return 20.0 if share >= 0.2 else 3 / share
        case FlowLoss() | Dark() | Congestion():
            return 60.0
    return 20.0
