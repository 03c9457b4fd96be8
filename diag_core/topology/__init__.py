"""The network to diagnose, and the files that describe it."""

from diag_core.topology.json_syntax import parse_json
from diag_core.topology.load import load_topology, parse_topology
from diag_core.topology.model import Arc, Link, Port, Switch, Topology, number_ports
from diag_core.topology.native import link_from_json, topology_from_json
from diag_core.topology.text import MAX_NESTING, read_file
from diag_core.topology.values import parse_dpid

__all__ = [
    "MAX_NESTING",
    "Arc",
    "Link",
    "Port",
    "Switch",
    "Topology",
    "link_from_json",
    "load_topology",
    "number_ports",
    "parse_dpid",
    "parse_json",
    "parse_topology",
    "read_file",
    "topology_from_json",
]
