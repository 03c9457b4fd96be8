"""The few probes that tell whether a verdict still holds."""

from __future__ import annotations

from collections.abc import Container, Iterator, Set

from diag_core.plan import Plan
from diag_core.probe import Direct, Probe
from diag_core.ring import Lane, Ring
from diag_core.search.attempt import SearchAttempt
from diag_core.search.evidence import Evidence
from diag_core.search.requests import GetView, Search
from diag_core.search.stretches import divide, no_longer_than, segments_of
from diag_core.search.timing import Timing
from diag_core.verdict import Watch


def laps(plan: Plan, domain: Set[int], both_ways: bool = True) -> dict[Ring, list[Direct]]:
    """The probes that verify each ring in reach. An asymmetric ring has every arc in one lap."""
    found = {}
    in_reach = {plan.compiler.ring_of(dpid) for dpid in domain if dpid in plan.topology.arcs_from}
    for ring in plan.rings:
        if ring in in_reach and (start := ring.injection_point(domain)) is not None:
            found[ring] = [Direct(ring.forward, start, len(ring))]
            if both_ways and plan.options.mode == "symmetric":
                found[ring].append(Direct(ring.reverse, ring.forward.mirror(start), len(ring)))
    return found


def try_laps(plan: Plan, timing: Timing) -> Search[None]:
    """Only to learn from those that return."""
    view = yield GetView()
    if probes := [lap for ring_laps in laps(plan, view.domain).values() for lap in ring_laps]:
        timing.observe((yield timing.batch(probes)))


def watch_for(attempt: SearchAttempt, stretches: int) -> Watch:
    """Probes that between them cross every proved arc, and one into each link that stops them."""
    domain, evidence = attempt.view.domain, attempt.evidence
    returning: list[Probe] = []
    for ring, rows in laps(attempt.plan, domain).items():
        if not all(map(evidence.is_proved, (arc for lap in rows for arc in lap.arcs()))):
            rows = [row for lane in ring.lanes for row in _proved_rows(lane, domain, evidence)]
        for row in rows:
            parts = _divided(attempt, row, round(stretches * row.hops / len(ring)))
            # In one order of links on both lanes, so that each is crossed at even intervals.
            returning += parts[::-1] if row.lane.is_reverse else parts
    covered = {arc for probe in returning for arc in probe.arcs()}
    provers = dict.fromkeys(evidence.prover(a) for a in evidence.proved_arcs() if a not in covered)
    for probe in sorted(provers, key=lambda probe: -probe.hops):
        if not covered.issuperset(probe.arcs()):
            covered.update(probe.arcs())
            returning.append(probe)
    return Watch(tuple(returning), tuple(evidence.stopped.values()))


def _divided(attempt: SearchAttempt, row: Direct, count: int) -> list[Direct]:
    domain, timing = attempt.view.domain, attempt.timing
    parts = divide(segments_of(row, domain), count, timing) if count > 1 else [row]
    if limit := timing.max_hops:
        return [each for part in parts for each in no_longer_than(segments_of(part, domain), limit)]
    return parts


def _proved_rows(lane: Lane, domain: Container[int], evidence: Evidence) -> Iterator[Direct]:
    """One probe for each unbroken row of proved segments."""
    first, hops = 0, 0
    for start, length in lane.segments(domain):
        if all(map(evidence.is_proved, lane.stretch(start, length))):
            first, hops = first if hops else start, hops + length
        elif hops:
            yield Direct(lane, first, hops)
            hops = 0
    if hops:
        yield Direct(lane, first, hops)
