"""Stretches: parts of a lane from one position in the domain to another, each with one probe."""

from __future__ import annotations

from collections.abc import Container
from heapq import nlargest
from itertools import accumulate, pairwise

from diag_core.probe import Direct
from diag_core.ring import Ring
from diag_core.search.attempt import SearchAttempt
from diag_core.search.requests import Search
from diag_core.search.timing import Timing

_MAX_SURVEYED = 8192
_SURVEY_GAP, _LONGEST_SURVEY = 0.002, 0.5
_MOST_AGAIN = round(_LONGEST_SURVEY / _SURVEY_GAP)
PARTS = 8
FEW = 20  # segments; another round would cost more time than a probe over each


def segments_of(stretch: Direct, domain: Container[int]) -> list[Direct]:
    """The shortest stretches that it is made of."""
    lane, start = stretch.lane, stretch.start
    stops = [hops for hops in range(1, stretch.hops) if lane.dpid(start + hops) in domain]
    ends = pairwise([0, *stops, stretch.hops])
    return [Direct(lane, (start + first) % len(lane), last - first) for first, last in ends]


def divide(segments: list[Direct], parts: int, timing: Timing) -> list[Direct]:
    """Join consecutive segments into at most so many stretches, of about equal delay."""
    delays = [timing.delay(each) + (timing.hop or 0.0) * each.hops for each in segments]
    share = sum(delays) / parts
    stretches: dict[int, Direct] = {}
    for segment, delay, end in zip(segments, delays, accumulate(delays), strict=True):
        part = int((end - delay / 2) / share)
        before = stretches.get(part)
        stretches[part] = _join(before, segment) if before else segment
    return list(stretches.values())


def no_longer_than(segments: list[Direct], hops: int) -> list[Direct]:
    """Join consecutive segments as far as they fit. One that is too long by itself is left out."""
    stretches: list[Direct] = []
    for segment in segments:
        if stretches and stretches[-1].hops + segment.hops <= hops:
            stretches[-1] = _join(stretches[-1], segment)
        else:
            stretches.append(segment)
    return [stretch for stretch in stretches if stretch.hops <= hops]


def survey(attempt: SearchAttempt, ring: Ring) -> Search[None]:
    """Time the links between our switches, with probes too far apart to hold each other up."""
    segments = (
        Direct(lane, *each) for lane in ring.lanes for each in lane.segments(attempt.view.domain)
    )
    timing = attempt.timing
    wanted = [each for each in segments if each.hops == 1 and not timing.is_well_timed(each)]
    # Timing more of them again than fit at that distance would only repeat the rush.
    again = nlargest(_MOST_AGAIN, filter(timing.is_surveyed, wanted), key=timing.delay)
    probes = [each for each in wanted if not timing.is_surveyed(each)] + again
    if 0 < len(probes) <= _MAX_SURVEYED:
        yield from attempt.round("search", probes, min(_LONGEST_SURVEY, len(probes) * _SURVEY_GAP))


class Narrowing:
    """Proves most of a ring with a few probes, by dividing the stretches that lose theirs."""

    def __init__(self, attempt: SearchAttempt, ring: Ring, start: int, first_parts: int) -> None:
        self._attempt = attempt
        self._parts = max(PARTS, first_parts)
        self._unproved = [Direct(ring.forward, start, len(ring))]

    def step(self) -> list[Direct]:
        attempt = self._attempt
        lost = [
            segments_of(stretch, attempt.view.domain)
            for stretch in self._unproved
            if not all(attempt.evidence.is_proved(a) for p in _both_ways(stretch) for a in p.arcs())
        ]
        self._unproved = [
            stretch
            for segments in lost
            if len(segments) > FEW
            for stretch in divide(segments, self._parts, attempt.timing)
        ]
        self._parts = PARTS
        return [probe for stretch in self._unproved for probe in _both_ways(stretch)]

    def suspects(self) -> tuple[()]:
        return ()


def _both_ways(stretch: Direct) -> tuple[Direct, Direct]:
    lane = stretch.lane
    return stretch, Direct(lane.opposite, lane.mirror(stretch.start + stretch.hops), stretch.hops)


def _join(first: Direct, second: Direct) -> Direct:
    return Direct(first.lane, first.start, first.hops + second.hops)
