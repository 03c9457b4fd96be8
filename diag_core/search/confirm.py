"""Gathers the evidence against a suspect link, for `blame.judge`. Silence alone is none.

1. A probe whose other arcs are proved is tried many times, spread in time.
2. *Witnesses*, which cross those other arcs, follow each try and are counted.
3. Control probes, sent after the wait, must come back.
4. Every other way across the link is lost too, and while frames still come in over it, the tries
   go on. See `other_causes`.
5. Our switches beside the link must hold their rules, and not have changed during the search. They
   are asked a question before the tries as well, so that a stalled one has time to wake and a
   blocked port shows.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from diag_core.probe import PLAIN, Bounce, Control, Probe, Routed, one_link_short
from diag_core.search.attempt import NetworkChanged, SearchAttempt
from diag_core.search.blame import MIN_WITNESSES, End, Silence, judge
from diag_core.search.other_causes import Arrivals, other_ways, why_too_long
from diag_core.search.ray import Ray
from diag_core.search.requests import Search, SendProbes, Straggler
from diag_core.symptom import survival
from diag_core.topology import Arc, Link
from diag_core.verdict import Direction, Failure

_TRIES = 12
# A link that loses 60% passes 2 frames in 5, but only 1 round trip in 6. It must not look cut.
_COPIES_FOR_ONE_ARC, _COPIES_FOR_BOTH = 2, 4
# Those copies leave about a millisecond apart, or the loss of one batch would take several.
_SPREAD_FOR_COPIES = {_COPIES_FOR_ONE_ARC: 0.015, _COPIES_FOR_BOTH: 0.045}
# A busy switch forwards in batches, and may lose a batch whole; the tries must not share one.
_PARTS = 6
_WAVES = 3
_MARGIN, _MOST_COPIES = 1.5, 16  # for the tries that a known lossy link will lose
# A stalled software switch may hand back a control probe two hops ahead of a slower probe.
_CONTROLS = 3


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
    confirm_timeout: float
    copies: int  # of the test's probe in each try
    ends: tuple[End, ...]  # as they were before the tries, which show them so again

    @property
    def tests(self) -> tuple[_LossTest, ...]:
        return (self.test, *self.one_way)


def confirm(
    attempt: SearchAttempt, found: Iterable[tuple[Link, Bounce | Routed]], last_attempt: bool
) -> Search[None]:
    """Settle each suspect as failed or unconfirmed, or prove it healthy after all."""
    evidence = attempt.evidence
    shortest_last = sorted(found, key=lambda each: -each[1].hops)
    singled_out = _singled_out(attempt)
    suspects = [_open(attempt, *each, singled_out) for each in dict(shortest_last).items()]
    proved_before = {
        arc for suspect in suspects for arc in suspect.link.arcs if evidence.is_proved(arc)
    }

    # A blocked port counts the frames that it drops, and waiting on it would delay every verdict.
    unblocked = (suspect for suspect in suspects if suspect.link not in attempt.view.blocked)
    arrivals = Arrivals(attempt, {suspect.link: suspect.test.probe for suspect in unblocked})
    yield from arrivals.begin()
    returns: Counter[Probe] = Counter()
    pending = suspects
    for _ in range(_WAVES):
        returns += yield from _wave(attempt, pending)
        pending = [
            suspect
            for suspect in pending
            if suspect.link not in evidence.healthy
            and 0 < suspect.test.witnessed(returns) < MIN_WITNESSES
        ]
        if not pending:
            break

    unheard = yield from arrivals.wait_out()

    # A suspect is let go if an arc of its link has just been proved; the search may find it again.
    suspects = [
        suspect
        for suspect in suspects
        if all(evidence.is_proved(arc) == (arc in proved_before) for arc in suspect.link.arcs)
    ]
    if not suspects:
        return
    yield from _check_rules(attempt, suspects)
    for suspect in suspects:
        link, witnessed = suspect.link, suspect.test.witnessed(returns)
        if not witnessed and not last_attempt:
            raise NetworkChanged(f"the path to the link {link} failed during the search")
        evidence.stopped[link] = suspect.test.probe
        other_cause = unheard.get(link) or why_too_long(attempt, suspect.test.probe)
        ruling = judge(_silence(attempt, suspect, witnessed, other_cause), attempt.view.grace)
        if ruling.outcome == "failed":
            evidence.failed[link] = _failure(attempt, suspect, returns)
        else:
            evidence.unconfirmed[link] = ruling
        if ruling.outcome == "provisional":
            evidence.provisional[link] = _failure(attempt, suspect, returns)


def _check_rules(attempt: SearchAttempt, suspects: Iterable[_Suspect]) -> Search[None]:
    yield from attempt.check_rules(
        dpid
        for suspect in suspects
        for dpid in (suspect.link.src.dpid, suspect.link.dst.dpid, suspect.test.probe.origin)
    )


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
    evidence = attempt.evidence
    # Whatever the verdict will lean on must be shown again: it may predate the failure.
    relied_on = [arc for arc in link.arcs if evidence.is_proved(arc)]
    for end in link:
        if end.dpid in attempt.view.doubts and end.dpid != _near_end(probe):
            relied_on += _sign_of_life(attempt, end.dpid)
    test = _LossTest(probe, (one_link_short(probe), *map(evidence.shortest_prover, relied_on)))

    one_way = []
    if all(arc in singled_out for arc in link.arcs):
        for arc in link.arcs:
            lost = singled_out[arc]
            others = dict.fromkeys(evidence.prover(each) for each in lost.arcs() if each != arc)
            one_way.append(_LossTest(lost, (Control(lost.origin), Control(lost.home), *others)))
    copies = _COPIES_FOR_ONE_ARC if any(map(evidence.is_proved, link.arcs)) else _COPIES_FOR_BOTH
    if one_way or link in attempt.view.failed:
        copies = 1
    ends = (End(d, attempt.view.doubts.get(d), bool(_sign_of_life(attempt, d))) for d, _ in link)
    is_direct = bool(one_way) and all(each.probe.hops == 1 for each in one_way)
    timeout = _confirm_timeout(attempt, link, probe, is_direct)
    return _Suspect(link, test, tuple(one_way), timeout, copies, tuple(ends))


def _near_end(probe: Bounce | Routed) -> int:
    if isinstance(probe, Bounce):
        return probe.lane.dpid(probe.start + probe.depth - 1)
    return probe.path[probe.hops // 2 - 1].src.dpid


def _sign_of_life(attempt: SearchAttempt, dpid: int) -> list[Arc]:
    """The proved arc out of a switch that the shortest probe can show again, if any."""
    evidence = attempt.evidence
    proved = filter(evidence.is_proved, attempt.plan.topology.arcs_from[dpid])
    return sorted(proved, key=lambda arc: evidence.shortest_prover(arc).hops)[:1]


def _confirm_timeout(
    attempt: SearchAttempt, link: Link, probe: Bounce | Routed, one_way: bool
) -> float:
    timing, elsewhere = attempt.timing, 0.0
    if isinstance(probe, Bounce):
        other_way = Ray(probe.lane, probe.start, len(probe.lane)).opposite
        if arrival := attempt.evidence.deepest(other_way.lane, other_way.start):
            elsewhere = timing.spent(arrival)
    ring = attempt.plan.compiler.ring_of(probe.origin)
    # The bound for one link says nothing of a slow link on the way to it.
    alone = link if probe.hops == 2 else None
    usual = timing.confirm_timeout(probe.hops, ring, elsewhere, alone, one_way)
    return usual + timing.queueing(probe)


def _wave(attempt: SearchAttempt, suspects: Sequence[_Suspect]) -> Search[Counter[Probe]]:
    tests = [test for suspect in suspects for test in suspect.tests]
    silent = [test.probe for test in tests]
    probes = list(dict.fromkeys(silent + [w for test in tests for w in test.witnesses]))
    copies = [suspect.test.probe for suspect in suspects for _ in range(suspect.copies - 1)]
    copies += _copies_for_loss(attempt, suspects)
    ways = {suspect: other_ways(attempt, suspect.link) for suspect in suspects}
    others = list(dict.fromkeys(way for each in ways.values() for way in each if way not in probes))
    timing = attempt.timing
    confirm_timeout = max(
        timing.batch(silent).timeout, *(suspect.confirm_timeout for suspect in suspects)
    )
    rest = timing.batch(probes + others)
    spread = min(timing.floor, (timing.timeout(_TRIES) - timing.timeout(0)) / 2)
    batch = SendProbes(
        others + (copies + probes) * _TRIES + others,
        timeout=max(confirm_timeout, rest.timeout),
        spread=max(_SPREAD_FOR_COPIES.get(suspect.copies, spread) for suspect in suspects),
        parts=_PARTS,
        allowances={way: rest.allowances[way] for way in others}
        | dict.fromkeys(silent, confirm_timeout),
    )
    # Reading the counters afterwards is such a round trip too, where the link's ends are ours.
    is_ours = all(end.dpid in attempt.view.domain for each in suspects for end in each.link)
    arrivals = yield from attempt.exchange(batch, _CONTROLS - is_ours)
    attempt.log("confirm", probes + others)
    returns = Counter(arrival.probe for arrival in arrivals)
    for suspect in suspects:
        is_crossed = suspect.link in attempt.evidence.healthy and not returns[suspect.test.probe]
        attempt.evidence.misled |= is_crossed and any(returns[way] == 2 for way in ways[suspect])
    return Counter(each.probe for each in arrivals if not isinstance(each, Straggler))


def _copies_for_loss(attempt: SearchAttempt, suspects: Sequence[_Suspect]) -> list[Probe]:
    """A lossy link on the way takes its share of the tries and witnesses, so more are sent."""
    extra: dict[Probe, int] = {}
    for suspect in suspects if attempt.view.symptoms else ():
        others = {k: each for k, each in attempt.view.symptoms.items() if k != suspect.link}
        for probe in (suspect.test.probe, *suspect.test.witnesses):
            chance = max(survival(probe, PLAIN, others), 1 / _MOST_COPIES)
            extra[probe] = round(_MARGIN / chance) - 1 if chance < 1 else 0
    return [probe for probe, count in extra.items() for _ in range(count)]


def _silence(
    attempt: SearchAttempt, suspect: _Suspect, witnessed: int, other_cause: str | None
) -> Silence:
    view, link = attempt.view, suspect.link
    seconds, why_blocked = view.silent_for.get(link, 0.0), view.blocked.get(link)
    return Silence(suspect.ends, witnessed, seconds, link in view.failed, why_blocked, other_cause)


def _failure(attempt: SearchAttempt, suspect: _Suspect, returns: Counter[Probe]) -> Failure:
    unproved = [arc for arc in suspect.link.arcs if not attempt.evidence.is_proved(arc)]
    direction: Direction = "unknown"
    if len(unproved) == 1:
        direction = "src_to_dst"
    elif suspect.one_way and all(c.witnessed(returns) >= MIN_WITNESSES for c in suspect.one_way):
        direction = "both"
    return Failure(unproved[0], direction, "probes stop at this link, and return from just before")
