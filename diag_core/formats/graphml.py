"""GraphML, read with expat: it gives lines, imports at once, and lets entities be refused."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from diag_core.errors import TopologyError
from diag_core.formats.attributes import add_edge, add_node
from diag_core.formats.foreign import FORMATS_READ, check_xml_root
from diag_core.formats.graph import Graph
from diag_core.formats.limits import check_entries
from diag_core.formats.text import MAX_NESTING, TOO_DEEP
from diag_core.topology.model import Topology
from diag_core.topology.values import show, typed_number

_IN_GRAPH = ("node", "edge", "data", "desc", "key")


def read_graphml(text: str) -> Topology:
    check_entries(text, r"<(?:[\w.-]{1,32}:)?edge\s")
    reader = _Reader({})
    graph = reader.read(text)
    if reader.has_late_keys:  # only now is it known what the earlier data means
        graph = _Reader(reader.keys).read(text)
    return graph.to_topology()


@dataclass
class _Element:
    """An open XML element, and the data gathered for it."""

    tag: str
    where: str
    xml: dict[str, str]
    text: list[str] = field(default_factory=list)
    data: dict[str, str | int] = field(default_factory=dict)
    drawing: dict[str, str | int] = field(default_factory=dict)

    def need(self, attribute: str) -> str:
        if attribute not in self.xml:
            raise TopologyError(f'{self.where}: <{self.tag}> has no "{attribute}"')
        return self.xml[attribute].strip()


class _Reader:
    def __init__(self, keys: dict[str, _Element]) -> None:
        self.keys = keys
        self.has_late_keys = False
        self._graph = Graph()
        self._open: list[_Element] = []
        self._defaults: dict[str, dict[str, str | int]] = {"node": {}, "edge": {}}
        self._graphs = 0
        self._skipped_lines = 0
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = lambda text: self._open[-1].text.append(text)
        self._parser.EntityDeclHandler = self._refuse_declaration
        self._parser.AttlistDeclHandler = self._refuse_declaration

    def read(self, text: str) -> Graph:
        body = text.lstrip()
        self._skipped_lines = text.count("\n", 0, len(text) - len(body))
        try:
            self._parser.Parse(body, True)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            raise TopologyError(f"{self._where()}: not valid XML: {cause}") from None
        if not self._graphs:
            raise TopologyError("the GraphML file has no <graph>")
        return self._graph

    def _where(self) -> str:
        return f"line {self._parser.CurrentLineNumber + self._skipped_lines}"

    def _refuse_declaration(self, *_: object) -> None:
        raise TopologyError(f"{self._where()}: XML entity and attribute declarations are refused")

    def _start(self, tag: str, xml: dict[str, str]) -> None:
        element = _Element(tag.rpartition(":")[2], self._where(), xml)
        if not self._open and element.tag != "graphml":
            check_xml_root(element.tag)
            raise TopologyError(
                f"{element.where}: XML that starts with {show(tag)} is not GraphML; {FORMATS_READ}"
            )
        if len(self._open) == MAX_NESTING:
            raise TopologyError(f"{element.where}: {TOO_DEEP}")
        if element.tag == "hyperedge":
            raise TopologyError(f"{element.where}: a hyperedge is not a link; use <edge>")
        if element.tag == "graph" and len(self._open) == 1:
            self._graphs += 1
            if self._graphs > 1:
                raise TopologyError(f"{element.where}: a second graph; keep one network to a file")
        if self._open and self._open[-1].tag == "graph" and element.tag not in _IN_GRAPH:
            raise TopologyError(f"{element.where}: {show(tag)} is not an element of a graph")
        if element.tag in ("node", "edge") and self._open[-1].tag != "graph":
            raise TopologyError(f"{element.where}: this <{element.tag}> is not inside a <graph>")
        self._open.append(element)

    def _end(self, _: str) -> None:
        element = self._open.pop()
        if not self._open:
            return
        parent = self._open[-1]
        if element.tag == "key":
            self.keys[element.need("id")] = element
            self.has_late_keys |= bool(self._graph.nodes or self._graph.edges)
        elif element.tag == "default" and parent.tag == "key":
            for kind, defaults in self._defaults.items():
                if parent.xml.get("for", "all") in (kind, "all"):
                    name, value = _datum(parent, element)
                    defaults[name] = value
        elif element.tag == "data":
            key = element.need("key")
            name, value = _datum(self.keys.get(key) or _Element("key", "", {"id": key}), element)
            parent.data[name] = value
        elif element.tag == "node":
            data = self._defaults["node"] | element.drawing | element.data
            add_node(self._graph, element.where, element.need("id"), data)
        elif element.tag == "edge":
            self._add_edge(element, parent)
        elif element.tag in ("NodeLabel", "Geometry"):
            self._add_drawing(element)
        elif element.tag == "EdgeLabel" and "".join(element.text).strip():
            self._graph.ignored_on_edges.add(element.tag)

    def _add_edge(self, edge: _Element, graph: _Element) -> None:
        ports = {key: edge.xml[key] for key in ("sourceport", "targetport") if key in edge.xml}
        if not all(re.fullmatch("[0-9]+|(.+-)?eth[1-9][0-9]*", port) for port in ports.values()):
            self._graph.ignored_on_edges.update(ports)
            ports = {}
        default = "true" if graph.xml.get("edgedefault") == "directed" else "false"
        add_edge(
            self._graph,
            edge.where,
            (edge.need("source"), edge.need("target")),
            self._defaults["edge"] | ports | edge.data,
            directed=edge.xml.get("directed", default) == "true",
        )

    def _add_drawing(self, element: _Element) -> None:
        """yEd keeps a node's label and place in its own elements, with y growing downward."""
        node = next((e for e in reversed(self._open) if e.tag == "node"), None)
        if node and element.tag == "NodeLabel":
            node.drawing.setdefault("label", "".join(element.text))
        elif node and "x" in element.xml and "y" in element.xml:
            node.drawing.setdefault("x", element.xml["x"])
            node.drawing.setdefault("y", f"-{element.xml['y']}".removeprefix("--"))


def _datum(key: _Element, holder: _Element) -> tuple[str, str | int]:
    """An attribute's name and value. A value typed as a number is decimal, whatever its length."""
    name = key.xml.get("attr.name") or key.need("id")
    text = "".join(holder.text).strip()
    return name, typed_number(text) if key.xml.get("attr.type") in ("int", "long") else text
