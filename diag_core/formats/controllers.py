"""The link lists of Ryu, ONOS, Floodlight, OpenDaylight and Kytos."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from diag_core.errors import TopologyError
from diag_core.formats.cables import Cable, assemble, merge_directions
from diag_core.formats.entries import as_list, as_object, optional, required
from diag_core.formats.hosts import hosts_left_out
from diag_core.formats.limits import check_entries, split_lines
from diag_core.topology.model import Link, Port, Switch, Topology
from diag_core.topology.values import (
    parse_dpid,
    parse_name,
    parse_port,
    show,
    show_some,
    split_interface,
)

_ONOS_LINE = re.compile(r"\s*src=([^\s/]+)/(\S+), dst=([^\s/]+)/(\S+), type=(\w+)(.*)")
_ONOS_POINT = r"([^/]+)/(-?[0-9]+|None|\[.*?\]\([0-9]+\))"  # DEVICE/PORT, or a host's MAC/VLAN
_ONOS_LINK_KEY = re.compile(f"({_ONOS_POINT})-(?P<dst>{_ONOS_POINT})")


class _End(NamedTuple):
    port: Port
    interface: str | None = None


class _Entry(NamedTuple):
    src: _End | str  # text: the id of a node that is no OpenFlow switch
    dst: _End | str
    both_ways: bool = False  # the controller lists no opposite entry
    indirect: bool = False  # through equipment that the controller does not manage
    inactive: bool = False  # it has failed, or it is what remains of a cable that was moved


Entries = Iterable[tuple[str, object]]  # each with its place in the file
ReadEntry = Callable[[object, str], _Entry]


def entry_reader(entry: object) -> ReadEntry | None:
    """How to read a list that has this entry, if a controller wrote it."""
    if not isinstance(entry, dict):
        return None
    src, source = (end if isinstance(end := entry.get(k), dict) else {} for k in ("src", "source"))
    if "port_no" in src:
        return _ryu
    if "dpid" not in src and src.keys() & {"device", "host"}:
        return _onos
    ends = [str(entry.get(side)) for side in ("src", "dst")]
    if all(re.fullmatch(_ONOS_POINT, end) for end in ends) and "of:" in (ends[0][:3], ends[1][:3]):
        return _onos
    if "src-switch" in entry:
        return _floodlight
    if "source-node" in source:
        return _opendaylight
    return _kytos if "endpoint_a" in entry else None


def read_entries(entries: Entries, read: ReadEntry) -> Topology:
    arcs: list[Cable] = []
    indirect: list[Cable] = []
    names: dict[int, set[str]] = {}
    strangers: list[frozenset[_End | str]] = []
    listed = [(where, read(document, where)) for where, document in entries]
    current, stale = _without_stale(listed)
    for where, (src, dst, both_ways, is_indirect, _) in current:
        if isinstance(src, str) or isinstance(dst, str):
            strangers.append(frozenset((src, dst)))
            continue
        for end in (src, dst):
            if interface := split_interface(end.interface or ""):
                names.setdefault(end.port.dpid, set()).add(interface[0])
        found = indirect if is_indirect else arcs
        found.append(Cable(where, src.port, dst.port))
        if both_ways:
            found.append(Cable(where, dst.port, src.port))
    kept, doubts = _point_to_point(indirect, arcs)
    cables, warnings = merge_directions(arcs + kept)
    if not cables:
        raise TopologyError("the controller lists no link between two OpenFlow switches")
    switches = [Switch(dpid, found.pop()) for dpid, found in names.items() if len(found) == 1]
    return assemble(cables, switches, _left_out(set(strangers)) + stale + doubts + warnings)


def read_onos_output(text: str) -> Topology:
    """What `links` prints at ONOS's prompt."""
    check_entries(text, "src=")
    entries = []
    for number, line in enumerate(split_lines(text), 1):
        if found := _ONOS_LINE.fullmatch(line):
            src, dst = ({"device": found[at], "port": found[at + 1]} for at in (1, 3))
            state = "INACTIVE" if "state=INACTIVE" in found[6] else "ACTIVE"
            entry = {"src": src, "dst": dst, "type": found[5], "state": state}
            entries.append((f"line {number}", entry))
        elif "src=" in line:
            raise TopologyError(f"line {number}: {show(line)} is not a line of ONOS's links")
    return read_entries(entries, _onos)


