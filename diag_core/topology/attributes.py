"""What the attributes of a node or an edge mean, alike in GraphML and GML."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeVar

from diag_core.errors import TopologyError
from diag_core.topology.graph import Edge, Graph, Node
from diag_core.topology.values import (
    at,
    doubts_about_dpid,
    parse_coordinate,
    parse_dpid,
    parse_name,
    parse_port,
)

_DPID = ("dpid", "datapathid")
_NAME = ("label", "name")
_AXES = {"degrees": (("longitude", "lon"), ("latitude", "lat")), "plane": (("x",), ("y",))}
_SRC_PORT = ("srcport", "sourceport", "port1")
_DST_PORT = ("dstport", "targetport", "port2")

_Parsed = TypeVar("_Parsed")
Attributes = Mapping[str, str | int]  # by `plain_key`


def add_node(graph: Graph, where: str, node_id: str, attributes: Attributes) -> None:
    dpid = _first(where, attributes, _DPID, parse_dpid)
    for key in _DPID:
        graph.warnings += doubts_about_dpid(where, attributes.get(key))
    name = _first(where, attributes, _NAME, _label)
    if name is None and not node_id.isdigit():
        name = at(where, _label, node_id)
    graph.add_node(Node(where, node_id, dpid, name))
    for unit, axes in _AXES.items():
        try:
            x, y = (_first(where, attributes, keys, parse_coordinate) for keys in axes)
        except TopologyError as error:
            graph.warnings.append(f"{error}; the switch is drawn without it")
            continue
        if x is not None and y is not None:
            graph.places.setdefault(unit, {})[node_id] = x, y


def add_edge(
    graph: Graph, where: str, ends: tuple[str, str], attributes: Attributes, directed: bool
) -> None:
    src, dst = (_first(where, attributes, keys, parse_port) for keys in (_SRC_PORT, _DST_PORT))
    if (src is None) != (dst is None):
        raise TopologyError(f"{where}: the edge has a port at one end only; give both or neither")
    graph.edges.append(Edge(where, *ends, (src, dst) if src and dst else None, directed))


def _label(value: object) -> str:
    return parse_name(" ".join(str(value).split()))


def _first(
    where: str, attributes: Attributes, keys: tuple[str, ...], parse: Callable[[object], _Parsed]
) -> _Parsed | None:
    for key in keys:
        if str(attributes.get(key, "")).strip():
            return at(where, parse, attributes[key])
    return None
