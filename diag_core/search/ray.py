"""The search for the first failed link along a lane, from one position."""

from __future__ import annotations

from typing import NamedTuple

from diag_core.probe import Bounce
from diag_core.ring import Lane
from diag_core.search.evidence import Evidence
from diag_core.topology import Link


def steps_needed(candidates: int, m: int) -> int:
    """⌈log_(m+1) candidates⌉, in integers.

    >>> steps_needed(65536, 255), steps_needed(65537, 255), steps_needed(1, 1)
    (2, 3, 0)
    """
    steps, told_apart = 0, 1
    while told_apart < candidates:
        steps, told_apart = steps + 1, told_apart * (m + 1)
    return steps


def split(count: int, m: int) -> list[int]:
    """Up to `m` cuts, each from 1 to `count` − 1, that divide `count` things evenly.

    >>> split(11, 1), split(11, 3), split(2, 5)
    ([5], [2, 5, 8], [1])
    """
    parts = min(m + 1, count)
    return [count * cut // parts for cut in range(1, parts)]


class Frontier(NamedTuple):
    """The depths at which a ray first meets each link that may be its first failure."""

    depths: list[int]
    closed: bool  # a loss shows that one of them is

    @property
    def is_narrowed(self) -> bool:
        return self.closed and len(self.depths) == 1


class Ray(NamedTuple):
    """The `length` hops after a position, over which some probe was lost."""

    lane: Lane
    start: int
    length: int

    @property
    def opposite(self) -> Ray:
        """The same hops from their other end."""
        return Ray(self.lane.opposite, self.lane.mirror(self.start + self.length), self.length)

    def probe(self, depth: int) -> Bounce:
        return Bounce(self.lane, self.start, depth)

    def link(self, depth: int) -> Link:
        return self.lane.links[(self.start + depth - 1) % len(self.lane)]

    def frontier(self, evidence: Evidence) -> Frontier:
        """The links still in question. A loss over links that were all proved since is ignored."""
        lost = evidence.lost_depths(self.lane, self.start)
        depths: list[int] = []
        met = set()
        for depth in range(evidence.reach(self.lane, self.start) + 1, self.length + 1):
            link = self.link(depth)
            if link in evidence.stops:
                return Frontier(depths, closed=False)
            if link not in evidence.healthy and link not in met:
                met.add(link)
                depths.append(depth)
            if depths and depth in lost:
                break
        return Frontier(depths, closed=bool(depths))

    def step(self, frontier: Frontier, m: int) -> list[Bounce]:
        """The next `m` probes; none once the ray is narrowed to one link or has none left."""
        depths, closed = frontier
        cuts = split(len(depths), m) if closed else split(len(depths) + 1, m)
        return [self.probe(depths[cut - 1]) for cut in cuts]
