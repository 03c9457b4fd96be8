"""The proof that a suspect link has failed. Silence alone is none.

A link is blamed only if all of this holds:

1. A probe whose other arcs are proved is lost every time, over several tries spread in time.
2. *Witnesses*, which cross those other arcs and follow each try, come back often enough.
3. Control probes, sent after the wait, come back.
4. Our switches beside the link hold their rules, and have not changed during the search. They
   are asked before the tries as well as after, so that a stalled one has time to wake.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from diag_core.probe import Bounce, Control, Probe, Routed, one_link_short
from diag_core.search.inquiry import Disturbed, Inquiry
from diag_core.search.ray import Ray
from diag_core.search.requests import Search, Volley
from diag_core.topology import Arc, Link
from diag_core.verdict import Direction, Failure

# A link that loses 5% each way drops ten round trips in a row about once in 10^10.
WITNESSED_LOSSES = 10
_TRIES = 12
# A busy switch forwards in batches, and may lose a batch whole; the tries must not share one.
_PARTS = 6
_WAVES = 3
# A stalled software switch may hand back a control probe two hops ahead of a slower probe.
_CONTROLS = 3


@dataclass(frozen=True)
class _Charge:
    """A probe that should stay lost while its witnesses return."""

    probe: Probe
    witnesses: tuple[Probe, ...]

    def witnessed(self, returns: Counter[Probe]) -> int:
        return min(returns[witness] for witness in self.witnesses)


@dataclass(frozen=True)
class _Case:
    link: Link
    charge: _Charge
    one_way: tuple[_Charge, ...]  # against each arc alone, if both can be singled out
    patience: float

    @property
    def charges(self) -> tuple[_Charge, ...]:
        return (self.charge, *self.one_way)


def confirm(
    inquiry: Inquiry, suspects: Iterable[tuple[Link, Bounce | Routed]], last_attempt: bool
) -> Search[None]:
    """Settle each suspect as failed or withheld, or prove it healthy after all."""
    evidence = inquiry.evidence
    shortest_last = sorted(suspects, key=lambda suspect: -suspect[1].hops)
    singled_out = _singled_out(inquiry)
    cases = [_open(inquiry, *suspect, singled_out) for suspect in dict(shortest_last).items()]
    proved_before = {arc for case in cases for arc in case.link.arcs if evidence.is_proved(arc)}

    yield from _audit(inquiry, cases)
    returns: Counter[Probe] = Counter()
    pending = cases
    for _ in range(_WAVES):
        returns += yield from _wave(inquiry, pending)
        pending = [
            case
            for case in pending
            if case.link not in evidence.healthy
            and 0 < case.charge.witnessed(returns) < WITNESSED_LOSSES
        ]
        if not pending:
            break

    # A case ends if an arc of its link has just been proved; the search may open it again.
    cases = [
        case
        for case in cases
        if all(evidence.is_proved(arc) == (arc in proved_before) for arc in case.link.arcs)
    ]
    if not cases:
        return
    yield from _audit(inquiry, cases)
    for case in cases:
        link, witnessed = case.link, case.charge.witnessed(returns)
        if not witnessed and not last_attempt:
            raise Disturbed(f"the path to the link {link} failed during the search")
        evidence.stopped[link] = case.charge.probe
        if fault := _unsound_end(inquiry, link):
            evidence.withheld[link] = fault
        elif witnessed < WITNESSED_LOSSES:
            evidence.withheld[link] = "the path to it loses probes too"
        elif doubt := _unvouched_end(inquiry, link):
            evidence.withheld[link] = doubt
            evidence.presumed[link] = _failure(inquiry, case, returns)
        else:
            evidence.failed[link] = _failure(inquiry, case, returns)


def _audit(inquiry: Inquiry, cases: Iterable[_Case]) -> Search[None]:
    yield from inquiry.audit(
        dpid
        for case in cases
        for dpid in (case.link.src.dpid, case.link.dst.dpid, case.charge.probe.origin)
    )


def _singled_out(inquiry: Inquiry) -> dict[Arc, Probe]:
    """For each arc, the shortest lost probe that nothing else can have stopped."""
    found: dict[Arc, Probe] = {}
    for probe in sorted(inquiry.evidence.lost, key=lambda probe: probe.hops):
        if not isinstance(probe, Bounce) and (arc := inquiry.evidence.sole_unproved(probe)):
            found.setdefault(arc, probe)
    return found


def _open(
    inquiry: Inquiry, link: Link, probe: Bounce | Routed, singled_out: dict[Arc, Probe]
) -> _Case:
    evidence = inquiry.evidence
    # Whatever the verdict will lean on must be shown again: it may predate the failure.
    relied_on = [arc for arc in link.arcs if evidence.is_proved(arc)]
    for end in link:
        if end.dpid in inquiry.view.unvouched and end.dpid != _near_end(probe):
            relied_on += _sign_of_life(inquiry, end.dpid)
    charge = _Charge(probe, (one_link_short(probe), *map(evidence.prover, relied_on)))

    one_way = []
    if all(arc in singled_out for arc in link.arcs):
        for arc in link.arcs:
            lost = singled_out[arc]
            others = dict.fromkeys(evidence.prover(each) for each in lost.arcs() if each != arc)
            one_way.append(_Charge(lost, (Control(lost.origin), Control(lost.home), *others)))
    return _Case(link, charge, tuple(one_way), _patience(inquiry, link, probe))


def _near_end(probe: Bounce | Routed) -> int:
    if isinstance(probe, Bounce):
        return probe.lane.dpid(probe.start + probe.depth - 1)
    return probe.path[probe.hops // 2 - 1].src.dpid


def _sign_of_life(inquiry: Inquiry, dpid: int) -> list[Arc]:
    """The proved arc out of a switch that the shortest probe can show again, if any."""
    evidence = inquiry.evidence
    proved = filter(evidence.is_proved, inquiry.plan.topology.arcs_from[dpid])
    return sorted(proved, key=lambda arc: evidence.prover(arc).hops)[:1]


def _patience(inquiry: Inquiry, link: Link, probe: Bounce | Routed) -> float:
    timing, elsewhere = inquiry.timing, 0.0
    if isinstance(probe, Bounce):
        other_way = Ray(probe.lane, probe.start, len(probe.lane)).opposite
        if arrival := inquiry.evidence.deepest(other_way.lane, other_way.start):
            elsewhere = timing.spent(arrival)
    ring = inquiry.plan.compiler.ring_of(probe.origin)
    # The bound for one link says nothing of a slow link on the way to it.
    return timing.patience(probe.hops, ring, elsewhere, link if probe.hops == 2 else None)


def _wave(inquiry: Inquiry, cases: Sequence[_Case]) -> Search[Counter[Probe]]:
    charges = [charge for case in cases for charge in case.charges]
    accused = [charge.probe for charge in charges]
    probes = list(dict.fromkeys(accused + [w for charge in charges for w in charge.witnesses]))
    timing = inquiry.timing
    patience = max(timing.volley(accused).timeout, *(case.patience for case in cases))
    volley = Volley(
        probes * _TRIES,
        timeout=max(patience, timing.volley(probes).timeout),
        spread=timing.timeout(_TRIES) / 2,
        parts=_PARTS,
        allowances=dict.fromkeys(accused, patience),
    )
    arrivals = yield from inquiry.exchange(volley, _CONTROLS)
    inquiry.log("confirm", probes)
    return Counter(arrival.probe for arrival in arrivals)


def _unsound_end(inquiry: Inquiry, link: Link) -> str | None:
    unsound = inquiry.view.unsound
    return next((f"switch {dpid} {unsound[dpid]}" for dpid, _ in link if dpid in unsound), None)


def _unvouched_end(inquiry: Inquiry, link: Link) -> str | None:
    view = inquiry.view
    for dpid, _ in link:
        if dpid in view.unvouched and not _sign_of_life(inquiry, dpid):
            return f"switch {dpid} {view.unvouched[dpid]}, and no probe passes through it"
    return None


def _failure(inquiry: Inquiry, case: _Case, returns: Counter[Probe]) -> Failure:
    unproved = [arc for arc in case.link.arcs if not inquiry.evidence.is_proved(arc)]
    direction: Direction = "unknown"
    if len(unproved) == 1:
        direction = "src_to_dst"
    elif case.one_way and all(c.witnessed(returns) >= WITNESSED_LOSSES for c in case.one_way):
        direction = "both"
    return Failure(unproved[0], direction, "probes stop at this link, and return from just before")
