"""The fewest links that a closed walk must cross twice: the Chinese postman problem."""

from __future__ import annotations

from random import Random

from diag_core.walk.graph import Graph

_TIE_BITS = 64
_HOP = 1 << (_TIE_BITS + 20)  # outweighs the tie-breakers of a million pairs


def exact_doubling(graph: Graph) -> set[int]:
    """The fewest links of a connected graph whose doubling makes every degree even.

    They are the shortest paths of a least-weight perfect matching of the T odd switches
    (Edmonds and Johnson, 1973), found in O(T·|E| + T³).

    >>> exact_doubling(Graph([(1, 2), (2, 3), (3, 4), (4, 1), (1, 3)]))
    {4}
    """
    odd = graph.odd_switches()
    doubled: set[int] = set()
    for one, other in _match(graph, odd):
        doubled.symmetric_difference_update(graph.way_back(graph.spread([odd[one]]), odd[other]))
    return doubled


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
