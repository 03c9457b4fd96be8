"""Stretches: parts of a lane from one position in the domain to another, each with one probe.

The shortest stretches, which pass no other position in the domain, are *segments*.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator
from itertools import groupby, pairwise

from diag_core.probe import Direct
from diag_core.ring import Ring
from diag_core.search.attempt import SearchAttempt

PARTS = 8  # into which a stretch that lost its probe is divided
MAX_SEGMENTS = 20  # up to so many, a probe over each costs less time than another round


def segments_of(stretch: Direct, domain: Container[int]) -> list[Direct]:
    lane, start = stretch.lane, stretch.start
    stops = [hops for hops in range(1, stretch.hops) if lane.dpid(start + hops) in domain]
    ends = pairwise([0, *stops, stretch.hops])
    return [Direct(lane, (start + first) % len(lane), last - first) for first, last in ends]


def joined(segments: list[Direct]) -> Direct:
    return Direct(segments[0].lane, segments[0].start, sum(each.hops for each in segments))


def rows_of(segments: list[Direct], keep: Callable[[Direct], bool]) -> Iterator[list[Direct]]:
    """Each unbroken row of the segments that are to be kept."""
    return (list(row) for is_kept, row in groupby(segments, keep) if is_kept)


def no_longer_than(segments: list[Direct], hops: int) -> list[Direct]:
    """Join consecutive segments as far as they fit. One that is too long by itself is left out."""
    stretches: list[Direct] = []
    for segment in segments:
        if stretches and stretches[-1].hops + segment.hops <= hops:
            stretches[-1] = joined([stretches[-1], segment])
        else:
            stretches.append(segment)
    return [stretch for stretch in stretches if stretch.hops <= hops]


class Narrowing:
    """Proves most of a ring with a few probes, by dividing the stretches that lose theirs."""

    def __init__(self, attempt: SearchAttempt, ring: Ring) -> None:
        self._evidence = attempt.evidence
        segments = ring.forward.segments(attempt.view.domain)
        self._rows = [[Direct(ring.forward, *each) for each in segments]]

    def step(self) -> list[Direct]:
        open_rows = (
            row
            for segments in self._rows
            for row in rows_of(segments, lambda each: not self._evidence.is_settled(each))
        )
        self._rows = [
            row[len(row) * part // PARTS : len(row) * (part + 1) // PARTS]
            for row in open_rows
            if len(row) > MAX_SEGMENTS
            for part in range(PARTS)
        ]
        return [probe for row in self._rows for probe in _both_ways(joined(row))]

    def suspects(self) -> tuple[()]:
        return ()


def _both_ways(stretch: Direct) -> tuple[Direct, Direct]:
    lane = stretch.lane
    return stretch, Direct(lane.opposite, lane.mirror(stretch.start + stretch.hops), stretch.hops)
