"""Hosts are not part of a topology: which nodes are hosts, and the warning that they are gone."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from itertools import filterfalse

from diag_core.formats.parts import Edge, Node
from diag_core.topology.values import looks_like_dpid, show_some

_HOST = re.compile(
    r"h[0-9]+([a-z_][0-9]+)*|(host|nat|pc|server|srv|client|controller)[-_ ]?[0-9]*", re.I
)
_SWITCH = re.compile(r"(s|sw|switch|leaf|spine)[-_ ]?[0-9]+", re.I)
_MAC = re.compile(r"[0-9a-f]{2}(:[0-9a-f]{2}){5}", re.I)


def hosts_by_name(names: Collection[str], with_eth0: Iterable[str] = ()) -> set[str]:
    """Names such as h1, and those with a port 0, if others are plainly those of switches."""
    hosts = {*filter(_HOST.fullmatch, names), *filterfalse(_is_switch, with_eth0)}
    return hosts if hosts and any(map(_is_switch, names)) else set()


def hosts_by_address(names: Collection[str]) -> set[str]:
    """In its graph, a Ryu app keys a switch by its dpid and a host by its address."""
    return set(filter(_MAC.fullmatch, names)) if any(map(str.isdigit, names)) else set()


def find_hosts(
    nodes: Mapping[str, Node], edges: Collection[Edge], with_eth0: Iterable[str]
) -> set[str]:
    """The ids of the hosts. A node with a dpid is a switch, whatever its name."""
    unsure = [node for node in nodes.values() if node.dpid is None and not node.in_mininet]
    if any(node.in_mininet for node in nodes.values()):
        return {node.id for node in unsure}
    labels = {key: n.label if n.dpid is None else str(n.dpid) for key, n in nodes.items()}
    named = hosts_by_name(set(labels.values()), with_eth0)
    if "c0" in labels.values() and _is_controller(labels, edges):
        named.add("c0")
    named |= hosts_by_address([node.label for node in unsure])
    return {node.id for node in unsure if node.is_host or node.label in named}


def _is_controller(labels: Mapping[str, str], edges: Collection[Edge]) -> bool:
    """c0 is Mininet's controller. A core switch of that name has ports, a c1 or parts to join."""
    from networkx.utils import UnionFind  # slow to import, and seldom needed

    parts, neighbours = UnionFind(), set()
    for edge in edges:
        ends = {labels.get(edge.src), labels.get(edge.dst)}
        if "c0" not in ends:
            parts.union(*ends)
        elif edge.has_ports:
            return False
        else:
            neighbours |= ends - {"c0"}
    is_spare = len({parts[each] for each in neighbours}) <= 1
    return is_spare and "c1" not in labels.values() and any(map(_is_switch, labels.values()))


def _is_switch(name: str) -> bool:
    return bool(_SWITCH.fullmatch(name)) or looks_like_dpid(name)


def hosts_left_out(links: int, names: Collection[str]) -> list[str]:
    return [f"links to hosts are left out: {links}, to {show_some(sorted(names))}"] if links else []
