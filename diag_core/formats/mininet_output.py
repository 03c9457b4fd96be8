"""A Mininet session. `links` or `net` gives the links; other commands add what they know.

links:       s1-eth1<->s2-eth1 (OK OK)
net:         s1 lo:  s1-eth1:s2-eth1 s1-eth2:h1-eth0
ports:       s1 lo:0 s1-eth1:1 s1-eth2:2
dump:        <OVSSwitch s1: lo:127.0.0.1,s1-eth1:None pid=7>
dpctl show:  *** s1 -----, then OFPT_FEATURES_REPLY (xid=0x2): dpid:0000000000000001
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from diag_core.errors import TopologyError
from diag_core.formats.cables import Cable, assemble, merge_directions
from diag_core.formats.hosts import hosts_by_name, hosts_left_out
from diag_core.formats.limits import check_entries, split_lines
from diag_core.topology.model import MAX_ENTRIES, TOO_MANY_LINKS, Port, Switch, Topology
from diag_core.topology.values import (
    at,
    dpid_in_name,
    parse_name,
    parse_port,
    show,
    show_some,
    split_interface,
)

_PROMPT = re.compile(r"(?:mininet|containernet)[\w-]*> ?(\S*)")
_BETWEEN_SESSIONS = re.compile(
    r"\s*((mininet|containernet)[\w-]*> ?(exit|quit)\b|\*\*\* Creating network)"
)
_LINK = re.compile(r"([^\s<]+) ?<-> ?([^\s(]+)(?: ?\([^()]*\))?")
_CONNECTION = re.compile(r"([^:]+):([^:]*)")
_DUMP = re.compile(r"<(\w+)(?:\{.*\})? ([^\s:]+): (\S*) pid=\w+>")
_INTERFACES = re.compile(r"[^\s:]+:( [^\s:]+)?")  # from `intfs`
_HEADING = re.compile(r"\*\*\* (\S+) -+")
_FEATURES = re.compile(r"OFPT_FEATURES_REPLY .*dpid:([0-9a-f]{16})")
_DAMAGED = re.compile(r"\S+-eth[0-9]+ ?<|\S+ lo: |(\S+ )?[^\s:]+-eth[0-9]+:[^\s:,]+-eth")
_HOST_NAME = re.compile(r"(h|host|nat|sta)[0-9]")
_ROUTER_NAME = re.compile(r"(?i)(r|rt|rtr|router|gw|gateway|fw|firewall|lb|car)[-_]?[0-9]*[a-z]?")
_SWITCH_NAME = re.compile(r"(?i)(s|sw|switch|leaf|spine)[-_]?[0-9]")
_ACCESS_POINT = re.compile("ap[0-9]+")
_RADIO = re.compile(r".+-(wlan|mp|wpan|pan|wwan)[0-9].*|wifi\w*")  # in Mininet-WiFi


def read_mininet(text: str) -> Topology:
    check_entries(text, "<->")
    check_entries(text, r"-eth[0-9]+:[^\s,:]{1,64}-eth")
    lines = split_lines(text)
    # What comes before the first prompt is the shell's, or Mininet's as it starts.
    is_session = any(
        line.startswith("*** ") or _PROMPT.match(line) for line in map(str.strip, lines)
    )
    session = _Session(wants_links=not is_session)
    sessions = [session]
    for number, line in enumerate(lines, 1):
        if sessions[-1].has_links and _BETWEEN_SESSIONS.match(line):
            warning = f"line {number}: the links of the session that ends here are left out"
            sessions.append(_Session(wants_links=False, warnings=[warning]))
        sessions[-1].read(f"line {number}", line.partition(" #")[0].split())
    return next((each for each in reversed(sessions) if each.has_links), session).to_topology()


@dataclass
class _Session:
    """The lines read so far. Each link or connection is (where, interface, peer interface)."""

    wants_links: bool  # whether a line here that names no link is a surprise
    links: list[tuple[str, str, str]] = field(default_factory=list)
    connections: list[tuple[str, str, str]] = field(default_factory=list)
    owners: dict[str, str] = field(default_factory=dict)  # interface to node
    numbers: dict[str, str] = field(default_factory=dict)  # interface to port
    dpids: dict[str, int] = field(default_factory=dict)
    loopbacks: dict[str, str] = field(default_factory=dict)  # switches alone show "lo"; and where
    radios: set[str] = field(default_factory=set)  # wireless interfaces, which have no cable
    is_other_command: bool = False  # such as `sh ip link`, whose lines may look like ours
    heading: str = ""  # the switch that dpctl is at
    switches: dict[int, Switch] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def has_links(self) -> bool:
        return bool(self.links or self.connections)

    def read(self, where: str, words: list[str]) -> None:
        line = " ".join(words)
        if not words or line.startswith("#") or re.fullmatch(r"c[0-9]+", line):
            return
        if prompt := _PROMPT.match(line):
            self.wants_links = prompt[1] in ("links", "net")
            self.is_other_command = prompt[1] not in ("links", "net", "ports", "")
        elif link := _LINK.fullmatch(line):
            if any(map(_RADIO.fullmatch, link.groups())):
                self.radios.add(link[1])
            else:
                self.links.append((where, link[1], link[2]))
        elif not (self._read_node(where, words) or self._read_other(where, line)):
            is_data = "<->" in line or "-eth" in line
            is_damaged = _DAMAGED.match(line) and not self.is_other_command
            if is_damaged or (is_data and self.wants_links):
                raise TopologyError(
                    f"{where}: {show(line)} is not a line of Mininet's links or net"
                )
            if self.wants_links:
                self.warnings.append(f"{where}: {show(line)} names no link and is skipped")

    def _read_node(self, where: str, words: list[str]) -> bool:
        """A line of `net` or `ports`."""
        node, *rest = words
        if len(rest) > MAX_ENTRIES or len(self.connections) > MAX_ENTRIES:
            raise TopologyError(TOO_MANY_LINKS)
        pairs = [found.groups() for word in rest if (found := _CONNECTION.fullmatch(word))]
        if not pairs or len(pairs) < len(rest) or ":" in node:
            return False
        if pairs[0][0] != "lo" and not any("-eth" in word or "-wlan" in word for word in rest):
            return False
        for interface, peer in pairs:
            if interface == "lo":
                self.loopbacks.setdefault(node, where)
            elif _RADIO.fullmatch(interface):
                self.radios.add(interface)
            elif not peer:
                self.warnings.append(f"{where}: {show(interface)} has no peer and is left out")
            elif re.fullmatch("[0-9]{1,10}", peer):
                self.owners[interface], self.numbers[interface] = node, peer
            else:
                self.owners[interface] = node
                self.connections.append((where, interface, peer))
        return True

    def _read_other(self, where: str, line: str) -> bool:
        """A line of `dump`, `dpctl show` or `intfs`, or one of Mininet's remarks."""
        if dump := _DUMP.fullmatch(line):
            interfaces = {entry.partition(":")[0] for entry in dump[3].split(",")}
            if "lo" in interfaces and not re.search("Host|Station", dump[1]):
                self.loopbacks.setdefault(dump[2], where)
            self.owners |= dict.fromkeys(interfaces - {"lo"}, dump[2])
        elif heading := _HEADING.fullmatch(line):
            self.heading = heading[1]
        elif (features := _FEATURES.fullmatch(line)) and self.heading:
            self.dpids[self.heading] = int(features[1], 16)
            self.heading = ""
        else:
            is_intfs = _INTERFACES.fullmatch(line) and "<" not in line
            return line.startswith("*** ") or bool(is_intfs)
        return True

    def to_topology(self) -> Topology:
        for name, where in self.loopbacks.items():
            at(where, self._dpid, name)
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

        in_net, one_sided = merge_directions(between_switches(self.connections))
        cables: dict[frozenset[object], Cable] = {}  # a command may have been run twice
        for cable in in_net + between_switches(self.links):
            cables.setdefault(frozenset(cable[1:]), cable)
        if not cables:
            raise TopologyError(
                "Mininet's output has no link between two switches; save what net or links prints"
            )
        warnings = self.warnings + hosts_left_out(len(host_links), hosts) + one_sided
        warnings += self._doubts(hosts)
        return assemble(list(cables.values()), self.switches.values(), warnings)

    def _node(self, interface: str) -> str:
        return self.owners.get(interface) or interface.rpartition("-")[0] or interface

    def _hosts(self) -> set[str]:
        """Only a host has an eth0, since the ports of a switch count from 1.

        A host whose script names its interfaces, as a router's does, may have none. `net` tells it
        from a switch. With `links` alone, only its name does.
        """
        interfaces = {end for _, *ends in self.links + self.connections for end in ends}
        hosts = {self._node(i) for i in interfaces if i.endswith("-eth0") or _HOST_NAME.match(i)}
        if self.loopbacks:
            hosts.update(self.owners[i] for i in interfaces & self.owners.keys())
        nodes = set(map(self._node, interfaces))
        named = hosts_by_name(nodes) | set(filter(_ROUTER_NAME.fullmatch, nodes))
        if nodes - hosts - named:  # or else the switches themselves have such names
            hosts |= named - self.dpids.keys()
        return hosts - self.loopbacks.keys()

    def _doubts(self, hosts: set[str]) -> list[str]:
        """Warnings for what was left out, or guessed from a name."""
        guessed = {str(each.name) for each in self.switches.values()} - self.dpids.keys()
        points = set(filter(_ACCESS_POINT.fullmatch, guessed))
        routers = set(filter(_ROUTER_NAME.fullmatch, hosts)) - set(self.owners.values())
        odd = (
            {name for name in guessed if not _SWITCH_NAME.match(name)}
            - points
            - self.loopbacks.keys()
        )
        doubts = {
            "wireless interfaces are left out": self.radios,
            "these are taken for routers or hosts by name; add what net prints if not": routers,
            "these are taken for switches; add what net prints if they are routers": (
                odd if any(map(_SWITCH_NAME.match, guessed)) else set()
            ),
            "Mininet-WiFi may give access points other dpids; add what dpctl show prints": points,
        }
        return [f"{text}: {show_some(sorted(names))}" for text, names in doubts.items() if names]

    def _port(self, interface: str) -> Port:
        parts = split_interface(interface)
        if not (number := self.numbers.get(interface, parts and parts[1])):
            raise TopologyError(
                f"the port of {show(interface)} is unknown: it is not NAME-ethN; "
                "add what Mininet's ports prints"
            )
        return Port(self._dpid(self._node(interface)), parse_port(int(number)))

    def _dpid(self, name: str) -> int:
        dpid = self.dpids[name] if name in self.dpids else dpid_in_name(name)
        other = self.switches.setdefault(dpid, Switch(dpid, parse_name(name))).name
        if other != name:
            raise TopologyError(
                f"the names {show(other)} and {show(name)} both give the dpid {dpid}; "
                "add what dpctl show prints, or list these links with their real dpids"
            )
        return dpid
