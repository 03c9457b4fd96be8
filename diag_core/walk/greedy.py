"""A doubling in near-linear time for graphs too large to match exactly, with a lower bound."""

from __future__ import annotations

from heapq import heapify, heappop, heappush

from diag_core.walk.graph import Graph
from diag_core.walk.postman import Doubling

_ROUNDS = 12


def greedy_doubling(graph: Graph) -> Doubling:
    """Links of a connected graph whose doubling makes every degree even: near pairs first.

    The bound gives each odd switch a radius, such that no two are closer than their radii add up
    to. Any pairing by paths is then at least as long as all the radii together.

    >>> greedy_doubling(Graph([(1, 2), (2, 3), (3, 4), (4, 1), (1, 3)]))
    Doubling(links={4}, bound=1)
    """
    odd = graph.odd_switches()
    if not odd:
        return Doubling(set(), 0)
    unpaired = set(odd)
    links, diameter = _pair_neighbours(graph, unpaired)
    for switch, distance in _nearest(graph, odd).items():
        if distance > 1:
            diameter[switch] = distance
    links ^= _pair_across_switches(graph, unpaired)
    for _ in range(_ROUNDS):
        if not (before := len(unpaired)):
            break
        links ^= _pair_across_borders(graph, unpaired)
        if 10 * len(unpaired) > 9 * before:
            break  # the regions touch only a few hubs, as in a fat tree, so a tree does as well
    links ^= _pair_along_tree(graph, unpaired)
    return Doubling(links, (sum(diameter.values()) + 1) // 2)


def _pair_neighbours(graph: Graph, unpaired: set[int]) -> tuple[set[int], dict[int, int]]:
    """Pair odd neighbours, those with the least choice first (Karp and Sipser, 1981).

    Also returns twice each radius. Until the first free choice, a switch with at most one
    possible partner takes the radius 1 and that partner 0; all the others take a half.
    """
    head = graph.head
    partners = {
        switch: {head[arc]: arc >> 1 for arc in graph.leaving[switch] if head[arc] in unpaired}
        for switch in sorted(unpaired)
    }
    diameter = dict.fromkeys(partners, 1)
    queue = [(len(others), switch) for switch, others in partners.items()]
    heapify(queue)
    links = set()
    forced = True
    while queue:
        choice, switch = heappop(queue)
        if switch not in unpaired:
            continue
        forced = forced and choice <= 1
        if forced:
            diameter[switch] = 2
        if not partners[switch]:
            continue
        partner = min(partners[switch], key=lambda other: len(partners[other]))
        if forced:
            diameter[partner] = 0
        links.add(partners[switch][partner])
        unpaired -= {switch, partner}
        for gone in switch, partner:
            for other in partners[gone]:
                if other in unpaired:
                    del partners[other][gone]
                    heappush(queue, (len(partners[other]), other))
    return links, diameter


def _pair_across_switches(graph: Graph, unpaired: set[int]) -> set[int]:
    """Pair switches that have a neighbour in common."""
    head = graph.head
    links: set[int] = set()
    for arcs in graph.leaving:
        near = list({head[arc]: arc for arc in arcs if head[arc] in unpaired}.values())
        for arc in near[len(near) % 2 :]:
            unpaired.remove(head[arc])
            links ^= {arc >> 1}
    return links


def _pair_across_borders(graph: Graph, unpaired: set[int]) -> set[int]:
    """Give each unpaired switch the region nearest to it, and pair regions that touch."""
    entry = graph.spread(sorted(unpaired))
    links: set[int] = set()
    for _, link, one, other in sorted(_borders(graph, entry)):
        if one in unpaired and other in unpaired:
            unpaired -= {one, other}
            links ^= {link}
            for end in graph.head[2 * link : 2 * link + 2]:
                links.symmetric_difference_update(graph.way_back(entry, end))
    return links


def _pair_along_tree(graph: Graph, unpaired: set[int]) -> set[int]:
    """Pair all that are left, by moving each toward the root of a spanning tree."""
    links = set()
    for switch, arc in reversed(graph.spread(sorted(unpaired)[:1]).items()):
        if switch in unpaired:
            links.add(arc >> 1)
            unpaired ^= {switch, graph.head[arc ^ 1]}
    return links


def _nearest(graph: Graph, sources: list[int]) -> dict[int, int]:
    """The distance from each source to the nearest other."""
    nearest = dict.fromkeys(sources, graph.link_count)
    for distance, _, one, other in _borders(graph, graph.spread(sources)):
        nearest[one] = min(nearest[one], distance)
        nearest[other] = min(nearest[other], distance)
    return nearest


def _borders(graph: Graph, entry: dict[int, int]) -> list[tuple[int, int, int, int]]:
    """Each link between two regions of a spread, as (path length, link, source, source)."""
    head = graph.head
    depth = graph.depths(entry)
    source = list(range(len(depth)))
    for switch, arc in entry.items():
        if arc >= 0:
            source[switch] = source[head[arc ^ 1]]
    return [
        (depth[one] + 1 + depth[other], link, source[one], source[other])
        for link, (one, other) in enumerate(zip(head[::2], head[1::2], strict=True))
        if source[one] != source[other]
    ]
