"""What Mininet's `links` and `net` commands print.

links:  s1-eth1<->s2-eth1 (OK OK)
net:    s1 lo:  s1-eth1:s2-eth1 s1-eth2:h1-eth0
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from diag_core.errors import TopologyError
from diag_core.topology.cables import Cable, assemble, merge_directions
from diag_core.topology.model import Port, Switch, Topology
from diag_core.topology.values import at, parse_dpid, parse_name, parse_port, show, split_interface

_LINK = re.compile(r"([^\s<]+) ?<-> ?([^\s(]+)(?: ?\([^()]*\))?")
_CONNECTION = re.compile(r"([^:]+):([^:]*)")
_HOST_NAME = re.compile(r"(h|host|nat)[0-9]")


def read_mininet(text: str) -> Topology:
    output = _Output()
    for number, line in enumerate(text.split("\n"), 1):
        output.read(f"line {number}", line.split())
    return output.to_topology()


@dataclass
class _Output:
    """The lines read so far. Each pair is (where, interface, peer interface)."""

    links: list[tuple[str, str, str]] = field(default_factory=list)
    connections: list[tuple[str, str, str]] = field(default_factory=list)
    owners: dict[str, str] = field(default_factory=dict)  # interface to node, from `net`
    loopbacks: set[str] = field(default_factory=set)  # `net` shows "lo:" on switches alone
    switches: dict[int, Switch] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def read(self, where: str, words: list[str]) -> None:
        line = " ".join(words)
        if not words or line.startswith(("#", "mininet>")) or re.fullmatch(r"c[0-9]+", line):
            return
        connections = [m for word in words[1:] if (m := _CONNECTION.fullmatch(word))]
        is_data = "<->" in line or "-eth" in line
        if link := _LINK.fullmatch(line):
            self.links.append((where, link[1], link[2]))
        elif len(connections) == len(words) - 1 > 0 and (is_data or words[1] == "lo:"):
            for interface, peer in (connection.groups() for connection in connections):
                self._connect(where, words[0], interface, peer)
        elif is_data:
            raise TopologyError(f"{where}: {show(line)} is not a line of Mininet's links or net")
        else:
            self.warnings.append(f"{where}: {show(line)} names no link and is skipped")

    def _connect(self, where: str, node: str, interface: str, peer: str) -> None:
        if interface == "lo":
            self.loopbacks.add(node)
            at(where, self._dpid, node)
        elif peer:
            self.owners[interface] = node
            self.connections.append((where, interface, peer))
        else:
            self.warnings.append(f"{where}: {show(interface)} has no peer and is left out")

    def to_topology(self) -> Topology:
        hosts = self._hosts()
        host_links: set[frozenset[str]] = set()

        def between_switches(pairs: list[tuple[str, str, str]]) -> list[Cable]:
            cables = []
            for where, *ends in pairs:
                if hosts.isdisjoint(map(self._node, ends)):
                    cables.append(Cable(where, *(at(where, self._port, end) for end in ends)))
                else:
                    host_links.add(frozenset(ends))
            return cables

        cables, one_sided = merge_directions(between_switches(self.connections))
        in_net = {frozenset(cable[1:]) for cable in cables}
        cables += [c for c in between_switches(self.links) if frozenset(c[1:]) not in in_net]
        if not cables:
            raise TopologyError("Mininet's output has no link between two switches")
        if host_links:
            names = ", ".join(map(show, sorted(hosts)[:8])) + (", ..." if len(hosts) > 8 else "")
            self.warnings.append(f"links to hosts are left out: {len(host_links)}, to {names}")
        return assemble(cables, self.switches.values(), self.warnings + one_sided)

    def _node(self, interface: str) -> str:
        return self.owners.get(interface) or interface.rpartition("-")[0] or interface

    def _hosts(self) -> set[str]:
        """Only a host has an eth0, since the ports of a switch count from 1."""
        interfaces = {end for _, *ends in self.links + self.connections for end in ends}
        hosts = {self._node(i) for i in interfaces if i.endswith("-eth0") or _HOST_NAME.match(i)}
        if self.loopbacks:
            hosts.update(self.owners.values())
        return hosts - self.loopbacks

    def _port(self, interface: str) -> Port:
        parts = split_interface(interface)
        if not parts:
            raise TopologyError(f"the port of {show(interface)} is unknown: it is not NAME-ethN")
        return Port(self._dpid(self.owners.get(interface, parts[0])), parse_port(int(parts[1])))

    def _dpid(self, name: str) -> int:
        """The first number in the name, as Mininet has it."""
        digits = re.search("[0-9]+", parse_name(name))
        if not digits:
            raise TopologyError(f"the dpid of {show(name)} is unknown: its name has no number")
        dpid = parse_dpid(int(digits[0]))
        other = self.switches.setdefault(dpid, Switch(dpid, name)).name
        if other != name:
            raise TopologyError(
                f"the names {show(other)} and {show(name)} both give the dpid {dpid}; "
                "list these links with their real dpids"
            )
        return dpid
