"""The watch: the few probes that tell whether a verdict still holds."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Iterable, Iterator, Sequence, Set
from dataclasses import replace
from itertools import accumulate, groupby, pairwise
from math import ceil

from diag_core.plan import Plan
from diag_core.probe import Bounce, Direct, Probe, links_of
from diag_core.ring import Ring
from diag_core.search.evidence import Evidence
from diag_core.search.requests import GetView, Search, View
from diag_core.search.stretches import joined, no_longer_than, rows_of, segments_of
from diag_core.search.timing import Timing
from diag_core.topology import Link
from diag_core.verdict import Watch

MAX_STRETCHES = 8  # each way, over all rings, unless the operator asks for more
_STRETCH_HOPS = 12  # at most, where there is room; a lost stretch costs a probe for each arc
_STRETCH_TIME = 2  # times `min_timeout`; a quicker one would hardly hasten a verdict
_NEARBY = 16  # segments on either side of the ideal end of a stretch that may be chosen instead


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


def divide_laps(
    plan: Plan, domain: Set[int], timing: Timing, probes: int, max_hops: int | None = None
) -> list[Direct]:
    """The stretches that watch a sound network: half of `probes` to a lap, or as many as suit it.

    Left to choose, it makes them short in hops and in time, and ends at most one stretch of a lap
    at any switch. That bounds each switch's packet-ins.
    """
    rings, stretches = laps(plan, domain), list[Direct]()
    length = sum(map(len, rings))
    for ring, ring_laps in rings.items():
        for lap in ring_laps:
            segments = segments_of(lap, domain)
            times = [sum(timing.delays(segment.arcs())) for segment in segments]
            room = min(MAX_STRETCHES * len(ring) // length, len({each.home for each in segments}))
            count = probes // 2 or stretch_count(len(ring), sum(times) / timing.floor, room)
            busy = {each.home for each in stretches} if not probes else None
            weights = times if any(times) else [each.hops for each in segments]
            for row in _divide(segments, weights, count, busy):
                stretches += no_longer_than(row, max_hops) if max_hops else [joined(row)]
    return stretches


def stretch_count(hops: int, timeouts: float, room: int) -> int:
    """For a lap of so many hops, which takes so many times `min_timeout`."""
    return max(
        1, min(ceil(max(hops / _STRETCH_HOPS, timeouts / _STRETCH_TIME)), room, MAX_STRETCHES)
    )


def _divide(
    segments: list[Direct], weights: Sequence[float], count: int, busy: Set[int] | None
) -> Iterator[list[Direct]]:
    """Rows of about equal weight. With `busy`, no two start at one switch, and few at those."""
    starts_at = [0.0, *accumulate(weights)]
    share, firsts = starts_at.pop() / count, dict[object, int]()
    for number in range(count):
        near = bisect(starts_at, number * share)
        choices = [
            (abs(starts_at[at] / share - number) + (segments[at].origin in (busy or ())) / 3, at)
            for at in range(max(0, near - _NEARBY), min(len(segments), near + _NEARBY))
            if busy is None or segments[at].origin not in firsts
        ]
        if choices:
            _, at = min(choices)
            firsts[at if busy is None else segments[at].origin] = at
    ordered, twice = sorted(firsts.values()), segments * 2
    return (twice[a:b] for a, b in pairwise([*ordered, ordered[0] + len(segments)]))


def watch_for(evidence: Evidence, stretches: Iterable[Direct], view: View) -> Watch:
    """Probes that between them cross every proved arc, and those that each silent link stops.

    A stretch is divided at a lossy link, so that a loss on either side of it still means something.
    """

    def is_lossy(probe: Direct) -> bool:
        return bool(view.symptoms) and not links_of(probe).isdisjoint(view.symptoms)

    def is_proved(probe: Direct) -> bool:
        return all(map(evidence.is_proved, probe.arcs()))

    returning: list[Probe] = []
    for stretch in stretches:
        if is_proved(stretch) and not is_lossy(stretch):
            returning.append(stretch)
        else:
            for row in rows_of(segments_of(stretch, view.domain), is_proved):
                returning += (joined(list(part)) for _, part in groupby(row, is_lossy))
    covered = {arc for probe in returning for arc in probe.arcs()}
    provers = dict.fromkeys(evidence.prover(a) for a in evidence.proved_arcs() if a not in covered)
    for probe in sorted(provers, key=lambda probe: -probe.hops):
        if not covered.issuperset(probe.arcs()):
            covered.update(probe.arcs())
            returning.append(probe)
    lost = (probe for stop in evidence.stops.values() for probe in stop.probes)
    return Watch(tuple(returning), tuple(lost))


def avoiding(probe: Probe, links: Set[Link], domain: Set[int]) -> list[Probe]:
    """The parts of a probe that cross none of these links, and would return whenever it does."""
    if links.isdisjoint(links_of(probe)):
        return [probe]
    if isinstance(probe, Direct):
        rows = rows_of(segments_of(probe, domain), lambda each: links.isdisjoint(links_of(each)))
        return [joined(row) for row in rows]
    if isinstance(probe, Bounce):
        depth = next(n for n, arc in enumerate(probe.arcs()) if arc.link in links)
        return [replace(probe, depth=depth)] if depth else []
    return []


def try_laps(plan: Plan, timing: Timing) -> Search[bool]:
    """Whether every lap comes back."""
    view: View = yield GetView()
    probes = [lap for ring_laps in laps(plan, view.domain).values() for lap in ring_laps]
    return bool(probes) and len((yield timing.batch(probes))) == len(probes)
