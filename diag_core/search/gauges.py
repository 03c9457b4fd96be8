"""A link's *gauge*: an out-and-back probe that turns round just beyond it.

Its *baseline*, `one_link_short`, differs only in that it does not cross the link. So what the two
share, a lossy link on the way included, cancels out of a comparison.
"""

from __future__ import annotations

from collections.abc import Container

from diag_core.plan import Plan
from diag_core.probe import Bounce, Routed
from diag_core.ring import Lane, Ring
from diag_core.search.ray import Ray
from diag_core.search.source_routing import Tree
from diag_core.search.watch import laps
from diag_core.topology import Link

Gauge = Bounce | Routed


def bouncing_lanes(plan: Plan, ring: Ring) -> tuple[Lane, ...]:
    return ring.lanes if plan.options.both_directions else (ring.forward,)


def gauges(
    plan: Plan, domain: frozenset[int], usable: Container[Link], max_hops: int = 0
) -> dict[Link, Gauge]:
    """Each link's shortest gauge over usable links. Source routes go up to `max_hops` out."""
    found: dict[Link, Gauge] = {}
    if plan.options.exhaustive and max_hops:
        tree = Tree(plan.topology, domain, max_hops)
        tree.grow(usable.__contains__)
        found |= {link: tree.out_and_back(arc) for link, arc in tree.approaches().items()}
    for ring in laps(plan, domain):
        for lane in bouncing_lanes(plan, ring):
            for start, length in lane.segments(domain):
                ray = Ray(lane, start, length)
                for depth in range(1, length + 1):
                    link = ray.link(depth)
                    if link not in found or 2 * depth < found[link].hops:
                        found[link] = ray.probe(depth)
                    if link not in usable:
                        break
    return found
