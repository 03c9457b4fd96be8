"""What people call the switches and their ports."""

from __future__ import annotations

from collections.abc import Mapping

from diag_core.control.messages import PortInfo
from diag_core.topology import Arc, Link, Port, Topology


class Names:
    """The operator's name for a switch goes before the topology's. A port's is its switch's."""

    def __init__(self) -> None:
        self._given: Mapping[int, str] = {}
        self._planned: dict[int, str] = {}
        self._link_at: Mapping[Port, Link] = {}
        self._ports: dict[int, dict[int, str]] = {}

    def on_named(self, given: Mapping[int, str]) -> None:
        self._given = given

    def on_plan_changed(self, topology: Topology | None) -> None:
        switches = topology.switches if topology else ()
        self._planned = {each.dpid: each.name for each in switches if each.name}
        self._link_at = topology.link_at if topology else {}

    def on_ports(self, dpid: int, ports: Mapping[int, PortInfo]) -> None:
        """A link's end keeps its name when the port or the switch has gone: it is needed then."""
        known = self._ports.get(dpid, {})
        kept = {port: name for port, name in known.items() if Port(dpid, port) in self._link_at}
        self._ports[dpid] = kept | {port: info.name for port, info in ports.items() if info.name}

    def switch(self, dpid: int) -> str | None:
        return self._given.get(dpid) or self._planned.get(dpid)

    def of_switch(self, dpid: int) -> dict[str, str]:
        return {"name": name} if (name := self.switch(dpid)) else {}

    def of_link(self, link: Link | Arc) -> dict[str, str]:
        """Members to stand beside `src` and `dst`, which programs compare and so hold no more."""
        found = {}
        for side, (dpid, port) in (("src", link.src), ("dst", link.dst)):
            if name := self.switch(dpid):
                found[f"{side}_name"] = name
            if dpid in self._ports and (name := self._ports[dpid].get(port)):
                found[f"{side}_port_name"] = name
        return found
