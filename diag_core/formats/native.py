"""Our own format, as `Topology.to_json` writes it, alone or inside a saved plan."""

from __future__ import annotations

from diag_core.errors import TopologyError
from diag_core.formats.cables import Cable, assemble
from diag_core.formats.entries import as_list, as_object, optional, required
from diag_core.topology.model import (
    FORMAT_VERSION,
    MAX_DPID,
    MAX_LINKS,
    MAX_PORT,
    TOO_MANY_LINKS,
    Link,
    Port,
    Switch,
    Topology,
)
from diag_core.topology.values import at, parse_coordinate, parse_dpid, parse_name, parse_port, show

PLAN_FORMAT = "ringdiag-plan"


def topology_from_json(document: object) -> Topology:
    """The topology in a decoded document of our format, or in a decoded saved plan."""
    if isinstance(document, dict) and document.get("format") == PLAN_FORMAT:
        return at("topology", _topology, required(document, "", "topology", as_object))
    return _topology(document)


def link_from_json(document: object) -> Link:
    """One `{"src": ..., "dst": ...}` entry. Other keys are ignored."""
    return Link.between(_end(document, "link", "src"), _end(document, "link", "dst"))


def _topology(document: object) -> Topology:
    if isinstance(document, dict):
        optional(document, "", "version", _check_version)
    entries = required(document, "", "links", as_list)
    if len(entries) > MAX_LINKS:
        raise TopologyError(TOO_MANY_LINKS)
    cables = []
    for index, entry in enumerate(entries):
        where = f"links[{index}]"
        cables.append(Cable(where, _end(entry, where, "src"), _end(entry, where, "dst")))
    switches = _switches(optional(document, "", "switches", as_list) or [])
    warnings = [
        f"the key {show(key)} is not part of the format and is ignored"
        for key in as_object(document)
        if key not in ("version", "links", "switches")
    ]
    return assemble(cables, switches, warnings)


def _check_version(version: object) -> None:
    if type(version) is not int or version < 1:
        raise TopologyError(f"expected a whole number from 1, not {show(version)}")
    if version > FORMAT_VERSION:
        raise TopologyError(
            f"{show(version)} is newer than version {FORMAT_VERSION}, which this ringdiag reads; "
            "upgrade ringdiag"
        )


def _end(entry: object, where: str, side: str) -> Port:
    end = required(entry, where, side, as_object)
    dpid, port = end.get("dpid"), end.get("port")
    if type(dpid) is int and type(port) is int and 0 <= dpid <= MAX_DPID and 0 < port <= MAX_PORT:
        return Port(dpid, port)  # the usual case, spared the work of naming the entry
    where = f"{where}.{side}"
    return Port(required(end, where, "dpid", parse_dpid), required(end, where, "port", parse_port))


def _switches(entries: list[object]) -> list[Switch]:
    switches = []
    seen: dict[int, str] = {}
    for index, entry in enumerate(entries):
        where = f"switches[{index}]"
        dpid = required(entry, where, "dpid", parse_dpid)
        if seen.setdefault(dpid, where) != where:
            raise TopologyError(f"{where}: the dpid {dpid} is already given at {seen[dpid]}")
        name = optional(entry, where, "name", parse_name)
        x, y = (optional(entry, where, axis, parse_coordinate) for axis in "xy")
        switches.append(Switch(dpid, name, x, y))
    return switches
