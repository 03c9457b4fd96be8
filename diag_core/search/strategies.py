"""The paper's two searches of a ring: for one failure, and for all that the domain can see."""

from __future__ import annotations

from collections.abc import Sequence
from math import isqrt
from typing import Protocol

from diag_core.probe import Bounce, Direct, Probe, Routed
from diag_core.ring import Ring
from diag_core.search.attempt import SearchAttempt
from diag_core.search.evidence import Evidence
from diag_core.search.ray import Ray, split, steps_needed
from diag_core.topology import Link

ONE_ROUND = 128  # positions; on a longer ring a probe to each would slow the switches too much


class Strategy(Protocol):
    def step(self) -> Sequence[Probe]:
        """The probes of the next round; none when only suspects remain."""

    def suspects(self) -> Sequence[tuple[Link, Bounce | Routed]]:
        """Links to confirm, each with an out-and-back probe whose other links are all proved."""


def default_m(ring: Ring) -> int:
    """Enough probes a round to finish in one or two: a timeout costs more than extra probes."""
    return len(ring) if len(ring) <= ONE_ROUND else max(16, isqrt(len(ring) - 1))


class FirstFailure:
    """Section IV: narrow down one failure from one position, with `m` probes a round."""

    def __init__(self, attempt: SearchAttempt, ring: Ring, start: int, m: int) -> None:
        self._evidence = attempt.evidence
        self._m = m
        self._rays = [Ray(ring.forward, start, len(ring))]
        if attempt.plan.options.both_directions:
            self._rays.append(self._rays[0].opposite)

    def step(self) -> list[Bounce]:
        if not (ray := self._narrowest()):
            return []
        frontier = ray.frontier(self._evidence)
        undecided = len(self._rays) == 2 and not any(
            self._evidence.lost_depths(ray.lane, ray.start) for ray in self._rays
        )
        if undecided and not frontier.is_narrowed:
            return self._from_the_nearer_side()
        return ray.step(frontier, self._m)

    def suspects(self) -> list[tuple[Link, Bounce]]:
        ray = self._narrowest()
        return _suspects(self._evidence, [ray] if ray else [])

    def _narrowest(self) -> Ray | None:
        links = self._rays[0].lane.links
        if self._evidence.stops and not self._evidence.stops.keys().isdisjoint(links):
            return None
        sizes = {
            ray: (len(depths), depths[-1])
            for ray in self._rays
            if (depths := ray.frontier(self._evidence).depths)
        }
        return min(sizes, key=sizes.__getitem__, default=None)

    def _from_the_nearer_side(self) -> list[Bounce]:
        forward, reverse = self._rays
        length = forward.length
        low = self._evidence.reach(forward.lane, forward.start)
        high = length - self._evidence.reach(reverse.lane, reverse.start)
        return [
            forward.probe(depth) if 2 * depth <= length else reverse.probe(length - depth)
            for depth in (low + cut for cut in split(high - low, self._m))
        ]


class EveryPosition:
    """Section V: search both ways from every position in the domain, as far as the next one."""

    def __init__(self, attempt: SearchAttempt, ring: Ring, m: int) -> None:
        self._evidence = attempt.evidence
        self._m = m
        self._steps_allowed = steps_needed(len(ring), m)
        segments = [Ray(ring.forward, *each) for each in ring.forward.segments(attempt.view.domain)]
        self._segments = [ray for ray in segments if not self._evidence.is_settled(Direct(*ray))]
        self._rays = list(self._segments)
        if attempt.plan.options.both_directions:
            self._rays += [ray.opposite for ray in self._segments]
        # Skip the probes across segments if the only segment is a lap that has been tried.
        self._begun = len(segments) == 1 and Direct(*segments[0]) in (
            self._evidence.returned | self._evidence.lost
        )

    def step(self) -> list[Probe]:
        probes: list[Probe] = []
        rays = self._rays
        if not self._begun:
            self._begun = True
            probes += self._across_segments()
            # Bounce only in the longest segments at first. The others may need no search, and
            # one that does still ends in time.
            rays = [r for r in rays if steps_needed(r.length, self._m) >= self._steps_allowed]
        for ray in rays:
            probes += ray.step(ray.frontier(self._evidence), self._m)
        return probes

    def suspects(self) -> list[tuple[Link, Bounce]]:
        return _suspects(self._evidence, self._rays)

    def _across_segments(self) -> list[Direct]:
        probes = {}
        for ray in (*self._segments, *(segment.opposite for segment in self._segments)):
            probe = Direct(*ray)
            arcs = tuple(probe.arcs())
            unproved = {arc.link for arc in arcs if not self._evidence.is_proved(arc)}
            if unproved and self._evidence.stops.keys().isdisjoint(unproved):
                probes[arcs] = probe
        return list(probes.values())


def _suspects(evidence: Evidence, rays: Sequence[Ray]) -> list[tuple[Link, Bounce]]:
    found = []
    for ray in rays:
        frontier = ray.frontier(evidence)
        if frontier.is_narrowed:
            depth = frontier.depths[0]
            found.append((ray.link(depth), ray.probe(depth)))
    return found