def is_onos_configuration(links: object) -> bool:
    return isinstance(links, dict) and bool(_ONOS_LINK_KEY.fullmatch(str(next(iter(links), ""))))


def read_onos_configuration(links: dict[Any, object], path: str) -> Topology:
    """The links of ONOS's network configuration, whose keys are DEVICE/PORT-DEVICE/PORT."""
    entries, forbidden = [], []
    for key, entry in links.items():
        where = f"{path}[{show(key)}]"
        if not (found := _ONOS_LINK_KEY.fullmatch(str(key))):
            raise TopologyError(f"{where}: ONOS writes a link as DEVICE/PORT-DEVICE/PORT")
        basic = optional(entry or {}, where, "basic", as_object) or {}
        if basic.get("allowed") is False:
            forbidden.append(key)
            continue
        both = basic.get("bidirectional") is not False
        for src, dst in [(found[1], found["dst"]), (found["dst"], found[1])][: 1 + both]:
            entries.append((where, {"src": src, "dst": dst, "type": basic.get("type")}))
    topology = read_entries(entries, _onos)
    left_out = [f"links that are not allowed are left out: {show_some(forbidden)}"]
    return replace(topology, warnings=(*topology.warnings, *left_out)) if forbidden else topology


def opendaylight_entries(document: dict[Any, object]) -> Entries | None:
    """The links of every topology in an answer of RESTCONF, whose keys may name their module."""
    members = {str(key).rpartition(":")[2]: value for key, value in document.items()}
    if isinstance(inner := members.get("network-topology"), dict):
        return opendaylight_entries(inner) or []
    if not isinstance(topologies := members.get("topology"), list):
        return None
    return [
        (f"topology[{number}].link[{index}]", entry)
        for number, topology in enumerate(topologies)
        for index, entry in enumerate(optional(topology, "topology", "link", as_list) or ())
    ]


def read_opendaylight(entries: Entries) -> Topology:
    return read_entries(entries, _opendaylight)


def _without_stale(listed: list[tuple[str, _Entry]]) -> tuple[list[tuple[str, _Entry]], list[str]]:
    """Leave out each inactive link that shares a port with another link, and say so.

    Any other inactive link stays, to be tested.
    """
    if not any(entry.inactive for _, entry in listed):
        return listed, []
    links = [
        Link.between(a.port, b.port) if isinstance(a, _End) and isinstance(b, _End) else None
        for _, (a, b, *_) in listed
    ]
    live = {k for k, (_, entry) in zip(links, listed, strict=True) if k and not entry.inactive}
    live_at = {end: link for link in sorted(live) for end in link}
    inactive = {link for link in links if link and link not in live}
    stale = {
        link: f"the live link {live_at[end]} has its port {end}"
        for link in inactive
        for end in link
        if end in live_at
    }
    users = Counter(end for link in inactive - stale.keys() for end in link)
    stale |= {
        link: f"another inactive link has its port {end}"
        for link in inactive - stale.keys()
        for end in link
        if users[end] > 1
    }
    return [each for each, link in zip(listed, links, strict=True) if link not in stale], [
        f"the inactive link {link} is left out as stale: {stale[link]}" for link in sorted(stale)
    ]


def _point_to_point(indirect: list[Cable], direct: list[Cable]) -> tuple[list[Cable], list[str]]:
    """An indirect link can stand for a cable only if its ports have no other peer."""
    if not indirect:
        return [], []
    pairs = {frozenset(cable[1:]) for cable in indirect + direct}
    peers = Counter(end for pair in pairs for end in pair)
    kept = [cable for cable in indirect if peers[cable.src] == peers[cable.dst] == 1]
    shared = {frozenset(cable[1:]) for cable in indirect} - {frozenset(c[1:]) for c in kept}
    warnings = (
        [f"{kept[0].where}: indirect links, such as this, are read as cables"] if kept else []
    )
    if shared:
        warnings.append(f"indirect links that share a port are left out: {len(shared)}")
    return kept, warnings


