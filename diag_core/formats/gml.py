"""GML. NetworkX's reader refuses repeated labels and undeclared parallel links, so this is ours."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from diag_core.errors import TopologyError
from diag_core.formats.attributes import add_edge, add_node
from diag_core.formats.graph import Graph
from diag_core.formats.limits import check_entries
from diag_core.formats.text import MAX_NESTING, TOO_DEEP
from diag_core.topology.model import Topology
from diag_core.topology.values import plain_key, show, typed_number

_TOKEN = re.compile(r'\n|#.*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_ENTITY = re.compile(r"&(#[0-9]{1,7}|#[xX][0-9a-fA-F]{1,6}|[A-Za-z0-9]{1,32});")


class _Pair(NamedTuple):
    where: str
    name: str
    value: str | int | list[_Pair]

    @property
    def key(self) -> str:
        return plain_key(self.name)


def read_gml(text: str) -> Topology:
    check_entries(text, r"(?i)edge\s*\[")
    graph = Graph()
    graphs, directed = 0, False
    for parent, pair in _pairs(text):
        if parent is None and pair.key in ("node", "edge"):
            raise TopologyError(f"{pair.where}: this {pair.key} is outside the graph [ ... ]")
        if parent is None and pair.key == "graph":
            _block(pair)
            if (graphs := graphs + 1) > 1:
                raise TopologyError(f"{pair.where}: a second graph; keep one network to a file")
        elif parent != "graph":
            continue
        elif pair.key == "node":
            (node_id,), data = _attributes(pair, "id")
            add_node(graph, pair.where, node_id, data)
        elif pair.key == "edge":
            (src, dst), data = _attributes(pair, "source", "target")
            add_edge(graph, pair.where, (src, dst), data, directed)
        elif pair.key == "directed" and pair.value == 1:
            directed = True
            graph.edges = [edge._replace(directed=True) for edge in graph.edges]
        elif isinstance(pair.value, list):
            graph.warnings.append(f"{pair.where}: the block {show(pair.key)} is ignored")
    if not graphs:
        raise TopologyError("the GML file has no graph [ ... ]")
    return graph.to_topology()


def _block(pair: _Pair) -> list[_Pair]:
    if not isinstance(pair.value, list):
        raise TopologyError(f"{pair.where}: expected [ after {pair.key}, not {show(pair.value)}")
    return pair.value


def _attributes(owner: _Pair, *needed: str) -> tuple[list[str], dict[str, object]]:
    """The values of the needed keys, and the other attributes."""
    found: dict[str, str] = {}
    data: dict[str, object] = {}
    for pair in _block(owner):
        key, value = pair.key, pair.value
        if not isinstance(value, list):
            if key in found:
                raise TopologyError(f'{pair.where}: the {owner.key} has "{key}" twice')
            if key in needed:
                found[key] = str(value)
            else:
                data[pair.name] = value
        elif key in ("node", "edge", "graph"):
            raise TopologyError(f"{pair.where}: {key} [ inside the {owner.key} of {owner.where}")
        elif key == "graphics":
            data |= {inner.key: inner.value for inner in value if inner.key in ("x", "y")}
        elif key not in ("label", "name"):
            data[pair.name] = {inner.name: inner.value for inner in value}
    for key in needed:
        if key not in found:
            raise TopologyError(f'{owner.where}: the {owner.key} has no "{key}"')
    return [found[key] for key in needed], data


def _pairs(text: str) -> Iterator[tuple[str | None, _Pair]]:
    """The pairs of the two outer levels, each as it ends, with the key of the block around it."""
    blocks: list[tuple[_Pair, list[_Pair]]] = []
    tokens = _tokens(text)
    for where, token in tokens:
        if token == "]" and blocks:
            pair, _ = blocks.pop()
        else:
            if not _KEY.fullmatch(token):
                raise TopologyError(f"{where}: not valid GML: expected a key, not {show(token)}")
            _, value = next(tokens, ("", "]"))
            if value == "]":
                raise TopologyError(f"{where}: not valid GML: {show(token)} has no value")
            if value == "[":
                if len(blocks) == MAX_NESTING:
                    raise TopologyError(f"{where}: {TOO_DEEP}")
                inner: list[_Pair] = []
                blocks.append((_Pair(where, token, inner), inner))
                continue
            pair = _Pair(where, token, _scalar(value))
        if len(blocks) > 1:
            blocks[-1][1].append(pair)
        else:
            yield blocks[0][0].key if blocks else None, pair
    if blocks:
        raise TopologyError(f"{blocks[-1][0].where}: not valid GML: this [ is never closed")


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
