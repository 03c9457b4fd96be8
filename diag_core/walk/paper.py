"""The paper's own method: any postman tour, then its Algorithm 1."""

from __future__ import annotations

from collections.abc import Iterator

from diag_core.walk.graph import Graph, components
from diag_core.walk.postman import exact_doubling


def postman_rings(graph: Graph) -> list[list[int]]:
    """Step 1: a shortest closed walk over each component, with no thought for rules."""
    left = [1] * graph.link_count
    for part in components(graph):
        for link in part.bridges:
            left[link] = 2
        for block in part.blocks:
            for link in exact_doubling(block.graph).links:
                left[block.links[link]] = 2
    unused = [[arc for arc in arcs[::-1] for _ in range(left[arc >> 1])] for arcs in graph.leaving]
    rings = []
    for root in range(len(unused)):
        ring: list[int] = []
        trail: list[int] = []
        while trail or unused[root]:
            onward = unused[graph.head[trail[-1]] if trail else root]
            if not onward:
                ring.append(trail.pop())
            elif left[(arc := onward.pop()) >> 1]:
                left[arc >> 1] -= 1
                trail.append(arc)
        if ring:
            rings.append(ring[::-1])
    return rings


def reduce_rules(graph: Graph, ring: list[int]) -> list[int]:
    """Steps 2 to 8: for each link crossed both ways, reverse a part of the ring if that helps.

    The parts on the two sides of a bridge share no switch, so a bridge is tried to no effect.
    """
    pending = _two_way(ring)
    while pending:
        position = {arc: index for index, arc in enumerate(ring)}
        spans = (sorted((position[2 * link], position[2 * link + 1])) for link in pending)
        _, out, back = min((min(b - a, len(ring) - b + a), a, b) for a, b in spans)
        pending.remove(ring[out] >> 1)
        rules = len(set(ring))
        ring = next(
            (new for new in _stitches(graph, ring, out, back) if len(set(new)) < rules), ring
        )
        pending &= _two_way(ring)
    return ring


def _two_way(ring: list[int]) -> set[int]:
    arcs = set(ring)
    return {arc >> 1 for arc in arcs if arc ^ 1 in arcs}


def _stitches(graph: Graph, ring: list[int], out: int, back: int) -> Iterator[list[int]]:
    """Steps 4 to 6: the ring with the cycle between two visits to one switch reversed.

    One visit is between the positions `out` and `back` and the other is not.
    """
    turned = ring[out:] + ring[:out]
    back -= out
    visits: dict[int, list[int]] = {}
    for index in range(back, len(turned)):
        visits.setdefault(graph.head[turned[index]], []).append(index + 1)
    for start in range(1, back + 1):
        for end in visits.get(graph.head[turned[start - 1]], ()):
            yield turned[:start] + [arc ^ 1 for arc in reversed(turned[start:end])] + turned[end:]
