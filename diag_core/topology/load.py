"""Tell a file's format from its content, and hand it to that format's reader.

Readers are imported on demand: a command that reads one format does not wait for the others.
"""

from __future__ import annotations

import os
import re
from contextlib import suppress
from dataclasses import replace

from diag_core.errors import TopologyError
from diag_core.topology.json_syntax import read_json
from diag_core.topology.model import Topology
from diag_core.topology.native import topology_from_json
from diag_core.topology.text import decode, file_name, read_file
from diag_core.topology.values import at

MAX_WARNINGS = 100

_SIGNS = {  # in order; each is looked for near the start of the file
    "graphml": r"\A<",
    "json": r"\A[\[{]",
    "yaml": r"(?m)^ *(links|switches|dps|vlans|include) *:(\s|$)|^ *- +\{? *(src|dst) *:",
    "gml": r"(?im)^[^#\n]{0,200}?\bgraph\s{0,200}\[",
    "mininet": r"(?m)-eth[0-9]+[ \t]*<->|-eth[0-9]+:\S{1,64}-eth[0-9]|^ *\S+[ \t]+lo:\s",
}
_SNIFFED = 2**16
_EXTENSIONS = {
    ".graphml": "graphml",
    ".xml": "graphml",
    ".json": "json",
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
    topology = at(shown, lambda content: _read(decode(content), hint), data)
    warnings = list(topology.warnings[:MAX_WARNINGS])
    if len(topology.warnings) > MAX_WARNINGS:
        warnings.append(f"and {len(topology.warnings) - MAX_WARNINGS} more warnings")
    return replace(topology, warnings=tuple(f"{shown}: {warning}" for warning in warnings))


def _read(text: str, hint: str) -> Topology:
    start = text.lstrip()[:_SNIFFED]
    if not start:
        raise TopologyError("it is empty")
    kind = next((kind for kind, sign in _SIGNS.items() if re.search(sign, start)), hint)
    if kind == "json" and hint == "yaml":  # JSON, or YAML's flow style
        with suppress(TopologyError):
            return _from_document(read_json(text))
        kind = "yaml"
    if kind == "json":
        return _from_document(read_json(text))
    if kind == "yaml":
        from diag_core.topology.yaml_syntax import read_yaml

        return _from_document(read_yaml(text))
    if kind == "graphml":
        from diag_core.topology.graphml import read_graphml

        return read_graphml(text)
    if kind == "gml":
        from diag_core.topology.gml import read_gml

        return read_gml(text)
    if kind == "mininet":
        from diag_core.topology.mininet_output import read_mininet

        return read_mininet(text)
    from diag_core.topology.link_list import read_link_list

    return read_link_list(text)


def _from_document(document: object) -> Topology:
    if isinstance(document, list):
        from diag_core.topology.ryu_links import is_ryu_link, read_ryu_links

        if not document:
            raise TopologyError("the list is empty; Ryu lists links only with --observe-links")
        if is_ryu_link(document[0]):
            return read_ryu_links(document)
        return topology_from_json({"links": document})
    if (
        isinstance(document, dict)
        and "links" not in document
        and document.keys() & {"dps", "include"}
    ):
        from diag_core.topology.faucet import read_faucet

        return read_faucet(document)
    return topology_from_json(document)
