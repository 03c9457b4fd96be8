"""Gathers the evidence against a suspect link, for `blame.judge`. Silence alone is none.

1. A probe whose other arcs are proved is tried many times, spread in time.
2. *Witnesses*, which cross those other arcs and come home by the same port, follow each try.
3. Control probes, sent after the wait, must come back.
4. Every other way across the link is lost too, and while a port on it is busy, the tries go on.
   See `other_causes`.
5. The switches beside the link must hold their rules, and not have changed during the search. Ours
   are asked a question before the tries as well, so that a stalled one has time to wake and a
   blocked port shows. For the others, their own controllers are asked.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import ceil

from diag_core.probe import PLAIN, Bounce, Control, Probe, Routed, one_link_short
from diag_core.search.attempt import NetworkChanged, SearchAttempt
from diag_core.search.blame import MIN_WITNESSES, Doubt, End, Rules, Silence, judge
from diag_core.search.other_causes import Receivers, other_ways, why_too_long
from diag_core.search.ray import Ray
from diag_core.search.requests import Announce, AskOwners, GetTime, Search, SendProbes, Straggler
from diag_core.symptom import survival
from diag_core.topology import Arc, Link, Port
from diag_core.verdict import Direction, Failure, Ruling, Stop

_TRIES = 12  # in one wave
_LOTS = 6  # of a wave; a busy switch may lose a batch whole, so the tries must not share one
_MAX_WAVES = 3  # to get enough witnesses back
# A link that loses 60% passes 2 frames in 5, but only 1 round trip in 6. It must not look cut, so
# where its arcs cannot be tried apart, each try goes in copies that leave a millisecond apart.
_COPIES_FOR_ONE_ARC, _COPIES_FOR_BOTH, _COPY_GAP = 2, 4, 0.00125
_MAX_COPIES = 16  # for the tries that a known lossy link will lose
_EXPECTED_RETURNS = 16  # over a link that is itself lossy; none comes, by chance, once in 10^7
_MAX_TRIES = 4000  # however lossy it is


@dataclass(frozen=True)
class _LossTest:
    """A probe that should stay lost while its witnesses return."""

    probe: Probe
    witnesses: tuple[Probe, ...]

    def witnessed(self, returns: Counter[Probe]) -> int:
        return min(returns[witness] for witness in self.witnesses)


@dataclass(frozen=True)
class _Suspect:
    link: Link
    test: _LossTest
    one_way: tuple[_LossTest, ...]  # against each arc alone, if both can be singled out
    timeout: float
    copies: int  # of the test's probe in each try
    waves: int  # at least
    ends: tuple[End, ...]  # as they were before the tries, which show them so again
    proved: tuple[bool, ...]  # each arc, before the tries

    @property
    def tests(self) -> tuple[_LossTest, ...]:
        return (self.test, *self.one_way)


def confirm(
    attempt: SearchAttempt, found: Iterable[tuple[Link, Bounce | Routed]], last_attempt: bool
) -> Search[None]:
    """Rule on each suspect, or prove it healthy after all."""
    view, singled_out, suspects = attempt.view, _singled_out(attempt), []
    for link, probe in dict(sorted(found, key=lambda each: -each[1].hops)).items():
        if link in view.down:
            failure = Failure(link.arcs[0], "both", view.down[link])
            attempt.evidence.stops[link] = Stop(Ruling("failed"), failure, (probe,))
        else:
            suspects.append(_open(attempt, link, probe, singled_out))
    if not suspects:
        return

    # A blocked port counts the frames that it drops, so its counters mean nothing.
    receivers = Receivers(attempt, (s.link for s in suspects if s.link not in view.blocked))
    yield from receivers.read_before()
    returns = yield from _try(attempt, suspects)
    if not (suspects := _still_silent(attempt, suspects)):
        return
    lacking = {
        witness: Port(witness.origin, witness.in_port)
        for suspect in suspects
        for test in suspect.tests
        for witness in test.witnesses
        if isinstance(witness, Control) and witness.in_port and returns[witness] < MIN_WITNESSES
    }
    yield from receivers.read_after(set(lacking.values()), max(s.timeout for s in suspects))

    # Rule on the quiet links first, since the wait for a busy one can take over a second.
    quiet = [each for each in suspects if not receivers.is_busy(each.link)]
    yield from _rule(attempt, quiet, returns, receivers, last_attempt)
    if busy := [each for each in suspects if each not in quiet]:
        yield from _check_rules(attempt, busy)
        tries = yield from receivers.wait_out(
            {each.link: _countable(attempt, each) for each in busy}
        )
        returns.update(dict.fromkeys(lacking, tries))  # the counters have stood in for these
        yield from _rule(attempt, busy, returns, receivers, last_attempt)


def _still_silent(attempt: SearchAttempt, suspects: Iterable[_Suspect]) -> list[_Suspect]:
    """A suspect is let go if one of its arcs has just been proved. The search may find it again."""
    is_proved = attempt.evidence.is_proved
    return [each for each in suspects if tuple(map(is_proved, each.link.arcs)) == each.proved]


def _check_rules(attempt: SearchAttempt, suspects: Iterable[_Suspect]) -> Search[None]:
    """Skip a suspect with an end that is known to lack rules: it is not blamed in any case."""
    yield from attempt.check_rules(
        dpid
        for suspect in suspects
        if not any(end.doubt and end.doubt.rules == Rules.INCOMPLETE for end in suspect.ends)
        for dpid in (suspect.link.src.dpid, suspect.link.dst.dpid, suspect.test.probe.origin)
    )


def _rule(
    attempt: SearchAttempt,
    suspects: list[_Suspect],
    returns: Counter[Probe],
    receivers: Receivers,
    last_attempt: bool,
) -> Search[None]:
    view = attempt.view
    if not (suspects := _still_silent(attempt, suspects)):
        return
    at_stake = (each.link for each in suspects if each.link not in view.failed)
    foreign = frozenset(dpid for link in at_stake for dpid, _ in link) - view.domain
    doubted: Mapping[int, str] = yield AskOwners(foreign)
    yield from _check_rules(attempt, suspects)
    # Take in the tries that have come back meanwhile, and give a delay that has risen its time.
    time_left = max(0.0, attempt.blame_not_before - (yield GetTime()))
    yield from attempt.exchange(SendProbes([], time_left, drain=True))

    for suspect in _still_silent(attempt, suspects):
        link, witnessed = suspect.link, suspect.test.witnessed(returns)
        if not witnessed and not last_attempt:
            raise NetworkChanged(f"the path to the link {link} failed during the search")
        ends = tuple(
            end._replace(doubt=Doubt(Rules.INCOMPLETE, doubted[end.dpid]))
            if end.dpid in doubted
            else end
            for end in suspect.ends
        )
        silence = Silence(
            ends,
            witnessed,
            seconds=view.silent_for.get(link, 0.0),
            is_failed_already=link in view.failed,
            why_blocked=view.blocked.get(link),
            other_cause=receivers.causes.get(link) or why_too_long(attempt, suspect.test.probe),
        )
        failure = _failure(attempt, suspect, returns, receivers)
        probes = tuple(test.probe for test in suspect.one_way or [suspect.test])
        if any(isinstance(probe, Routed) for probe in probes):
            probes += _lost_on_the_ring(attempt, link)
        stop = attempt.evidence.stops[link] = Stop(judge(silence, view.grace), failure, probes)
        if stop.ruling.outcome == "failed":
            yield Announce(stop)


def _failure(
    attempt: SearchAttempt, suspect: _Suspect, returns: Counter[Probe], receivers: Receivers
) -> Failure:
    unproved = [arc for arc in suspect.link.arcs if not attempt.evidence.is_proved(arc)]
    direction: Direction = "unknown"
    if receivers.drops_packet_ins(suspect.link):
        pass  # the tries of one direction may have crossed, and been dropped there
    elif len(unproved) == 1:
        direction = "src_to_dst"
    elif suspect.one_way and all(c.witnessed(returns) >= MIN_WITNESSES for c in suspect.one_way):
        direction = "both"
    reason = "probes stop at this link, and return from just before"
    if looped := receivers.looped.get(suspect.link):
        reason = f"port {looped.port} of switch {looped.dpid} is looped back to itself"
    return Failure(unproved[0], direction, reason)


def _countable(attempt: SearchAttempt, suspect: _Suspect) -> tuple[Probe, ...]:
    """Tries that a port's loopback rules count. Source-routed ones have no rule for each port."""
    probe = suspect.test.probe
    return probe, *(_lost_on_the_ring(attempt, suspect.link) if isinstance(probe, Routed) else ())


