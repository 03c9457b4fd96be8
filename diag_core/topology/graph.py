"""Nodes and edges that may lack dpids and ports, and how they get them.

Nothing here depends on the order in which a file lists its nodes or edges.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from diag_core.errors import TopologyError
from diag_core.topology.cables import Cable, assemble
from diag_core.topology.model import MAX_DPID, Port, Switch, Topology, number_ports
from diag_core.topology.values import show

_SWITCH_NAME = re.compile(r"[sS]0*([1-9][0-9]{0,19})")
_NUMBER = re.compile(r"[sS]?0*([1-9][0-9]{0,19})")


class Node(NamedTuple):
    where: str
    id: str
    dpid: int | None = None
    name: str | None = None


class Edge(NamedTuple):
    where: str
    src: str
    dst: str
    ports: tuple[int, int] | None = None
    directed: bool = False


@dataclass
class Graph:
    """What a reader has found in a file."""

    nodes: dict[str, Node] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)
    places: dict[str, dict[str, tuple[float, float]]] = field(default_factory=dict)  # unit, node
    warnings: list[str] = field(default_factory=list)

    def add_node(self, node: Node) -> None:
        first = self.nodes.setdefault(node.id, node)
        if first is not node:
            raise TopologyError(
                f"{node.where}: the node id {show(node.id)} is already used at {first.where}"
            )

    def to_topology(self) -> Topology:
        dpids = self._dpids()
        given, bare = [], []
        for edge in self._cables():
            src, dst = dpids[edge.src], dpids[edge.dst]
            if edge.ports:
                given.append(Cable(edge.where, Port(src, edge.ports[0]), Port(dst, edge.ports[1])))
            elif src == dst:
                self.warnings.append(
                    f"{edge.where}: the link joins {show(edge.src)} to itself and is left out"
                )
            else:
                bare.append((src, dst))
        if given and bare:
            self.warnings.append(f"{len(bare)} of the links name no ports and take free ones")
        # Degrees and pixels cannot share a drawing: use whichever places more of the switches.
        places = max([{}, *(self.places[unit] for unit in sorted(self.places))], key=len)
        switches = [Switch(dpids[n.id], n.name, *places.get(n.id, ())) for n in self.nodes.values()]
        return assemble(given + _on_free_ports(bare, given), switches, self.warnings)

    def _cables(self) -> list[Edge]:
        """The edges; but half of them, if they are directed and each has its opposite."""
        for edge in self.edges:
            for end in (edge.src, edge.dst):
                if end not in self.nodes:
                    raise TopologyError(f"{edge.where}: there is no node with the id {show(end)}")
        crossing = [edge for edge in self.edges if edge.src != edge.dst]
        forward = Counter((e.src, e.dst, e.ports) for e in crossing)
        backward = Counter((e.dst, e.src, e.ports and e.ports[::-1]) for e in crossing)
        if not crossing or forward != backward:
            return self.edges
        if all(edge.directed for edge in crossing):
            self.warnings.append("every edge has its opposite; each pair is read as one link")
            return [edge for edge in self.edges if edge.src <= edge.dst]
        self.warnings.append(
            "every link is also listed the other way round; each entry is read as its own cable"
        )
        return self.edges

    def _dpids(self) -> dict[str, int]:
        owners: dict[int, Node] = {}
        for node in self.nodes.values():
            if node.dpid is not None and owners.setdefault(node.dpid, node) is not node:
                first = owners[node.dpid]
                raise TopologyError(
                    f"{node.where}: {show(node.id)} has the dpid {node.dpid}, "
                    f"and so has {show(first.id)} at {first.where}"
                )
        rest = {node.id: node.name or "" for node in self.nodes.values() if node.dpid is None}
        if owners and rest:
            self.warnings.append(f"{len(rest)} of the switches name no dpid and are given one")
        return {node.id: dpid for dpid, node in owners.items()} | _assign(rest, set(owners))


def _assign(names: Mapping[str, str], taken: set[int]) -> dict[str, int]:
    """Dpids by node id: the numbers that all nodes carry, or else free ones in natural order."""
    ids = {node: node for node in names}
    for labels, pattern in ((names, _SWITCH_NAME), (ids, _NUMBER), (names, _NUMBER)):
        kept = {node: int(m[1]) for node, text in labels.items() if (m := pattern.fullmatch(text))}
        if len({n for n in kept.values() if n <= MAX_DPID} - taken) == len(names):
            return kept
    free = (dpid for dpid in count(1) if dpid not in taken)
    return dict(zip(sorted(names, key=_natural), free, strict=False))


def _natural(text: str) -> tuple[list[tuple[int, str]], str]:
    """A sort key that puts n2 before n10. Digits compare by length first, however many."""
    parts = re.split(r"([0-9]+)", text)
    key = [(len(p.lstrip("0")), p.lstrip("0")) if i % 2 else (0, p) for i, p in enumerate(parts)]
    return key, text


def _on_free_ports(pairs: list[tuple[int, int]], given: list[Cable]) -> list[Cable]:
    """`number_ports`, stepping over the ports that the file has given out."""
    taken = {end for cable in given for end in (cable.src, cable.dst)}

    def free_ports(dpid: int) -> Iterator[Port]:
        return (end for port in count(1) if (end := Port(dpid, port)) not in taken)

    free = {dpid: free_ports(dpid) for dpid in {dpid for pair in pairs for dpid in pair}}
    return [Cable("", next(free[a.dpid]), next(free[b.dpid])) for a, b in number_ports(pairs)]
