"""Tell a file's format from its content, and hand it to that format's reader."""

from __future__ import annotations

import os
from dataclasses import replace

from diag_core.topology.graphml import read_graphml
from diag_core.topology.json_syntax import read_json
from diag_core.topology.model import Topology
from diag_core.topology.native import topology_from_json
from diag_core.topology.text import decode, file_name, read_file
from diag_core.topology.values import at


def load_topology(path: str | os.PathLike[str]) -> Topology:
    """The topology in a file of any format that we read, or in a saved plan."""
    return parse_topology(read_file(path), os.fspath(path))


def parse_topology(data: bytes, name: str = "topology") -> Topology:
    """The topology in `data`. Errors and warnings start with `name`."""
    shown = file_name(name)
    topology = at(shown, _read, at(shown, decode, data))
    return replace(topology, warnings=tuple(f"{shown}: {note}" for note in topology.warnings))


def _read(text: str) -> Topology:
    if text.lstrip().startswith("<"):
        return read_graphml(text)
    return topology_from_json(read_json(text))
