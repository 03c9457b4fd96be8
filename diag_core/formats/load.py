"""Tell a file's format from its content, and hand it to that format's reader.

Readers are imported on demand: a command that reads one format does not wait for the others.
"""

from __future__ import annotations

import os
import re
from contextlib import suppress
from dataclasses import replace

from diag_core.errors import TopologyError
from diag_core.formats.foreign import check_bytes, check_text
from diag_core.formats.json_syntax import read_json
from diag_core.formats.text import decode, file_name, read_file
from diag_core.topology.model import Topology
from diag_core.topology.values import at

MAX_WARNINGS = 100

_NAME = r'[^\s,;|"#<:]{1,256}'
_NO_ROW = r"(?!\s{0,200}\w([^:\n]|:\w){1,200}$)"  # "links:" may be the title of a plain list
_SIGNS = {  # in order; each starts a line, so that a note or a comment cannot pass for one
    "yaml": rf'(links|switches|"?dps"?|vlans|acls|include) *:([ \t]+\S|[ \t]*${_NO_ROW})'
    rf"|(topology|nodes|edges|meters|routers):[ \t]*\n{_NO_ROW}|- +\{{? *(src|dst) *:",
    "gml": r'(\w{1,64}[ \t]+("[^"\n]*"|[\w.]{1,64})[ \t]+){0,8}(?i:graph)\s{0,200}\[',
    "mininet": rf"{_NAME}-eth[0-9]+ ?<-> ?[^\s,;|\"]{{1,256}}[ \t]*(\(.*\)[ \t]*)?$"
    rf"|{_NAME} ?<-> ?{_NAME} \((OK|MISSING|use iw)\b"
    rf"|{_NAME}[ \t]+(lo:(0|\s)|{_NAME}-eth[0-9]+:{_NAME}-eth[0-9])|(mininet|containernet)[\w-]*>"
    r"|\*\*\* (Creating network|Adding links)",
    "onos": r"src=\S{1,256}, dst=",
}
_TERMINAL_CODE = re.compile(rb"\x1b\[[0-9;?]{0,40}[A-Za-z]|\x1b\][^\x07\n]{0,400}\x07|\x07")
_FENCE = re.compile(r"\s*```\w*[ \t]*\n")
_PREAMBLE = re.compile(
    r"(?:[ \t]*(?:(?:#|//|(?:\S*\$|onos>) ).*)?\n)+"
    r'(?=[ \t]*(?:(?:\[\s*)?\{\s*"|\[\s*\[|<\?xml|<graphml))'
)
_START = 2**16
_EXTENSIONS = {
    ".graphml": "graphml",
    ".xml": "graphml",
    ".json": "json",
    ".mn": "json",
    ".yaml": "yaml",
    ".yml": "yaml",
    ".gml": "gml",
}


def load_topology(path: str | os.PathLike[str]) -> Topology:
    """The topology in a file of any format that we read, or in a saved plan."""
    return parse_topology(read_file(path), os.fspath(path))


def parse_topology(data: bytes, name: str = "topology") -> Topology:
    """The topology in `data`. Errors and warnings start with `name`.

    The extension of `name` decides the format only where the content does not.
    """
    shown = file_name(name)
    hint = _EXTENSIONS.get(os.path.splitext(name)[1].lower(), "list")
    topology = at(shown, lambda content: _read(content, hint), data)
    warnings = list(topology.warnings[:MAX_WARNINGS])
    if len(topology.warnings) > MAX_WARNINGS:
        warnings.append(f"and {len(topology.warnings) - MAX_WARNINGS} more warnings")
    return replace(topology, warnings=tuple(f"{shown}: {warning}" for warning in warnings))


def _read(data: bytes, hint: str) -> Topology:
    check_bytes(data[:_START])
    text = decode(
        _TERMINAL_CODE.sub(b"", data) if re.search(rb"(mininet|wifi|containernet)>", data) else data
    )
    text = _without_wrapping(text)
    kind = _find_kind(text, hint)
    if kind in ("json", "yaml", "json or yaml"):
        from diag_core.formats.documents import read_document

        return read_document(_document(text, kind))
    if kind == "graphml":
        from diag_core.formats.graphml import read_graphml

        return read_graphml(text)
    if kind == "gml":
        from diag_core.formats.gml import read_gml

        return read_gml(text)
    if kind == "mininet":
        from diag_core.formats.mininet_output import read_mininet

        return read_mininet(text)
    if kind == "onos":
        from diag_core.formats.controllers import read_onos_output

        return read_onos_output(text)
    from diag_core.formats.link_list import read_link_list

    return read_link_list(text)


def _without_wrapping(text: str) -> str:
    """Blank a Markdown fence, and the comments or command above JSON or XML. Lines keep numbers."""
    if (fence := _FENCE.match(text)) and (end := text.rstrip()).endswith("\n```"):
        text = "\n" * fence[0].count("\n") + end[fence.end() : -3]
    if preamble := _PREAMBLE.match(text, 0, _START):
        text = "\n" * preamble[0].count("\n") + text[preamble.end() :]
    return text


def _find_kind(text: str, hint: str) -> str:
    if not (first := re.search(r"\S", text)):
        raise TopologyError("it is empty")
    if first[0] == "<":
        return "graphml"
    if re.match(r"\[\s*\(", text[first.start() : first.start() + _START]):
        return "list"
    if first[0] in "[{":
        return "json or yaml" if hint == "yaml" else "json"
    check_text(text[first.start() : first.start() + _START])
    for end in (first.start() + _START, len(text)):  # a sign near the start counts for more
        for kind, sign in _SIGNS.items():
            if re.compile(rf"(?m)^[ \t]{{0,200}}(?:{sign})").search(text, 0, end):
                return kind
    return hint


def _document(text: str, kind: str) -> object:
    if kind == "json":
        return read_json(text)
    if kind == "json or yaml":  # YAML's flow style looks like JSON
        with suppress(TopologyError):
            return read_json(text)
    from diag_core.formats.yaml_syntax import read_yaml

    return read_yaml(text)
