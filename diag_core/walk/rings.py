"""From a topology to its rings."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from diag_core.errors import PlanError
from diag_core.topology import Arc, Topology
from diag_core.walk.euler import directed_rings
from diag_core.walk.graph import Graph
from diag_core.walk.paper import postman_rings, reduce_rules
from diag_core.walk.symmetric import symmetric_crossings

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
    """Rings that cross every link, or in asymmetric mode every arc exactly once.

    `shortest` looks for the fewest distinct arcs among the shortest rings; `fewest-rules` lets a
    ring grow to 1.3 times the shortest to save more. The work is bounded in steps and the result
    depends on the links alone. In every ring the repeated arcs form no directed cycle, and the
    reverse of a repeated arc does not occur.

    >>> from diag_core.topology import number_ports
    >>> kite = Topology.build(number_ports([(1, 2), (2, 3), (3, 4), (4, 1), (1, 3)]))
    >>> (ring,) = find_walks(kite).rings
    >>> len(ring), len(set(ring))
    (6, 5)
    """
    if mode not in MODES:
        raise PlanError(f"the mode must be {' or '.join(MODES)}, not {mode!r}")
    if goal not in GOALS:
        raise PlanError(f"the walk must be {' or '.join(GOALS)}, not {goal!r}")
    graph = Graph.of(topology)
    if mode == "asymmetric":
        crossings, bound = [1] * len(graph.head), len(graph.head)
    else:
        crossings, bound = symmetric_crossings(graph, fewest_rules=goal == "fewest-rules")
    return _walks(topology, directed_rings(graph, crossings), bound)


def paper_walks(topology: Topology) -> Walks:
    """Postman tours improved by the paper's Algorithm 1: a baseline, for small networks only."""
    graph = Graph.of(topology)
    rings = [reduce_rules(graph, ring) for ring in postman_rings(graph)]
    return _walks(topology, rings, sum(map(len, rings)))


def _walks(topology: Topology, rings: list[list[int]], bound: int) -> Walks:
    ends = [end for link in topology.links for end in link]
    arcs = (tuple(Arc(ends[arc], ends[arc ^ 1]) for arc in ring) for ring in rings)
    return Walks(tuple(arcs), bound)
