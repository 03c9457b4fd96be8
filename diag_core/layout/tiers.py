"""Recognises trees and Clos networks, such as leaf-spine and fat trees, and puts them in rows.

It goes by the links alone, whatever the dpids, and bears a few missing links and links within a
tier.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations
from statistics import fmean

import networkx as nx

from diag_core.layout.spread import WIDEST_GAP, WIDTH

Tiers = dict[int, int]  # the tier of each dpid; 0 is the top

_MAX_TIERS = 8
_MAX_CLOS_TIERS = 4
_MAX_LEAVES = 200  # a tree with more is clearer drawn round its root
_MAX_WITHIN_TIERS = 1 / 3  # of the links
_LEAST_JOINED_ABOVE = 0.9  # of the pairs of bottom switches
_BETWEEN_GROUPS = 0.6  # columns
_WIDEST_COLUMN = 180


def find_tiers(graph: nx.Graph) -> Tiers:
    """The tier of every switch, or nothing if the network is not tiered."""
    if max(degree for _, degree in graph.degree) < 3 and len(graph.edges) != len(graph):
        return {}  # lines
    tiers: Tiers = {}
    for dpids in nx.connected_components(graph):
        part = graph.subgraph(dpids).copy()
        core = nx.k_core(part, 2)
        found = _clos_tiers(core, part) if core else _tree_roots(part)
        if not found:
            return {}
        for parent, child in nx.bfs_edges(nx.compose(part, nx.star_graph([-1, *found])), -1):
            if child not in found:  # it hangs by one link
                found[child] = found[parent] + 1
        tiers |= found
    return tiers if max(tiers.values()) < _MAX_TIERS else {}


def _tree_roots(tree: nx.Graph) -> Tiers:
    if sum(degree == 1 for _, degree in tree.degree) > _MAX_LEAVES:
        return {}
    return dict.fromkeys(nx.center(tree, usebounds=len(tree) > 1), 0)


def _clos_tiers(core: nx.Graph, whole: nx.Graph) -> Tiers:
    for bottom in _possible_bottoms(core, whole):
        rows = list(nx.bfs_layers(core, bottom))[::-1]
        tiers = {dpid: tier for tier, row in enumerate(rows) for dpid in row}
        if 2 <= len(rows) <= _MAX_CLOS_TIERS and _is_clos(core, rows, tiers):
            return tiers
    return {}


def _possible_bottoms(core: nx.Graph, whole: nx.Graph) -> Iterator[list[int]]:
    """Leaves have the fewest neighbours. If spines have as few, leaves have more hanging on."""
    for most in sorted({degree for _, degree in core.degree}):
        yield [dpid for dpid, degree in core.degree if degree <= most]
    if nx.is_bipartite(core):
        sides = nx.bipartite.sets(core)
        yield sorted(max(sides, key=lambda side: (sum(map(whole.degree, side)), min(side))))


def _is_clos(core: nx.Graph, rows: list[list[int]], tiers: Tiers) -> bool:
    """Whether nearly any two bottom switches have two or more top switches in common above them."""
    within = sum(tiers[one] == tiers[other] for one, other in core.edges)
    if len(rows[0]) > len(rows[-1]) or within > _MAX_WITHIN_TIERS * len(core.edges):
        return False
    above = {dpid: {dpid} for dpid in rows[0]}
    for row in rows[1:]:
        for dpid in row:
            parents = (each for each in core[dpid] if tiers[each] < tiers[dpid])
            above[dpid] = set().union(*map(above.__getitem__, parents))
    shared = [len(above[one] & above[other]) for one, other in combinations(rows[-1], 2)]
    return (
        bool(shared)
        and fmean(count >= 1 for count in shared) >= _LEAST_JOINED_ABOVE
        and fmean(count >= 2 for count in shared) >= 1 / 2
    )


def place_tiers(graph: nx.Graph, tiers: Mapping[int, int]) -> tuple[dict[int, complex], float]:
    """The place of each switch, and the gap between them."""
    columns, width = _arrange(graph, set(graph), tiers)
    across = min(_WIDEST_COLUMN, WIDTH / width)
    down = max(across, across * width * min(0.35, 0.6 / max(tiers.values())))
    places = {dpid: complex(across * columns[dpid], down * tiers[dpid]) for dpid in graph}
    return places, min(WIDEST_GAP, across)


def _arrange(
    graph: nx.Graph, dpids: set[int], tiers: Mapping[int, int]
) -> tuple[dict[int, float], float]:
    """Each switch's column, and the width of all. Connected groups, such as pods, stay together."""
    columns: dict[int, float] = {}
    width = 0.0

    def first_parent(dpid: int) -> int:
        return min((each for each in graph[dpid] if tiers[each] < tiers[dpid]), default=-1)

    def order(group: set[int]) -> tuple[int, int]:
        head = min(group, key=lambda dpid: (tiers[dpid], dpid))
        return first_parent(head), head

    for group in sorted(nx.connected_components(graph.subgraph(dpids)), key=order):
        top = min(map(tiers.__getitem__, group))
        row = [dpid for dpid in group if tiers[dpid] == top]
        below, below_width = _arrange(graph, group.difference(row), tiers)
        # Over pods, switches stand in the order of what they serve. Over one row, of their dpids.
        pods = below if len({tiers[dpid] for dpid in below}) > 1 else {}
        middles = {d: fmean([pods[e] for e in graph[d] if e in pods] or [0]) for d in row}
        row.sort(key=lambda dpid: (first_parent(dpid), middles[dpid], dpid))
        span = max(len(row), below_width)
        if width and len(group) > 1:
            width += _BETWEEN_GROUPS
        columns |= {dpid: width + span * at / below_width for dpid, at in below.items()}
        columns |= {dpid: width + span * (n + 0.5) / len(row) for n, dpid in enumerate(row)}
        width += span
    return columns, width
