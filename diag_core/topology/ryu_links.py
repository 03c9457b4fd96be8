"""The answer of Ryu's /v1.0/topology/links: one entry for each direction, numbers in hex."""

from __future__ import annotations

import re

from diag_core.topology.cables import Cable, assemble, merge_directions
from diag_core.topology.entries import as_object, optional, required
from diag_core.topology.model import Port, Switch, Topology
from diag_core.topology.values import parse_dpid, parse_name, parse_port, split_interface


def is_ryu_link(entry: object) -> bool:
    end = entry.get("src") if isinstance(entry, dict) else None
    return isinstance(end, dict) and "port_no" in end


def read_ryu_links(entries: list[object]) -> Topology:
    arcs = []
    names: dict[int, set[str]] = {}
    for index, entry in enumerate(entries):
        ends = []
        for side in ("src", "dst"):
            end, where = required(entry, f"[{index}]", side, as_object), f"[{index}].{side}"
            dpid = required(end, where, "dpid", parse_dpid)
            ends.append(Port(dpid, required(end, where, "port_no", _hex_port)))
            if interface := split_interface(optional(end, where, "name", parse_name) or ""):
                names.setdefault(dpid, set()).add(interface[0])
        arcs.append(Cable(f"[{index}]", *ends))
    switches = [Switch(dpid, found.pop()) for dpid, found in names.items() if len(found) == 1]
    cables, warnings = merge_directions(arcs)
    return assemble(cables, switches, warnings)


def _hex_port(value: object) -> int:
    if isinstance(value, str) and re.fullmatch("[0-9a-fA-F]{1,8}", value.strip()):
        return parse_port(f"0x{value.strip()}")
    return parse_port(value)
