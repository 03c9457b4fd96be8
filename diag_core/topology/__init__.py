"""The network to diagnose. `diag_core.formats` reads it from files."""

from typing import Any

from diag_core.topology.model import Arc, Link, Port, Switch, Topology, number_ports
from diag_core.topology.values import parse_dpid

_READERS = [
    "MAX_NESTING",
    "link_from_json",
    "load_topology",
    "parse_json",
    "parse_topology",
    "read_file",
    "topology_from_json",
]
__all__ = ["Arc", "Link", "Port", "Switch", "Topology", "number_ports", "parse_dpid"]
__all__ += _READERS


def __getattr__(name: str) -> Any:
    """Offer the readers here too, where users' programs import them.

    They are fetched on first use, because `formats` builds on this package.
    """
    if name not in _READERS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from diag_core import formats

    return getattr(formats, name)
