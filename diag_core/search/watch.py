"""The few probes that tell whether a verdict still holds."""

from __future__ import annotations

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace

from diag_core.plan import Plan
from diag_core.probe import Direct, Probe
from diag_core.ring import Lane, Ring
from diag_core.search.evidence import Evidence
from diag_core.search.requests import Search
from diag_core.search.timing import Timing
from diag_core.verdict import Watch


def laps(plan: Plan, domain: Container[int], both_ways: bool = True) -> dict[Ring, list[Direct]]:
    """The probes that verify each ring in reach. An asymmetric ring has every arc in one lap."""
    found = {}
    for ring in plan.rings:
        if (start := ring.injection_point(domain)) is not None:
            found[ring] = [Direct(ring.forward, start, len(ring))]
            if both_ways and plan.options.mode == "symmetric":
                found[ring].append(Direct(ring.reverse, ring.forward.mirror(start), len(ring)))
    return found


def watch_for(plan: Plan, domain: Container[int], evidence: Evidence) -> Watch:
    """Probes that between them cross every proved arc, and one into each link that stops them."""
    returning: list[Probe] = []
    for ring, ring_laps in laps(plan, domain).items():
        if all(map(evidence.is_proved, (arc for lap in ring_laps for arc in lap.arcs()))):
            returning += ring_laps
        else:
            returning += [p for lane in ring.lanes for p in _stretches(lane, domain, evidence)]
    covered = {arc for probe in returning for arc in probe.arcs()}
    provers = dict.fromkeys(evidence.prover(a) for a in evidence.proved_arcs() if a not in covered)
    for probe in sorted(provers, key=lambda probe: -probe.hops):
        if not covered.issuperset(probe.arcs()):
            covered.update(probe.arcs())
            returning.append(probe)
    return Watch(tuple(returning), tuple(evidence.stopped.values()))


def _stretches(lane: Lane, domain: Container[int], evidence: Evidence) -> Iterator[Direct]:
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


def holds(timing: Timing, returning: Sequence[Probe], lost: Sequence[Probe] = ()) -> Search[bool]:
    """Whether the probes behave as expected. False is a reason to search, never a verdict."""
    arrivals = yield replace(timing.batch([*lost, *returning]), steers=False)
    timing.observe(arrivals)
    return {arrival.probe for arrival in arrivals} == set(returning)
