"""A topology as lists of small integers, and its bridges and blocks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from diag_core.topology import Link, Topology


class Graph:
    """Switches and links numbered from 0, in the order in which the links name them.

    Link `i` has the arcs `2 * i` and `2 * i + 1`, so `arc ^ 1` is an arc's reverse, `arc >> 1`
    its link and `head[arc ^ 1]` the switch that it leaves.

    >>> graph = Graph([(7, 8), (8, 9)])
    >>> graph.head, graph.leaving
    ([1, 0, 2, 1], [[0], [1, 2], [3]])
    """

    def __init__(self, pairs: Iterable[tuple[int, int]]) -> None:
        number: dict[int, int] = {}
        self.head: list[int] = []
        for one, other in pairs:
            tail = number.setdefault(one, len(number))
            self.head += number.setdefault(other, len(number)), tail
        self.leaving: list[list[int]] = [[] for _ in number]
        for arc in range(len(self.head)):
            self.leaving[self.head[arc ^ 1]].append(arc)
        self.link_count = len(self.head) // 2

    @staticmethod
    def of(topology: Topology) -> Graph:
        """Link `i` is `topology.links[i]`, and its arcs are in the order of `Link.arcs`."""
        return Graph((link.src.dpid, link.dst.dpid) for link in topology.links)

    def odd_switches(self) -> list[int]:
        return [switch for switch, arcs in enumerate(self.leaving) if len(arcs) % 2]

    def spread(self, sources: Iterable[int]) -> dict[int, int]:
        """The arc by which a breadth-first search reaches each switch, nearest first.

        A source has -1.
        """
        head, leaving = self.head, self.leaving
        entry = dict.fromkeys(sources, -1)
        queue = list(entry)
        for switch in queue:
            for arc in leaving[switch]:
                if head[arc] not in entry:
                    entry[head[arc]] = arc
                    queue.append(head[arc])
        return entry

    def depths(self, entry: dict[int, int]) -> list[int]:
        """Each switch's distance from the nearest source of a `spread`."""
        head = self.head
        depth = [0] * len(self.leaving)
        for switch, arc in entry.items():
            if arc >= 0:
                depth[switch] = depth[head[arc ^ 1]] + 1
        return depth

    def way_back(self, entry: dict[int, int], switch: int) -> Iterator[int]:
        """The links from a switch to the nearest source of a `spread`."""
        while (arc := entry[switch]) >= 0:
            yield arc >> 1
            switch = self.head[arc ^ 1]


class Block(NamedTuple):
    """A part that stays connected when all bridges are gone. Its link `i` is `links[i]`."""

    graph: Graph
    links: list[int]


class Component(NamedTuple):
    """A connected part of a network."""

    bridges: list[int]
    blocks: list[Block]


def components(graph: Graph) -> list[Component]:
    """Split a graph into components, and those into bridges and blocks, in linear time."""
    label, roots = _label_blocks(graph)
    found = {root: Component([], []) for root in roots}
    inside: dict[int, list[int]] = {}
    head = graph.head
    for link in range(graph.link_count):
        one, other = label[head[2 * link]], label[head[2 * link + 1]]
        if one == other:
            inside.setdefault(one, []).append(link)
        else:
            found[roots[one]].bridges.append(link)
    for top, links in inside.items():
        block = Graph((head[2 * link + 1], head[2 * link]) for link in links)
        found[roots[top]].blocks.append(Block(block, links))
    return list(found.values())


def bridges(topology: Topology) -> frozenset[Link]:
    """The links whose loss would split a component; a parallel link is never one.

    Linear time, by Tarjan's low points.
    """
    graph = Graph.of(topology)
    label, _ = _label_blocks(graph)
    return frozenset(
        link
        for index, link in enumerate(topology.links)
        if label[graph.head[2 * index]] != label[graph.head[2 * index + 1]]
    )


def _label_blocks(graph: Graph) -> tuple[list[int], list[int]]:
    """For each switch, the first-visited switch of its block, and that of its component."""
    head, leaving = graph.head, graph.leaving
    rank = [0] * len(leaving)
    low, label, roots = rank[:], rank[:], rank[:]
    visited = 0
    for root in range(len(leaving)):
        if rank[root]:
            continue
        rank[root] = low[root] = visited = visited + 1
        unlabelled = [root]
        path = [(root, -1, iter(leaving[root]))]
        while path:
            switch, back, arcs = path[-1]
            for arc in arcs:
                ahead = head[arc]
                if not rank[ahead]:
                    rank[ahead] = low[ahead] = visited = visited + 1
                    unlabelled.append(ahead)
                    path.append((ahead, arc ^ 1, iter(leaving[ahead])))
                    break
                if arc != back and rank[ahead] < low[switch]:
                    low[switch] = rank[ahead]
            else:
                path.pop()
                if low[switch] < rank[switch]:
                    low[head[back]] = min(low[head[back]], low[switch])
                    continue
                while unlabelled and rank[unlabelled[-1]] >= rank[switch]:
                    member = unlabelled.pop()
                    label[member], roots[member] = switch, root
    return label, roots
