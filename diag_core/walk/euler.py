"""Closed walks that cross given arcs a given number of times."""

from __future__ import annotations

from diag_core.walk.graph import Graph


def directed_rings(graph: Graph, crossings: list[int]) -> list[list[int]]:
    """One ring for each component, crossing each arc `crossings[arc]` times.

    As many crossings must enter each switch as leave it. This is Hierholzer's algorithm, in
    linear time; it turns straight back only where no other arc is left.
    """
    head = graph.head
    unused = [
        [arc for arc in reversed(arcs) for _ in range(crossings[arc])] for arcs in graph.leaving
    ]
    rings = []
    for arcs in unused:
        if not arcs:
            continue
        ring = []
        trail = [arcs.pop()]
        while trail:
            onward = unused[head[trail[-1]]]
            if onward:
                turns_back = len(onward) > 1 and onward[-1] == trail[-1] ^ 1
                trail.append(onward.pop(-2 if turns_back else -1))
            else:
                ring.append(trail.pop())
        rings.append(ring[::-1])
    return rings