def _lost_on_the_ring(attempt: SearchAttempt, link: Link) -> tuple[Probe, ...]:
    """For each way across the link, the shortest probe with no VLAN tags that only it has stopped.

    They show that an arc has recovered even if it then drops source-routed probes.
    """
    evidence, shortest = attempt.evidence, dict[frozenset[Arc], Probe]()
    for probe in sorted(evidence.lost, key=lambda probe: probe.hops):
        unproved = frozenset(arc for arc in probe.arcs() if not evidence.is_proved(arc))
        if not isinstance(probe, Routed) and {arc.link for arc in unproved} == {link}:
            shortest.setdefault(unproved, probe)
    return tuple(shortest.values())


def _singled_out(attempt: SearchAttempt) -> dict[Arc, Probe]:
    """For each arc, the shortest lost probe that nothing else can have stopped."""
    found: dict[Arc, Probe] = {}
    for probe in sorted(attempt.evidence.lost, key=lambda probe: probe.hops):
        if not isinstance(probe, Bounce) and (arc := attempt.evidence.sole_unproved(probe)):
            found.setdefault(arc, probe)
    return found


def _open(
    attempt: SearchAttempt, link: Link, probe: Bounce | Routed, singled_out: dict[Arc, Probe]
) -> _Suspect:
    evidence, view = attempt.evidence, attempt.view
    # Whatever the verdict will lean on must be shown again: it may predate the failure.
    relied_on = [arc for arc in link.arcs if evidence.is_proved(arc)]
    for end in link:
        if end.dpid in view.doubts and end.dpid != _near_end(probe):
            relied_on += _sign_of_life(attempt, end.dpid)
    before = one_link_short(probe) if probe.hops > 2 else _control_beside(attempt, probe, link)
    test = _LossTest(probe, (before, *map(evidence.shortest_prover, relied_on)))

    one_way = []
    if all(arc in singled_out for arc in link.arcs):
        for arc in link.arcs:
            lost = singled_out[arc]
            others = dict.fromkeys(evidence.prover(each) for each in lost.arcs() if each != arc)
            is_witnessed = lost.hops == 1 or lost.origin == lost.home  # as a home of the tries
            sender = [] if is_witnessed else [Control(lost.origin)]
            witnesses = (*sender, _control_beside(attempt, lost, link), *others)
            one_way.append(_LossTest(lost, witnesses))

    proved = tuple(map(evidence.is_proved, link.arcs))
    copies = _COPIES_FOR_ONE_ARC if any(proved) else _COPIES_FOR_BOTH
    if one_way or link in view.failed:
        copies = 1
    # A link that is known to be lossy fails only after as many tries as its loss calls for.
    chance = survival(probe, PLAIN, {link: view.symptoms[link]} if link in view.symptoms else {})
    tries = _EXPECTED_RETURNS / max(chance, _EXPECTED_RETURNS / _MAX_TRIES) if chance < 1 else 1
    copies = max(copies, min(_MAX_COPIES, ceil(tries / _TRIES)))

    ends = tuple(End(d, view.doubts.get(d), bool(_sign_of_life(attempt, d))) for d, _ in link)
    timeout = _timeout(attempt, probe, [each.probe for each in one_way])
    waves = ceil(tries / (copies * _TRIES))
    return _Suspect(link, test, tuple(one_way), timeout, copies, waves, ends, proved)


