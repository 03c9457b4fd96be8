"""How a topology is laid out in Mininet: names, explicit dpids and ports, and hosts."""

from __future__ import annotations

from collections.abc import Iterable
from ipaddress import IPv4Address
from typing import Any

from diag_core.errors import TopologyError
from diag_core.topology import Port, Topology

MAX_OVS_PORT = 65279
MAX_NAMED_DPID = 99999  # "s99999-eth65279" fills the 15 characters of an interface's name


class Wiring:
    """Switch N is `sN` and its host `hN`. If a dpid is too long for that, N is its rank instead.

    `hosts` is True for a host on every switch, or the dpids that get one. A host takes the port
    after its switch's last link.
    """

    def __init__(self, topology: Topology, hosts: bool | Iterable[int] = False) -> None:
        self.topology = topology
        self.dpids = [switch.dpid for switch in topology.switches]
        if 0 in self.dpids:
            raise TopologyError("Open vSwitch cannot give a switch the dpid 0")
        short = max(self.dpids, default=0) <= MAX_NAMED_DPID
        self._numbers = {dpid: dpid if short else n for n, dpid in enumerate(self.dpids, 1)}
        if isinstance(hosts, int):
            hosts = self.dpids if hosts else ()
        self.host_ports = {dpid: self._port_after_links(dpid) for dpid in sorted(hosts)}

    def switch(self, dpid: int) -> str:
        return f"s{self._number(dpid)}"

    def host(self, dpid: int) -> str:
        if dpid not in self.host_ports:
            raise TopologyError(f"switch {dpid} has no host")
        return f"h{self._number(dpid)}"

    def address(self, dpid: int) -> str:
        """The IPv4 address of a switch's host: 10.0.0.N."""
        return str(IPv4Address("10.0.0.0") + self._number(dpid))

    def interface(self, end: Port) -> str:
        if not 1 <= end.port <= MAX_OVS_PORT:
            raise TopologyError(f"Open vSwitch has no port {end}: its last is {MAX_OVS_PORT}")
        return f"{self.switch(end.dpid)}-eth{end.port}"

    def to_json(self) -> dict[str, list[dict[str, Any]]]:
        """The arguments of each call of Mininet's `addSwitch`, `addHost` and `addLink`."""
        switches = [
            {"name": self.switch(dpid), "dpid": f"{dpid:016x}", "protocols": "OpenFlow13"}
            for dpid in self.dpids
        ]
        hosts = [
            {"name": self.host(dpid), "ip": f"{self.address(dpid)}/8"} for dpid in self.host_ports
        ]
        links = [self._end(1, src) | self._end(2, dst) for src, dst in self.topology.links]
        links += [
            self._end(1, end) | {"node2": self.host(dpid), "port2": 0}
            for dpid, end in self.host_ports.items()
        ]
        return {"switches": switches, "hosts": hosts, "links": links}

    def _end(self, side: int, end: Port) -> dict[str, Any]:
        return {
            f"node{side}": self.switch(end.dpid),
            f"port{side}": end.port,
            f"intfName{side}": self.interface(end),
        }

    def _port_after_links(self, dpid: int) -> Port:
        arcs = self.topology.arcs_from.get(dpid, [])
        return Port(dpid, 1 + max((arc.src.port for arc in arcs), default=0))

    def _number(self, dpid: int) -> int:
        if dpid not in self._numbers:
            raise TopologyError(f"the network has no switch {dpid}")
        return self._numbers[dpid]
