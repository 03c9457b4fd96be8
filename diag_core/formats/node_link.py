"""NetworkX's node-link JSON: `nodes`, and `edges` or `links` with a `source` and a `target`."""

from __future__ import annotations

import json
from typing import Any

from diag_core.errors import TopologyError
from diag_core.formats.attributes import add_edge, add_node
from diag_core.formats.entries import as_list, as_object, optional, required
from diag_core.formats.graph import Graph
from diag_core.topology.model import Topology
from diag_core.topology.values import at, show, without_point

_ENDS = (("source", "target"), ("src", "dst"), ("from", "to"))


def end_keys(entry: object) -> tuple[str, str] | None:
    """The keys under which an edge names its nodes."""
    if isinstance(entry, dict):
        for keys in _ENDS:
            if all(key in entry and not isinstance(entry[key], dict) for key in keys):
                return keys
    return None


def read_node_link(document: dict[Any, object]) -> Topology:
    graph = Graph()
    if document.get("links") and document.get("edges"):
        raise TopologyError('there are both "links" and "edges"; keep one list')
    key = "links" if document.get("links") or "edges" not in document else "edges"
    entries = required(document, "", key, as_list)
    nodes = optional(document, "", "nodes", as_list)
    for index, entry in enumerate(nodes or ()):
        _add_node(graph, index, entry)
    keys = (entries and end_keys(entries[0])) or _ENDS[0]
    ends = [
        [required(entry, f"{key}[{index}]", side, _node_id) for side in keys]
        for index, entry in enumerate(entries)
    ]
    unknown = {end for pair in ends for end in pair} - graph.nodes.keys()
    if nodes is None:
        for node_id in sorted(unknown):
            add_node(graph, key, node_id, {})
    elif unknown:
        ends = _by_position(graph, ends)
    for index, (entry, (src, dst)) in enumerate(zip(entries, ends, strict=True)):
        data = {str(k): value for k, value in as_object(entry).items() if k not in (*keys, "key")}
        add_edge(graph, f"{key}[{index}]", (src, dst), data, document.get("directed") is True)
    return graph.to_topology()


def _add_node(graph: Graph, index: int, entry: object) -> None:
    where = f"nodes[{index}]"
    given = entry if isinstance(entry, dict) else {"id": entry}
    data = {str(key): value for key, value in given.items()}
    node_id = at(where, _node_id, data.pop("id", data.get("name", index)))
    if isinstance(place := data.get("pos"), list) and len(place) == 2:
        del data["pos"]
        data["x"], data["y"] = place
    add_node(graph, where, node_id, data)


def _by_position(graph: Graph, ends: list[list[str]]) -> list[list[str]]:
    """NetworkX 1 and D3 name a node by its place in the list, from 0."""
    ids = {str(position): node_id for position, node_id in enumerate(graph.nodes)}
    if not all(end in ids for pair in ends for end in pair):
        return ends
    graph.warnings.append('the edges are read as naming places in "nodes", from 0, and not ids')
    return [[ids[end] for end in pair] for pair in ends]


def _node_id(value: object) -> str:
    if isinstance(value, list):  # a tuple, as in a grid
        return json.dumps(value, ensure_ascii=False)
    if value is None or isinstance(value, dict | bool):
        raise TopologyError(f"a node's id is text or a number, not {show(value)}")
    return str(without_point(value))
