"""A file may list a cable once, or once from each end. Make it one edge either way."""

from __future__ import annotations

from collections import Counter

from diag_core.errors import TopologyError
from diag_core.formats.parts import Edge
from diag_core.topology.values import show


def merge_opposites(edges: list[Edge]) -> tuple[list[Edge], list[str]]:
    """An edge for each cable, with both its ports or none; and warnings. No edge is a loop."""
    ported = [edge for edge in edges if edge.has_ports]
    joined, unmatched = _join_halves([e for e in edges if e.ports and not e.has_ports])
    bare = [edge for edge in edges if not edge.ports] + unmatched
    pairs, single = _pair(ported)  # opposite edges on the same ports cannot be two cables
    bare_pairs, bare_single = _pair(bare)
    pairs += joined
    warnings = []
    is_two_way = 2 * (len(pairs) + len(bare_pairs)) > len(single) + len(bare_single)
    is_directed = all(edge.directed for edge in bare)
    if bare_pairs and is_directed and is_two_way:
        pairs, single = pairs + bare_pairs, single + bare_single
        warnings.append("an edge and its opposite are read as one link")
    else:
        single += bare
        if bare_pairs and (is_directed or not bare_single):
            warnings.append(
                f"{bare_pairs[0].where}: the opposite of this link is listed too; "
                "each entry is read as its own cable"
            )
    if pairs and is_two_way:
        warnings += [
            f"{edge.where}: the link from {show(edge.src)} to {show(edge.dst)} has no opposite; "
            "it is kept"
            for edge in single
        ]
    return pairs + single, warnings


def _pair(edges: list[Edge]) -> tuple[list[Edge], list[Edge]]:
    """One edge of each opposite pair, and the edges that have no opposite."""
    opposites: Counter[object] = Counter((e.dst, e.src, e.ports and e.ports[::-1]) for e in edges)
    pairs, single = [], []
    for edge in edges:
        key = edge.src, edge.dst, edge.ports
        if not opposites.get(key):
            single.append(edge)
            continue
        opposites[key] -= 1
        if edge.src < edge.dst:
            pairs.append(edge)
    return pairs, single


def _join_halves(edges: list[Edge]) -> tuple[list[Edge], list[Edge]]:
    """Edges that know only the port that they leave by: joined, or else without that port."""
    ports: dict[tuple[str, str], list[int]] = {}
    for edge in edges:
        ports.setdefault((edge.src, edge.dst), []).extend(edge.ports[:1] if edge.ports else ())
    joined, unmatched = [], []
    for edge in edges:
        near, far = ports[edge.src, edge.dst], ports.get((edge.dst, edge.src))
        if not far:
            unmatched.append(edge._replace(ports=None))
        elif len(near) + len(far) > 2:
            raise TopologyError(
                f"{edge.where}: the parallel edges between {show(edge.src)} and {show(edge.dst)} "
                "do not say which ports face each other; give each a src_port and a dst_port"
            )
        elif edge.src < edge.dst:
            joined.append(edge._replace(ports=(near[0], far[0])))
    return joined, unmatched
