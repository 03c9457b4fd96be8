"""MiniEdit's .mn file. It has no ports: Mininet numbers them in the order of the links."""

from __future__ import annotations

from collections import Counter
from typing import Any

from diag_core.errors import TopologyError
from diag_core.formats.cables import Cable, assemble
from diag_core.formats.entries import as_list, as_object, optional, required
from diag_core.formats.hosts import hosts_left_out
from diag_core.topology.model import Port, Switch, Topology
from diag_core.topology.values import (
    at,
    dpid_in_name,
    parse_coordinate,
    parse_mininet_dpid,
    parse_name,
    show,
    show_some,
)

_NOT_OPENFLOW = ("legacySwitch", "legacyRouter")


def read_miniedit(document: dict[Any, object]) -> Topology:
    switches: dict[str, Switch] = {}
    names: dict[int, str] = {}
    hosts, legacy = set(), set()
    warnings = ["ports are assigned in the order of the links, as MiniEdit assigns them"]
    used: Counter[str] = Counter()  # the ports of each node so far
    for group, prefix in (("hosts", "h"), ("switches", "s")):
        for index, entry in enumerate(optional(document, "", group, as_list) or ()):
            where = f"{group}[{index}]"
            options = optional(entry, where, "opts", as_object) or {}
            name = optional(options, f"{where}.opts", "hostname", parse_name)
            name = name or prefix + required(entry, where, "number", parse_name)
            if name in used:
                raise TopologyError(f"{where}: the name {show(name)} is used twice")
            # MiniEdit attaches these before it makes any link.
            used[name] = len(optional(options, where, "externalInterfaces", as_list) or ())
            if group == "hosts":
                hosts.add(name)
            elif options.get("switchType") in _NOT_OPENFLOW:
                legacy.add(name)
            else:
                switch = switches[name] = _switch(entry, where, name, options)
                if (
                    isinstance(given := options.get("dpid"), int | float)
                    and switch.dpid > given > 0
                ):
                    warnings.append(f"{where}: the dpid {given} is read as hex, not as decimal")
                if (other := names.setdefault(switch.dpid, name)) != name:
                    raise TopologyError(
                        f"{where}: {show(name)} has the dpid {switch.dpid}, as has {show(other)}"
                    )
    cables, host_links = [], 0
    for index, entry in enumerate(required(document, "", "links", as_list)):
        where = f"links[{index}]"
        ends = [required(entry, where, side, parse_name) for side in ("src", "dest")]
        ports = []
        for name in ends:
            if name not in used:
                raise TopologyError(f"{where}: there is no switch or host {show(name)}")
            used[name] += 1
            if name in switches:
                ports.append(Port(switches[name].dpid, used[name]))
        if len(ports) == 2:
            cables.append(Cable(where, *ports))
        host_links += not hosts.isdisjoint(ends)
    if legacy:
        warnings.append(f"legacy switches and routers are left out: {show_some(sorted(legacy))}")
    return assemble(cables, switches.values(), warnings + hosts_left_out(host_links, hosts))


def _switch(entry: object, where: str, name: str, options: dict[Any, object]) -> Switch:
    if options.get("dpid"):
        dpid = required(options, f"{where}.opts", "dpid", parse_mininet_dpid)
    else:
        dpid = at(where, dpid_in_name, name)
    x, y = (optional(entry, where, axis, parse_coordinate) for axis in "xy")
    return Switch(dpid, name, x, y and -y)  # a canvas's y grows downward
