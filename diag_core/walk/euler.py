"""Closed walks that cross given arcs or links a given number of times."""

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


def orient(graph: Graph, doubled: set[int]) -> list[int]:
    """A flow of 1 one way or the other on each link but the doubled, conserved at each switch.

    `flow[arc]` is `-flow[arc ^ 1]`. Each switch must have an even number of such links.
    """
    head = graph.head
    flow = [0] * len(head)
    unused = [iter(arcs) for arcs in graph.leaving]
    for start in range(len(unused)):
        switch = start
        while (arc := next(unused[switch], -1)) >= 0:
            if not flow[arc] and arc >> 1 not in doubled:
                flow[arc], flow[arc ^ 1] = 1, -1
                switch = head[arc]
    return flow
