"""From nodes and edges that may lack dpids and ports to a topology.

Nothing here depends on the order in which a file lists its nodes or edges.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

from diag_core.errors import TopologyError
from diag_core.formats.cables import Cable, assemble
from diag_core.formats.dpids import find_dpids
from diag_core.formats.hosts import find_hosts, hosts_left_out
from diag_core.formats.opposites import merge_opposites
from diag_core.formats.parts import Edge, Node
from diag_core.topology.model import MAX_LINKS, TOO_MANY_LINKS, Port, Switch, Topology, number_ports
from diag_core.topology.values import looks_like_dpid, parse_dpid, show, show_some

_TELLING = re.compile("port|if|int|dp|path|mac", re.I)  # such ignored names are shown first


@dataclass
class Graph:
    """What a reader has found in a file."""

    nodes: dict[str, Node] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)
    places: dict[str, dict[str, tuple[float, float]]] = field(default_factory=dict)  # unit, node
    warnings: list[str] = field(default_factory=list)
    ignored_on_nodes: set[str] = field(default_factory=set)  # attributes of those with no dpid
    ignored_on_edges: set[str] = field(default_factory=set)  # and of those with no ports
    with_eth0: set[str] = field(default_factory=set)  # names; in Mininet only a host has a port 0
    _pairs: set[tuple[str, str]] = field(default_factory=set)

    def add_node(self, node: Node) -> None:
        first = self.nodes.setdefault(node.id, node)
        if first is not node:
            raise TopologyError(
                f"{node.where}: the node id {show(node.id)} is already used at {first.where}"
            )

    def add_edge(self, edge: Edge) -> None:
        self.edges.append(edge)
        if edge.src != edge.dst:
            self._pairs.add((min(edge.src, edge.dst), max(edge.src, edge.dst)))
        if len(self._pairs) > MAX_LINKS:
            raise TopologyError(TOO_MANY_LINKS)

    def to_topology(self) -> Topology:
        nodes, edges = self._without_hosts()
        linked = {end for edge in edges for end in (edge.src, edge.dst)}
        dpids, guesses = find_dpids(nodes, linked, _ignored(self.ignored_on_nodes))
        given, bare = [], []
        for edge in self._cables(edges, dpids):
            src, dst = dpids[edge.src], dpids[edge.dst]
            if edge.ports and edge.ports[1]:
                given.append(Cable(edge.where, Port(src, edge.ports[0]), Port(dst, edge.ports[1])))
            elif src == dst:
                self.warnings.append(
                    f"{edge.where}: the link joins {show(edge.src)} to itself and is left out"
                )
            else:
                bare.append((src, dst))
        if len(bare) > MAX_LINKS:
            raise TopologyError(TOO_MANY_LINKS)
        if bare:
            which = f"{len(bare)} of the links" if given else "every link"
            guesses.append(f"ports are assigned to {which}{_ignored(self.ignored_on_edges)}")
        # Degrees and pixels cannot share a drawing: use whichever places more of the switches.
        places = max([{}, *(self.places[unit] for unit in sorted(self.places))], key=len)
        switches = [
            Switch(dpids[n.id], n.name, *places.get(n.id, ())) for n in nodes if n.id in dpids
        ]
        return assemble(given + _on_free_ports(bare, given), switches, guesses + self.warnings)

    def _without_hosts(self) -> tuple[list[Node], list[Edge]]:
        hosts = find_hosts(self.nodes, self.edges, self.with_eth0)
        edges, host_links = [], set()
        for edge in self.edges:
            for end in (edge.src, edge.dst):
                if end not in self.nodes:
                    raise TopologyError(f"{edge.where}: there is no node with the id {show(end)}")
            if edge.src in hosts or edge.dst in hosts:
                host_links.add(frozenset((edge.src, edge.dst)))
            elif edge.fault:
                raise TopologyError(edge.fault)
            else:
                edges.append(edge)
        self.warnings += hosts_left_out(len(host_links), [self.nodes[h].label for h in hosts])
        return [node for node in self.nodes.values() if node.id not in hosts], edges

    def _cables(self, edges: list[Edge], dpids: dict[str, int]) -> list[Edge]:
        crossing = [self._oriented(edge, dpids) for edge in edges if edge.src != edge.dst]
        merged, warnings = merge_opposites(crossing)
        self.warnings += warnings
        return merged + [edge for edge in edges if edge.src == edge.dst]

    def _oriented(self, edge: Edge, dpids: dict[str, int]) -> Edge:
        """NetworkX may swap an edge's ends as it writes; attributes such as node1 stay true."""
        if not edge.has_ports or edge.owners == (None, None):
            return edge
        numbers = [_dpid_or_text(owner) for owner in edge.owners]
        src, dst = self.nodes[edge.src], self.nodes[edge.dst]
        for owners, ends in (
            (edge.owners, (src.label, dst.label)),
            (numbers, (dpids[src.id], dpids[dst.id])),
            (edge.owners, (src.id, dst.id)),
        ):
            if all(owner in (None, end) for owner, end in zip(owners, ends, strict=True)):
                return edge
            if all(owner in (None, end) for owner, end in zip(owners, ends[::-1], strict=True)):
                return edge._replace(src=edge.dst, dst=edge.src)
        self.warnings.append(
            f"{edge.where}: ignored: {show_some([owner for owner in edge.owners if owner])}, "
            "not the ends of this edge; its first port is taken to be at its source"
        )
        return edge


def _dpid_or_text(owner: str | None) -> int | str | None:
    try:
        return parse_dpid(owner) if owner and looks_like_dpid(owner) else owner
    except TopologyError:
        return owner


def _ignored(names: set[str]) -> str:
    ordered = sorted(names, key=lambda name: (not _TELLING.search(name), name))
    return f"; ignored: {show_some(ordered)}" if names else ""


def _on_free_ports(pairs: list[tuple[int, int]], given: list[Cable]) -> list[Cable]:
    """`number_ports`, stepping over the ports that the file has given out."""
    taken = {end for cable in given for end in (cable.src, cable.dst)}

    def free_ports(dpid: int) -> Iterator[Port]:
        return (end for port in count(1) if (end := Port(dpid, port)) not in taken)

    free = {dpid: free_ports(dpid) for dpid in {dpid for pair in pairs for dpid in pair}}
    return [Cable("", next(free[a.dpid]), next(free[b.dpid])) for a, b in number_ports(pairs)]
