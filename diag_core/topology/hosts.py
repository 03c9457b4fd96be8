"""Hosts are not part of a topology: which nodes are hosts, and the warning that they are gone."""

from __future__ import annotations

import re
from collections.abc import Collection

from diag_core.topology.parts import Node
from diag_core.topology.values import looks_like_dpid, show_some

_HOST = re.compile(
    r"h[0-9]+([a-z_][0-9]+)*|c0|(host|nat|pc|server|srv|client|controller)[-_ ]?[0-9]*", re.I
)
_SWITCH = re.compile(r"(s|sw|switch|leaf|spine)[-_ ]?[0-9]+", re.I)
_MAC = re.compile(r"[0-9a-f]{2}(:[0-9a-f]{2}){5}", re.I)


def hosts_by_name(names: Collection[str]) -> set[str]:
    """Names such as h1, if others are plainly those of switches."""
    hosts = set(filter(_HOST.fullmatch, names))
    if hosts and any(_SWITCH.fullmatch(name) or looks_like_dpid(name) for name in names):
        return hosts
    return set()


def find_hosts(nodes: Collection[Node]) -> set[str]:
    """The ids of the hosts. A node with a dpid is a switch, whatever its name."""
    unsure = [node for node in nodes if node.dpid is None and not node.in_mininet]
    if any(node.in_mininet for node in nodes):
        return {node.id for node in unsure}
    named = hosts_by_name({n.label if n.dpid is None else str(n.dpid) for n in nodes})
    if any(node.label.isdigit() for node in unsure):  # Ryu's apps key a host by its address
        named.update(node.label for node in unsure if _MAC.fullmatch(node.label))
    return {node.id for node in unsure if node.is_host or node.label in named}


def hosts_left_out(links: int, names: Collection[str]) -> list[str]:
    return [f"links to hosts are left out: {links}, to {show_some(sorted(names))}"] if links else []
