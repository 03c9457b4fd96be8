"""A block with each run of links through two-link switches taken as one link."""

from __future__ import annotations

from diag_core.walk.graph import Graph


class Chains:
    """A closed walk sends the same flow over every link of a chain, so a search needs only one.

    Link `i` of `graph` stands for the arcs `arcs[i]` of the block, in the direction of its arc
    `2 * i`. A block that is one cycle is one chain, from switch 0 to itself.

    >>> Chains(Graph([(1, 2), (2, 3), (3, 4), (4, 1), (1, 3)])).arcs
    [[0, 2], [7, 5], [8]]
    """

    def __init__(self, block: Graph) -> None:
        head, leaving = block.head, block.leaving
        self.arcs: list[list[int]] = []
        taken = [False] * len(head)
        ends = [switch for switch, arcs in enumerate(leaving) if len(arcs) != 2] or [0]
        is_end = set(ends)
        for switch in ends:
            for arc in leaving[switch]:
                if taken[arc]:
                    continue
                chain = [arc]
                while head[arc] not in is_end:
                    onward = leaving[head[arc]]
                    arc = onward[onward[0] == arc ^ 1]
                    chain.append(arc)
                taken[arc ^ 1] = True
                self.arcs.append(chain)
        self.graph = Graph((head[chain[0] ^ 1], head[chain[-1]]) for chain in self.arcs)
