"""A closed walk as a flow, and the changes that keep it one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from diag_core.walk.graph import Graph


class Flow:
    """How often a walk crosses each link of a connected graph, and which way.

    `amount[arc]` is `-amount[arc ^ 1]`, and the amounts that leave a switch sum to 0. A link with
    the amount 0 is *two-way*: it is crossed once in each direction and takes two rules. Any other
    is crossed in one direction and takes one. Link `i` counts as `weight[i]` links.
    """

    def __init__(self, graph: Graph, weight: list[int], doubled: set[int]) -> None:
        """Cross the `doubled` links both ways and the rest, even at every switch, once."""
        self.graph = graph
        self.weight = weight
        self.two_way = sum(weight[link] for link in doubled)
        self.length = sum(weight) + self.two_way
        self.amount = [0] * len(graph.head)
        unused = [iter(arcs) for arcs in graph.leaving]
        for start in range(len(unused)):
            switch = start
            while (arc := next(unused[switch], -1)) >= 0:
                if not self.amount[arc] and arc >> 1 not in doubled:
                    self.amount[arc], self.amount[arc ^ 1] = 1, -1
                    switch = graph.head[arc]

    def push(self, cycle: Iterable[int], extra: int) -> None:
        """Add `extra` to the amount on each arc of a cycle."""
        amount = self.amount
        for arc in cycle:
            old, weight = amount[arc], self.weight[arc >> 1]
            amount[arc] = new = old + extra
            amount[arc ^ 1] = -new
            self.length += weight * ((abs(new) or 2) - (abs(old) or 2))
            self.two_way += weight * ((new == 0) - (old == 0))

    def drop_repeated_cycles(self) -> None:
        """Go round each cycle of repeated arcs once less, until none is left."""
        amount = self.amount
        for cycle in self._cycles(self.graph.leaving, lambda arc: amount[arc] > 1):
            self.push(cycle, 1 - min(amount[arc] for arc in cycle))

    def sweep(self) -> None:
        """Make two-way links one-way at no cost in length, in one linear pass.

        Adding 2 round a cycle of two-way links and of once-crossed links taken backward repeats
        the former and turns the latter round.
        """
        amount = self.amount
        usable = [-1 <= value <= 0 for value in amount]
        order = [sorted(arcs, key=lambda arc: amount[arc] != 0) for arcs in self.graph.leaving]
        for cycle in self._cycles(order, usable.__getitem__):
            self.push(cycle, 2)
            for arc in cycle:
                usable[arc] = usable[arc ^ 1] = False

    def _cycles(self, order: list[list[int]], usable: Callable[[int], bool]) -> Iterator[list[int]]:
        """Cycles of usable arcs, depth first. The caller must make an arc of each unusable."""
        head = self.graph.head
        untried = [arcs[::-1] for arcs in order]
        for root in range(len(order)):
            path: list[int] = []
            place = {root: 0}
            while path or untried[root]:
                switch = head[path[-1]] if path else root
                arcs = untried[switch]
                if not arcs:
                    del place[switch]
                    untried[head[path.pop() ^ 1]].pop()
                    continue
                arc = arcs[-1]
                if not usable(arc) or (path and arc == path[-1] ^ 1):
                    arcs.pop()
                elif head[arc] in place:
                    start = place[head[arc]]
                    yield [*path[start:], arc]
                    while len(path) > start:
                        del place[head[path.pop()]]
                else:
                    path.append(arc)
                    place[head[arc]] = len(path)
