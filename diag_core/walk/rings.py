"""From a topology to its rings."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from diag_core.topology import Arc, Topology
from diag_core.walk.euler import directed_rings, orient
from diag_core.walk.graph import Graph, components
from diag_core.walk.postman import exact_doubling

Mode = Literal["symmetric", "asymmetric"]
Goal = Literal["shortest", "fewest-rules"]
MODES: tuple[Mode, ...] = ("symmetric", "asymmetric")
GOALS: tuple[Goal, ...] = ("shortest", "fewest-rules")


@dataclass(frozen=True)
class Walks:
    """One closed walk for each component with links, and a lower bound on their summed length."""

    rings: tuple[tuple[Arc, ...], ...]
    length_bound: int


def find_walks(topology: Topology, mode: Mode = "symmetric", goal: Goal = "shortest") -> Walks:
    graph = Graph.of(topology)
    crossings = [1] * len(graph.head)
    if mode == "symmetric":
        for component in components(graph):
            for block in component.blocks:
                flow = orient(block.graph, exact_doubling(block.graph))
                for arc, amount in enumerate(flow):
                    if amount:
                        crossings[2 * block.links[arc >> 1] + (arc & 1)] = max(amount, 0)
    arcs = [arc for link in topology.links for arc in link.arcs]
    rings = tuple(tuple(arcs[arc] for arc in ring) for ring in directed_rings(graph, crossings))
    return Walks(rings, sum(crossings))
