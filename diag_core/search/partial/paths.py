"""Which probes to send, given the links that are known to be lossy."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from diag_core.plan import Plan
from diag_core.probe import PLAIN, Bounce, Direct, Probe, Routed, Traffic
from diag_core.ring import Lane
from diag_core.search.gauges import Gauge, bouncing_lanes, gauges
from diag_core.search.ray import Ray
from diag_core.symptom import Symptom
from diag_core.topology import Arc, Link
from diag_core.wire import max_vlan_tags


class Route(NamedTuple):
    """Links to search: those of `probe`, but for any that it shares with a shorter `baseline`."""

    probe: Probe
    baseline: Bounce | None = None


@dataclass(frozen=True)
class Paths:
    plan: Plan
    domain: frozenset[int]
    healthy: frozenset[Link]
    symptoms: Mapping[Link, Symptom]
    mtu: int
    classes: tuple[int, ...] = ()

    def gauge(self, link: Link) -> Gauge | None:
        """If it can, a gauge that passes no other lossy link and has no tags to change its size."""
        return self._clean_gauges.get(link) or self._other_gauges.get(link)

    def varieties(self, probe: Probe, baseline: Probe | None) -> list[Traffic]:
        """The sizes and classes worth trying on a probe: those that its baseline carries."""
        crossed = {arc.link for arc in baseline.arcs()} if baseline else set()
        before = [self.symptoms[link] for link in crossed & self.symptoms.keys()]
        size = min([self.mtu, *(each.size for each in before if each.kind == "size")])
        barred = {PLAIN.dscp, *(dscp for each in before for dscp in each.dscp)}
        classes = [Traffic(dscp=dscp) for dscp in self.classes if dscp not in barred]
        return classes if isinstance(probe, Routed) else [Traffic(size=size), *classes]

    def one_way(self, arc: Arc) -> Direct | None:
        """The shortest probe that crosses an arc once, and otherwise only healthy links."""
        found = []
        for lane in self.plan.compiler.ring_of(arc.src.dpid).lanes:
            for start, hops in lane.segments(self.domain):
                arcs = lane.stretch(start, hops)
                if [a for a in arcs if a.link == arc.link or a.link not in self.healthy] == [arc]:
                    found.append(Direct(lane, start, hops))
        return min(found, key=lambda probe: probe.hops, default=None)

    @cached_property
    def around_lossy_links(self) -> list[Route]:
        """Routes over the healthy links that share a segment of the watch with a lossy link."""
        compiler = self.plan.compiler
        rings = dict.fromkeys(compiler.ring_of(link.src.dpid) for link in sorted(self.symptoms))
        routes = [Route(p) for ring in rings for lane in ring.lanes for p in self._clear(lane)]
        covered = {arc.link for route in routes for arc in route.probe.arcs()}
        routes = [each for each in routes if isinstance(each.probe, Bounce)]  # the rest is watched
        beyond = [
            each
            for ring in rings
            for lane in bouncing_lanes(self.plan, ring)
            for start, hops in lane.segments(self.domain)
            for each in self._beyond(Ray(lane, start, hops))
        ]
        for _, links, route in sorted(beyond, key=lambda each: each[0]):
            if not covered >= links:
                covered |= links
                routes.append(route)
        return routes

    def _clear(self, lane: Lane) -> Iterator[Direct | Bounce]:
        """Probes that go as far along a lane as healthy links allow."""
        first = length = 0
        for start, hops in lane.segments(self.domain):
            ray = Ray(lane, start, hops)
            stop = next((d for d in range(1, hops + 1) if ray.link(d) not in self.healthy), 0)
            if not stop:
                first, length = first if length else start, length + hops
                continue
            if length:
                yield Direct(lane, first, length)
            if stop > 1 and lane in bouncing_lanes(self.plan, lane.ring):
                yield ray.probe(stop - 1)
            length = 0
        if length:
            yield Direct(lane, first, length)

    def _beyond(self, ray: Ray) -> Iterator[tuple[int, set[Link], Route]]:
        """Each row of healthy links behind a lossy one, with the lossy crossings before it."""
        crossings = last = 0
        for depth in range(1, ray.length + 2):
            link = ray.link(depth) if depth <= ray.length else None
            if link in self.healthy:
                continue
            if crossings and depth - 1 > last:
                links = {ray.link(each) for each in range(last + 1, depth)}
                yield crossings, links, Route(ray.probe(depth - 1), ray.probe(last))
            if link not in self.symptoms:
                return
            crossings, last = crossings + 1, depth

    @cached_property
    def _clean_gauges(self) -> dict[Link, Gauge]:
        return gauges(self.plan, self.domain, self.healthy)

    @cached_property
    def _other_gauges(self) -> dict[Link, Gauge]:
        usable = self.healthy | self.symptoms.keys()
        routed = gauges(self.plan, self.domain, usable, max_vlan_tags(self.mtu) // 2)
        return routed | gauges(self.plan, self.domain, usable)
