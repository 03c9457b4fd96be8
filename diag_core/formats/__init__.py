"""The readers of topology files."""

from diag_core.formats.json_syntax import parse_json
from diag_core.formats.load import load_topology, parse_topology
from diag_core.formats.native import link_from_json, topology_from_json
from diag_core.formats.text import MAX_NESTING, read_file

__all__ = [
    "MAX_NESTING",
    "link_from_json",
    "load_topology",
    "parse_json",
    "parse_topology",
    "read_file",
    "topology_from_json",
]
