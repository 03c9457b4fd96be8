"""Formats that we know by sight and do not read. Each is refused by its name."""

from __future__ import annotations

import re
from typing import Any, NoReturn

from diag_core.errors import TopologyError

FORMATS_READ = (
    "ringdiag reads its own JSON and YAML, CSV and plain lists, GraphML, GML, NetworkX node-link "
    "JSON, MiniEdit, Mininet's links and net, faucet.yaml, and the links of Ryu, ONOS, "
    "Floodlight, OpenDaylight and Kytos"
)

_SAVE = "; save the sheet as CSV"
_BYTES = {
    rb"PK\x03\x04.*?opendocument\.spreadsheet": f"an OpenDocument spreadsheet{_SAVE}",
    rb"PK\x03\x04.*?visio/": "a Visio drawing",
    rb"PK\x03\x04.*?word/": "a Word document",
    rb"PK\x03\x04.*?(\[Content_Types\]|xl/|docProps/)": f"an Excel workbook (xlsx){_SAVE}",
    rb"PK\x03\x04": "a ZIP archive; unpack it",
    rb"\xd0\xcf\x11\xe0": f"an Excel workbook (xls) or another old Office file{_SAVE}",
    rb"\x1f\x8b": "a gzip file; unpack it",
    rb"BZh[1-9]1AY": "a bzip2 file; unpack it",
    rb"\xfd7zXZ": "an xz file; unpack it",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG": "a PNG picture",
    rb"\xff\xd8\xff": "a JPEG picture",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"SQLite format 3": "an SQLite database",
}
_TEXT = {
    r'(?im)^[ \t]*(strict\s+)?(di)?graph(\s+("[^"\n]*"|\w+))?\s*\{': "Graphviz DOT",
    r"(?im)^\*vertices\s+[0-9]": "a Pajek network",
    r"\ALEDA\.GRAPH": "a LEDA graph",
    r"\A%%MatrixMarket": "a Matrix Market file",
    r"\A\?SNDlib": "an SNDlib network",
    r"\ATopology: \( *[0-9]+ Nodes": "a BRITE topology",
    r"\A>>(graph|sparse)6<<": "graph6",
    r"\A(?i:dl)\s+(?i:n) *=": "a UCINET DL file",
    r"\A@startuml": "a PlantUML diagram",
    r"\A(graph|flowchart) +(TD|TB|BT|LR|RL)\b": "a Mermaid diagram",
    r"(?m)^node n[0-9]+ \{$": "a CORE or IMUNES scenario",
    r"(?m)^(from|import) +mininet\b": "a Mininet script in Python; save what its net prints",
    r"(?m)^(from [\w.]+ import [\w*(]|#!.*python)": "a Python script",
}
_XML_ROOTS = {
    "gexf": "GEXF",
    "mxfile": "a draw.io diagram",
    "mxGraphModel": "a draw.io diagram",
    "svg": "an SVG picture",
    "html": "an HTML page",
    "gxl": "GXL",
    "graph": "XGMML",
    "network": "an SNDlib network",
    "lab": "an EVE-NG lab",
    "rspec": "a GENI RSpec",
    "Workbook": f"an Excel workbook{_SAVE}",
    "network-topology": "OpenDaylight's XML; ask it for application/json",
    "topology": "OpenDaylight's XML; ask it for application/json",
}
_KEYS = {
    ("elements",): "Cytoscape JSON",
    ("nodes", "adjacency"): "NetworkX adjacency JSON; write it with node_link_data",
    ("id", "children"): "NetworkX tree JSON; write it with node_link_data",
    ("project_id", "topology"): "a GNS3 project",
    ("name", "topology"): "a containerlab topology",
    ("lab", "nodes"): "a Cisco Modeling Labs topology",
    ("hosts", "switches", "links"): "a P4 tutorial topology",
    ("devices",): "ONOS's devices or network configuration; save /onos/v1/links",
    ("results", "count"): "an answer of NetBox's API; export the cables as CSV",
}


def check_bytes(start: bytes) -> None:
    for sign, name in _BYTES.items():
        if re.match(sign, start, re.DOTALL):
            _refuse(name)


def check_text(start: str) -> None:
    for sign, name in _TEXT.items():
        if re.search(sign, start):
            _refuse(name)


def check_xml_root(tag: str) -> None:
    if tag in _XML_ROOTS:
        _refuse(_XML_ROOTS[tag])


def check_document(document: dict[Any, object]) -> None:
    for keys, name in _KEYS.items():
        if all(key in document for key in keys):
            _refuse(name)


def _refuse(name: str) -> NoReturn:
    name, _, cure = name.partition("; ")
    raise TopologyError(f"this is {name}, which is not read{cure and ': '}{cure}; {FORMATS_READ}")
