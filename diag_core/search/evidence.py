"""What the probes of one search have shown. A returned probe proves each arc that it crossed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from diag_core.probe import Bounce, Probe, links_of
from diag_core.ring import Lane
from diag_core.search.requests import Arrival
from diag_core.topology import Arc, Link
from diag_core.verdict import Stop


class Evidence:
    def __init__(self) -> None:
        self.healthy: set[Link] = set()  # proved in both directions
        self.stops: dict[Link, Stop] = {}
        self.intermittent: set[Link] = set()  # suspects that carried some tries and lost most
        self.route_unusable = False  # one kind of probe kept failing on a link that another crossed
        self.returned: dict[Probe, None] = {}  # in order
        self.lost: dict[Probe, None] = {}  # in order; one loss is a hint, never a verdict
        self._provers: dict[Arc, Probe] = {}
        self._deepest: dict[tuple[Lane, int], Arrival] = {}
        self._lost_depths: dict[tuple[Lane, int], set[int]] = {}

    def record(self, sent: Iterable[Probe], arrivals: Iterable[Arrival]) -> None:
        for arrival in sorted(arrivals, key=lambda arrival: arrival.probe.hops):
            probe = arrival.probe
            if probe not in self.returned:
                self.returned[probe] = None
                self.lost.pop(probe, None)
                for arc in self._new_arcs(arrival):
                    if probe.hops < self._provers.setdefault(arc, probe).hops:
                        self._provers[arc] = probe
                    if arc.reverse in self._provers:
                        self.healthy.add(arc.link)
        for probe in sent:
            if probe not in self.returned:
                self.lost[probe] = None
                if isinstance(probe, Bounce):
                    self._lost_depths.setdefault((probe.lane, probe.start), set()).add(probe.depth)

    def has_failure(self) -> bool:
        return any(stop.ruling.outcome == "failed" for stop in self.stops.values())

    def is_settled(self, probe: Probe) -> bool:
        """Whether each of its links is proved, or is known to stop probes."""
        return (links_of(probe) - self.healthy) <= self.stops.keys()

    def is_proved(self, arc: Arc) -> bool:
        return arc in self._provers

    def proved_arcs(self) -> Iterable[Arc]:
        return self._provers.keys()

    def shortest_prover(self, arc: Arc) -> Probe:
        return self._provers[arc]

    def prover(self, arc: Arc) -> Probe:
        """A returned probe that crossed the arc. Arcs along one ray share its deepest probe."""
        probe = self._provers[arc]
        return self._deepest[probe.lane, probe.start].probe if isinstance(probe, Bounce) else probe

    def deepest(self, lane: Lane, start: int) -> Arrival | None:
        """The farthest bounce that returned to a position."""
        return self._deepest.get((lane, start))

    def reach(self, lane: Lane, start: int) -> int:
        arrival = self.deepest(lane, start)
        return arrival.probe.hops // 2 if arrival else 0

    def lost_depths(self, lane: Lane, start: int) -> set[int]:
        return self._lost_depths.get((lane, start), set())

    def sole_unproved(self, probe: Probe) -> Arc | None:
        """The arc that must have stopped a probe, if all its other arcs are proved."""
        sole = None
        for arc in probe.arcs():
            if arc not in self._provers and arc != sole:
                if sole:
                    return None
                sole = arc
        return sole

    def _new_arcs(self, arrival: Arrival) -> Iterator[Arc]:
        """The arcs that a probe proves, less what a shorter bounce has: rings can be very long."""
        probe = arrival.probe
        if not isinstance(probe, Bounce):
            yield from probe.arcs()
            return
        reach = self.reach(probe.lane, probe.start)
        if probe.depth > reach:
            self._deepest[probe.lane, probe.start] = arrival
            yield from Bounce(probe.lane, probe.start + reach, probe.depth - reach).arcs()