def _control_beside(attempt: SearchAttempt, probe: Probe, link: Link) -> Control:
    """A control probe that shares the queue of packet-ins in which `probe` would come home."""
    home = attempt.plan.compiler.packet(probe, 0).home
    return Control(home.dpid, None if link in attempt.view.blocked else home.port)


def _near_end(probe: Bounce | Routed) -> int:
    if isinstance(probe, Bounce):
        return probe.lane.dpid(probe.start + probe.depth - 1)
    return probe.path[probe.hops // 2 - 1].src.dpid


def _sign_of_life(attempt: SearchAttempt, dpid: int) -> list[Arc]:
    """The proved arc out of a switch that the shortest probe can show again, if any."""
    evidence = attempt.evidence
    proved = filter(evidence.is_proved, attempt.plan.topology.arcs_from[dpid])
    return sorted(proved, key=lambda arc: evidence.shortest_prover(arc).hops)[:1]


def _timeout(attempt: SearchAttempt, probe: Bounce | Routed, one_way: Sequence[Probe]) -> float:
    timing, elsewhere = attempt.timing, 0.0
    if one_way:  # their loss is enough, and they cross the link only once
        return max(map(timing.longest_wait, one_way))
    if isinstance(probe, Bounce):
        other_way = Ray(probe.lane, probe.start, len(probe.lane)).opposite
        if arrival := attempt.evidence.deepest(other_way.lane, other_way.start):
            elsewhere = timing.spent(arrival)
    return timing.longest_wait(probe, elsewhere)


def _try(attempt: SearchAttempt, suspects: list[_Suspect]) -> Search[Counter[Probe]]:
    """Send waves of tries until each suspect has had enough, and count the probes that return."""
    returns: Counter[Probe] = Counter()
    waves = 0
    while suspects:
        returns += yield from _wave(attempt, suspects)
        waves += 1
        suspects = [
            each
            for each in _still_silent(attempt, suspects)
            if (witnessed := each.test.witnessed(returns))
            and waves < max(each.waves, _MAX_WAVES * (witnessed < MIN_WITNESSES))
        ]
    return returns


def _wave(attempt: SearchAttempt, suspects: Sequence[_Suspect]) -> Search[Counter[Probe]]:
    evidence, timing = attempt.evidence, attempt.timing
    tests = [test for suspect in suspects for test in suspect.tests]
    silent = [test.probe for test in tests]
    probes = list(dict.fromkeys(silent + [w for test in tests for w in test.witnesses]))
    copies = [suspect.test.probe for suspect in suspects for _ in range(suspect.copies - 1)]
    copies += _copies_for_loss(attempt, suspects)
    ways = {suspect: other_ways(attempt, suspect.link) for suspect in suspects}
    others = list(dict.fromkeys(way for each in ways.values() for way in each if way not in probes))
    timeout, usual = max(suspect.timeout for suspect in suspects), timing.batch(probes + others)
    extra_copies = min(_COPIES_FOR_BOTH, max(suspect.copies for suspect in suspects)) - 1
    spread = min(timing.floor, (timing.timeout(_TRIES) - timing.timeout(0)) / 2)
    spread = _TRIES * _COPY_GAP * extra_copies or spread
    # The checks begin a little before the tries are overdue, and the ruling waits for the rest.
    attempt.blame_not_before = max(attempt.blame_not_before, (yield GetTime()) + spread + timeout)
    allowances = {way: usual.allowances[way] for way in others} | dict.fromkeys(silent, timeout)
    batch = SendProbes(
        others + (copies + probes) * _TRIES + others,
        timeout=max(timeout, usual.timeout),
        spread=spread,
        parts=_LOTS,
        allowances={probe: timing.shortened(each) for probe, each in allowances.items()},
    )
    # A stalled software switch may hand back a control probe two hops ahead of a slower probe, so
    # three round trips follow the wait. Reading the counters is one, where both ends are ours.
    is_ours = all(end.dpid in attempt.view.domain for each in suspects for end in each.link)
    arrivals = yield from attempt.exchange(batch, controls=3 - is_ours)
    attempt.log("confirm", probes + others)
    returns = Counter(each.probe for each in arrivals if not isinstance(each, Straggler))
    for suspect in suspects:
        crossed = returns[suspect.test.probe]
        if suspect.link in evidence.healthy and not crossed:
            evidence.route_unusable |= any(returns[way] == 2 for way in ways[suspect])
        elif 0 < crossed < suspect.copies * suspect.test.witnessed(returns) * 3 / 4:
            evidence.intermittent.add(suspect.link)
    return returns


def _copies_for_loss(attempt: SearchAttempt, suspects: Sequence[_Suspect]) -> list[Probe]:
    """A lossy link on the way takes its share of the tries and witnesses, so send more of them."""
    extra: dict[Probe, int] = {}
    for suspect in suspects if attempt.view.symptoms else ():
        others = {k: each for k, each in attempt.view.symptoms.items() if k != suspect.link}
        for probe in (suspect.test.probe, *suspect.test.witnesses):
            chance = max(survival(probe, PLAIN, others), 1 / _MAX_COPIES)
            extra[probe] = round(1.5 / chance) - 1 if chance < 1 else 0  # half as many again cross
    return [probe for probe, count in extra.items() for _ in range(count)]
