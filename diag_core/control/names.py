"""What people call the switches and their ports."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from diag_core.control.messages import PortInfo
from diag_core.errors import TopologyError
from diag_core.rules.model import LOCAL
from diag_core.topology import Arc, Link, Port, Topology, parse_dpid


class Names:
    """A switch has the operator's name, or else the topology's, or else its own.

    Its own is that of its LOCAL port, which on Open vSwitch is the bridge's.
    """

    def __init__(self) -> None:
        self._given: Mapping[int, str] = {}
        self._planned: dict[int, str] = {}
        self._own: dict[int, str] = {}
        self._switches_per_name: Counter[str] = Counter()
        self._link_at: Mapping[Port, Link] = {}
        self._ports: dict[int, dict[int, str]] = {}

    def on_named(self, given: Mapping[int, str]) -> None:
        self._given = given
        self._count_names()

    def on_plan_changed(self, topology: Topology | None) -> None:
        switches = topology.switches if topology else ()
        self._planned = {each.dpid: each.name for each in switches if each.name}
        self._link_at = topology.link_at if topology else {}
        self._count_names()

    def on_ports(self, dpid: int, ports: Mapping[int, PortInfo]) -> None:
        """Learn the names. A link's end keeps its own when its port goes, for the alarm."""
        known = self._ports.get(dpid, {})
        kept = {port: name for port, name in known.items() if Port(dpid, port) in self._link_at}
        self._ports[dpid] = kept | {port: info.name for port, info in ports.items() if info.name}
        if (local := ports.get(LOCAL)) and _is_a_name(local.name):
            self._switches_per_name[self._preferred(dpid)] -= 1
            self._own[dpid] = local.name
            self._switches_per_name[self._preferred(dpid)] += 1

    def switch(self, dpid: int) -> str | None:
        """A switch's own name serves only if no other has it: many bridges are called br0."""
        name = self._preferred(dpid)
        is_chosen = dpid in self._given or dpid in self._planned
        return name if name and (is_chosen or self._switches_per_name[name] == 1) else None

    def named(self, topology: Topology) -> Topology:
        """The topology, with each switch under the name that it is shown by."""
        if not (self._given or self._own):
            return topology
        switches = (s._replace(name=self.switch(s.dpid) or s.name) for s in topology.switches)
        return replace(topology, switches=tuple(switches))

    def of_switch(self, dpid: int) -> dict[str, str]:
        return {"name": name} if (name := self.switch(dpid)) else {}

    def of_link(self, link: Link | Arc) -> dict[str, str]:
        """The names, as members beside `src` and `dst`. Programs compare those two whole."""
        found = {}
        for side, (dpid, port) in (("src", link.src), ("dst", link.dst)):
            if name := self.switch(dpid):
                found[f"{side}_name"] = name
            if dpid in self._ports and (name := self._ports[dpid].get(port)):
                found[f"{side}_port_name"] = name
        return found

    def _preferred(self, dpid: int) -> str:
        return self._given.get(dpid) or self._planned.get(dpid) or self._own.get(dpid, "")

    def _count_names(self) -> None:
        self._switches_per_name = Counter(
            map(self._preferred, {*self._given, *self._planned, *self._own})
        )


def _is_a_name(text: str) -> bool:
    """False for "local", as hardware often calls the port, and for what reads as a dpid."""
    try:
        parse_dpid(text)
    except TopologyError:
        return text.isprintable() and text.strip().lower() not in ("", "local", "ofpp_local")
    return False
