"""What the attributes of a node or an edge mean, alike in every graph format."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import TypeVar

from diag_core.errors import TopologyError
from diag_core.formats.graph import Graph
from diag_core.formats.headings import SIDES, read_heading
from diag_core.formats.parts import Edge, Node
from diag_core.topology.values import (
    MAX_NAME,
    at,
    doubts_about_dpid,
    parse_coordinate,
    parse_dpid,
    parse_interface,
    parse_mininet_dpid,
    parse_name,
    plain_key,
    split_interface,
    without_point,
)

# A bad value under one of these names is an error. Under any other it is ignored, with a warning.
_DPID = ("dpid", "datapathid")
_PORTS = ("srcport", "sourceport", "port1", "dstport", "targetport", "port2")

_OTHER_DPID = ("datapath", "switchdpid", "ofdpid", "swdpid", "switchid")
_NAME = ("label", "name")
_ROLE = ("type", "kind", "role", "nodetype")
_AXES = {"degrees": (("longitude", "lon"), ("latitude", "lat")), "plane": (("x",), ("y",))}
_KNOWN = {*_DPID, *_NAME, *_ROLE, "isswitch", "id"} | {
    key for axes in _AXES.values() for keys in axes for key in keys
}
_OWN_PORT = ("port", "portno", "portnum", "portnumber", "ofport", "outport", "outputport")

_Parsed = TypeVar("_Parsed")
Attributes = Mapping[str, object]  # by name, as the file spells it


def add_node(graph: Graph, where: str, node_id: str, attributes: Attributes) -> None:
    given = _given(attributes)
    values = {plain_key(key): value for key, value in given.items()}
    in_mininet = str(values.get("isswitch")).lower() in ("true", "1")
    dpid = _first(where, values, _DPID, parse_mininet_dpid if in_mininet else _dpid)
    if dpid is None:
        with suppress(TopologyError):
            dpid = _first(where, values, _OTHER_DPID, _dpid)
    if dpid is None:
        graph.ignored_on_nodes.update(key for key in given if plain_key(key) not in _KNOWN)
    elif not in_mininet:
        for key in _DPID + _OTHER_DPID:
            graph.warnings += doubts_about_dpid(where, values.get(key))
    name = _first(where, values, _NAME, _label)
    if name is None and not node_id.isdigit():
        name = at(where, _label, node_id)
    is_host = any(str(values.get(key)).lower() == "host" for key in _ROLE)
    graph.add_node(Node(where, node_id, dpid, name, in_mininet, is_host))
    for unit, axes in _AXES.items():
        try:
            x, y = (_first(where, values, keys, parse_coordinate) for keys in axes)
        except TopologyError as error:
            graph.warnings.append(f"{error}; the switch is drawn without it")
            continue
        if x is not None and y is not None:
            graph.places.setdefault(unit, {})[node_id] = x, y


def add_edge(
    graph: Graph, where: str, ends: tuple[str, str], attributes: Attributes, directed: bool
) -> None:
    given = _given(attributes)
    port_keys, owner_keys = _sided_keys(tuple(given))
    owners = [str(without_point(given[k[0]])) if all(owner_keys) else None for k in owner_keys]
    ports: list[int | None] = [None, None]
    fault = None
    for end, keys in enumerate(port_keys):
        for key in keys:
            try:
                ports[end] = at(where, parse_interface, given[key])
            except TopologyError as error:
                if plain_key(key) not in _PORTS:
                    continue
                fault = str(error)
                if str(given[key]) == "0" and (owner := owners[end]):
                    graph.with_eth0.add(owner)
            if owners[end] is None and (interface := split_interface(str(given[key]))):
                owners[end] = interface[0]
            break
    src, dst = ports if any(ports) else _both_ports(given, ends)
    if not (src and dst):
        graph.ignored_on_edges.update(given.keys() - {"id", "key"})
        is_meant = any(plain_key(key) in _PORTS for keys in port_keys for key in keys)
        if is_meant and not (src and directed):
            fault = fault or f"{where}: the edge has a port at one end only; give both or neither"
        own = (key for key in given if plain_key(key) in _OWN_PORT)
        src, dst = src or _port_or_none(given.get(next(own, ""))), None
    pair = (src, dst) if src else None
    graph.add_edge(Edge(where, *ends, pair, directed, (owners[0], owners[1]), fault))


def _given(attributes: Attributes) -> dict[str, object]:
    """The attributes that have a value. A table of floats writes a missing one as nan."""
    return {
        key: value
        for key, value in attributes.items()
        if value is not None and (text := str(value).strip())
        if text.lower() != "nan" or plain_key(key) in _NAME
    }


@lru_cache(maxsize=256)
def _sided_keys(keys: tuple[str, ...]) -> tuple[list[list[str]], list[list[str]]]:
    """For each end, best first: the attributes that give its port, and those that name it."""
    headings = {key: heading for key in keys if (heading := read_heading(key))}
    ranked = sorted(headings, key=lambda key: (plain_key(key) not in _PORTS, headings[key].rank))
    by_side = [[key for key in ranked if headings[key].side == side] for side in SIDES]
    ports = [[key for key in side if headings[key].kind == "port"] for side in by_side]
    if ports[1] and not ports[0]:  # as in port and peer_port
        ports[0] = [key for key in ranked if headings[key][:2] == (None, "port")]
    return ports, [[key for key in side if headings[key].kind != "port"] for side in by_side]


def _both_ports(given: Attributes, ends: tuple[str, str]) -> list[int | None]:
    """One attribute with both ports: `(5, 7)`, or `{"s1": 5, "s2": 7}`."""
    value = given.get("ports", given.get("port"))
    if isinstance(value, dict):
        by_node = {str(node): port for node, port in value.items()}
        value = [by_node.get(end) for end in ends]
    if isinstance(value, list | tuple) and len(value) == 2:
        return [_port_or_none(port) for port in value]
    return [None, None]


def _port_or_none(value: object) -> int | None:
    with suppress(TopologyError):
        return None if value is None else parse_interface(value)
    return None


def _dpid(value: object) -> int:
    return parse_dpid(without_point(value))


def _label(value: object) -> str:
    """A drawing's label may be a long note."""
    text = " ".join(str(value).split())
    return parse_name(text if len(text) <= MAX_NAME else f"{text[: MAX_NAME - 3]}...")


def _first(
    where: str, values: Attributes, keys: tuple[str, ...], parse: Callable[[object], _Parsed]
) -> _Parsed | None:
    return next((at(where, parse, values[key]) for key in keys if key in values), None)
