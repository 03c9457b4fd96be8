"""The network to diagnose, and the files that describe it."""

from diag_core.topology.model import Arc, Link, Port, Switch, Topology, number_ports

__all__ = ["Arc", "Link", "Port", "Switch", "Topology", "number_ports"]