def _left_out(links: set[frozenset[_End | str]]) -> list[str]:
    nodes = {end for link in links for end in link if isinstance(end, str)}
    hosts = {node for node in nodes if node.startswith("host:")}
    warnings = hosts_left_out(sum(not hosts.isdisjoint(link) for link in links), hosts)
    if others := sorted(nodes - hosts):
        warnings.append(f"devices that are no OpenFlow switches are left out: {show_some(others)}")
    return warnings


def _ryu(entry: object, where: str) -> _Entry:
    def port_no(value: object) -> int:
        if isinstance(value, str) and re.fullmatch("[0-9a-fA-F]{1,8}", value.strip()):
            return parse_port(f"0x{value.strip()}")
        return parse_port(value)

    src, dst = (_end(entry, where, side, "dpid", "port_no", port_no) for side in ("src", "dst"))
    return _Entry(src, dst)


def _kytos(entry: object, where: str) -> _Entry:
    def end(side: str) -> _End:
        interface = required(entry, where, side, as_object)
        if "port_number" in interface:
            return _end(entry, where, side, "switch", "port_number", parse_port)
        return _End(required(interface, f"{where}.{side}", "id", _joined_port))

    src, dst, members = end("endpoint_a"), end("endpoint_b"), as_object(entry)
    inactive = not members.get("active", members.get("status") not in ("DOWN", "DISABLED"))
    return _Entry(src, dst, both_ways=True, inactive=inactive)


def _onos_point(value: object) -> dict[Any, object]:
    """One end of a link: an object, or DEVICE/PORT as text."""
    if not isinstance(value, str):
        return as_object(value)
    if not (found := re.fullmatch(_ONOS_POINT, value)):
        raise TopologyError(f"ONOS writes a link's end as DEVICE/PORT, not as {show(value)}")
    is_host = re.fullmatch("[0-9a-fA-F:]{17}", found[1])
    return {"host": value} if is_host else {"device": found[1], "port": found[2]}


def _onos(entry: object, where: str) -> _Entry:
    def port(value: object) -> int:
        named = re.fullmatch(r"\[.*\]\(([0-9]+)\)", value) if isinstance(value, str) else None
        return parse_port(named[1] if named else value)

    def end(side: str) -> _End | str:
        point, here = required(entry, where, side, _onos_point), f"{where}.{side}"
        if "host" in point:
            return f"host:{required(point, here, 'host', parse_name)}"
        device = required(point, here, "device", parse_name)
        return (
            _end({side: point}, where, side, "device", "port", port)
            if device[:3] == "of:"
            else device
        )

    src, dst, members = end("src"), end("dst"), as_object(entry)
    inactive = members.get("state") == "INACTIVE"
    return _Entry(src, dst, indirect=members.get("type") == "INDIRECT", inactive=inactive)


def _floodlight(entry: object, where: str) -> _Entry:
    def end(side: str) -> _End:
        dpid = required(entry, where, f"{side}-switch", parse_dpid)
        return _End(Port(dpid, required(entry, where, f"{side}-port", parse_port)))

    src, dst, members = end("src"), end("dst"), as_object(entry)
    both_ways = members.get("direction") != "unidirectional"
    return _Entry(src, dst, both_ways, indirect=members.get("type") == "external")


def _opendaylight(entry: object, where: str) -> _Entry:
    def end(side: str, prefix: str) -> _End | str:
        point, here = required(entry, where, side, as_object), f"{where}.{side}"
        node = required(point, here, f"{prefix}-node", parse_name)
        if not node.startswith("openflow:"):
            return node
        return _End(required(point, here, f"{prefix}-tp", _joined_port))

    return _Entry(end("source", "source"), end("destination", "dest"))


def _end(
    entry: object, where: str, side: str, dpid: str, port: str, parse: Callable[[object], int]
) -> _End:
    end, where = required(entry, where, side, as_object), f"{where}.{side}"
    found = Port(required(end, where, dpid, parse_dpid), required(end, where, port, parse))
    return _End(found, optional(end, where, "name", parse_name))


def _joined_port(value: object) -> Port:
    """DPID:PORT, as in openflow:1:2."""
    switch, _, port = parse_name(value).rpartition(":")
    return Port(parse_dpid(switch), parse_port(port))
