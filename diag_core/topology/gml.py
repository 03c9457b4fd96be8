"""GML. NetworkX's reader refuses repeated labels and undeclared parallel links, so this is ours."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from diag_core.errors import TopologyError
from diag_core.topology.attributes import add_edge, add_node
from diag_core.topology.graph import Graph
from diag_core.topology.model import Topology
from diag_core.topology.text import MAX_NESTING, TOO_DEEP
from diag_core.topology.values import plain_key, show, typed_number

_TOKEN = re.compile(r'\n|#.*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_ENTITY = re.compile(r"&(#[0-9]{1,7}|#[xX][0-9a-fA-F]{1,6}|[A-Za-z0-9]{1,32});")


class _Pair(NamedTuple):
    where: str
    key: str
    value: str | int | list[_Pair]


def read_gml(text: str) -> Topology:
    graphs = [pair for pair in _pairs(text) if pair.key in ("graph", "node", "edge")]
    for pair in graphs:
        if pair.key != "graph":
            raise TopologyError(f"{pair.where}: this {pair.key} is outside the graph [ ... ]")
    if not graphs:
        raise TopologyError("the GML file has no graph [ ... ]")
    if len(graphs) > 1:
        raise TopologyError(f"{graphs[1].where}: a second graph; keep one network to a file")
    graph = Graph()
    content = _block(graphs[0])
    directed = any(pair.key == "directed" and pair.value == 1 for pair in content)
    for pair in content:
        if pair.key == "node":
            data = _attributes(pair, "id")
            add_node(graph, pair.where, str(data["id"]), data)
        elif pair.key == "edge":
            data = _attributes(pair, "source", "target")
            add_edge(graph, pair.where, (str(data["source"]), str(data["target"])), data, directed)
        elif isinstance(pair.value, list):
            graph.warnings.append(f"{pair.where}: the block {show(pair.key)} is ignored")
    return graph.to_topology()


def _block(pair: _Pair) -> list[_Pair]:
    if not isinstance(pair.value, list):
        raise TopologyError(f"{pair.where}: expected [ after {pair.key}, not {show(pair.value)}")
    return pair.value


def _attributes(owner: _Pair, *needed: str) -> dict[str, str | int]:
    data: dict[str, str | int] = {}
    for where, key, value in _block(owner):
        if not isinstance(value, list):
            if key in needed and key in data:
                raise TopologyError(f'{where}: the {owner.key} has "{key}" twice')
            data[key] = value
        elif key in ("node", "edge", "graph"):
            raise TopologyError(f"{where}: {key} [ inside the {owner.key} of {owner.where}")
        elif key == "graphics":
            data |= {k: v for _, k, v in value if k in ("x", "y") and not isinstance(v, list)}
    for key in needed:
        if key not in data:
            raise TopologyError(f'{owner.where}: the {owner.key} has no "{key}"')
    return data


def _pairs(text: str) -> list[_Pair]:
    """The file as nested lists of keys and values."""
    top: list[_Pair] = []
    blocks = [("", top)]
    tokens = _tokens(text)
    for where, token in tokens:
        if token == "]" and len(blocks) > 1:
            blocks.pop()
            continue
        if not _KEY.fullmatch(token):
            raise TopologyError(f"{where}: not valid GML: expected a key, not {show(token)}")
        _, value = next(tokens, ("", "]"))
        if value == "]":
            raise TopologyError(f"{where}: not valid GML: {show(token)} has no value")
        if value != "[":
            blocks[-1][1].append(_Pair(where, plain_key(token), _scalar(value)))
        elif len(blocks) > MAX_NESTING:
            raise TopologyError(f"{where}: {TOO_DEEP}")
        else:
            inner: list[_Pair] = []
            blocks[-1][1].append(_Pair(where, plain_key(token), inner))
            blocks.append((where, inner))
    if len(blocks) > 1:
        raise TopologyError(f"{blocks[-1][0]}: not valid GML: this [ is never closed")
    return top


def _tokens(text: str) -> Iterator[tuple[str, str]]:
    line = 1
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token.count('"') == 1 and token[0] == '"':
            raise TopologyError(f"line {line}: not valid GML: this quote is never closed")
        if token[0] not in "\n#":
            yield f"line {line}", token
        line += token.count("\n")


def _scalar(token: str) -> str | int:
    if token.startswith('"'):
        return _ENTITY.sub(lambda entity: html.unescape(entity[0]), token[1:-1])
    return typed_number(token)
