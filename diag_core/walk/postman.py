"""The fewest links that a closed walk must cross twice: the Chinese postman problem."""

from __future__ import annotations

from random import Random
from typing import NamedTuple

from diag_core.walk.graph import Graph

_TIE_BITS = 64
_HOP = 1 << (_TIE_BITS + 20)  # outweighs the tie-breakers of a million pairs


class Doubling(NamedTuple):
    """Links to cross twice, and how many such links any closed walk needs at least."""

    links: set[int]
    bound: int


def exact_steps(graph: Graph) -> int:
    """About how much work `exact_doubling` is, in arcs looked at."""
    odd = len(graph.odd_switches())
    return odd * len(graph.head) + odd**3 // 12


def exact_doubling(graph: Graph) -> Doubling:
    """The fewest links of a connected graph whose doubling makes every degree even.

    They are the shortest paths of a least-weight perfect matching of the T odd switches
    (Edmonds and Johnson, 1973), found in O(T·|E| + T³).

    >>> exact_doubling(Graph([(1, 2), (2, 3), (3, 4), (4, 1), (1, 3)]))
    Doubling(links={4}, bound=1)
    """
    odd = graph.odd_switches()
    doubled: set[int] = set()
    for one, other in _match(graph, odd):
        doubled.symmetric_difference_update(graph.way_back(graph.spread([odd[one]]), odd[other]))
    return Doubling(doubled, len(doubled))


def _match(graph: Graph, odd: list[int]) -> list[tuple[int, int]]:
    if len(odd) <= 2:
        return [(0, 1)] if odd else []
    import rustworkx

    # Seeded low bits leave one best matching, so the library's way with ties cannot show.
    rng = Random(0)
    pairs: rustworkx.PyGraph[int, int] = rustworkx.PyGraph()
    pairs.add_nodes_from(odd)
    for one, switch in enumerate(odd[:-1]):
        depth = graph.depths(graph.spread([switch]))
        for other in range(one + 1, len(odd)):
            nearness = len(depth) - depth[odd[other]]
            pairs.add_edge(one, other, nearness * _HOP + rng.getrandbits(_TIE_BITS))
    matching = rustworkx.max_weight_matching(pairs, max_cardinality=True, weight_fn=int)
    return [(min(pair), max(pair)) for pair in matching]
