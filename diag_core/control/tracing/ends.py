"""The two ends of a trace: finding what the operator named, and judging the host's own link."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from ipaddress import ip_address

from diag_core.control.tracing.finder import Finder, Vlans
from diag_core.control.tracing.hosts import Host, Hosts
from diag_core.control.tracing.wiring import Wiring
from diag_core.errors import InputError
from diag_core.flows import fields
from diag_core.flows.packet import Address, Party, parse_mac
from diag_core.flows.walk import Ending, Verdict, is_fault
from diag_core.topology import Port

Name = Address | int | Port  # a number is a MAC address

_GROUP_BIT = 1 << 40


@dataclass
class End:
    label: str
    port: Port
    host: Host | None = None
    address: Address | None = None
    vlan: int | None = None
    trouble: tuple[Verdict, str] | None = None  # with its own link
    untested: str | None = None  # why its link was not tried

    @property
    def party(self) -> Party:
        return Party(self.host.mac if self.host else None, self.address)


def _protocol(address: Address) -> str:
    return "ARP" if address.version == 4 else "neighbour discovery"


class Ends:
    """It serves one request, and asks no host the same thing twice."""

    def __init__(self, wiring: Wiring, hosts: Hosts, finder: Finder) -> None:
        self._wiring = wiring
        self._hosts = hosts
        self._finder = finder
        self._takes_tag: dict[tuple[Address, int | None], bool] = {}

    def parse(self, text: str) -> Name:
        name: Address | int | None = parse_mac(text := text.strip())
        with suppress(ValueError):
            name = ip_address(text.partition("%")[0])
        if name is None:
            return self._wiring.find_port(text)
        if name & _GROUP_BIT if isinstance(name, int) else name.is_multicast or name.is_unspecified:
            raise InputError(
                f"{text} is no host's address; to trace a broadcast or a multicast, leave out TO "
                "and give the address in the packet"
            )
        return name

    def known(self, name: Name) -> Host | None:
        if not isinstance(name, Port):
            return self._hosts.get(name)
        return there[0] if len(there := self._hosts.at(name)) == 1 else None

    async def find(self, name: Name, version: int, vlan: int | None) -> End | None:
        """None for an unknown host. One that is silent where it was is looked for everywhere."""
        label, host = self.label(name), self.known(name)
        address = None if isinstance(name, int | Port) else name
        if isinstance(name, Port) and not host:
            return End(label, name)
        end = await self.ask(host, address or host.address(version), vlan) if host else None
        if address and (not end or end.trouble):
            vlans = _each_once(vlan, host.vlan if host else None)
            if found := (answer := await self._finder.ask(address, vlans, None)).host:
                found.vlan = answer.vlan
                end = End(label, found.port, found, address, answer.vlan)
        if end:
            end.label = label
        return end

    async def ask(self, host: Host, address: Address | None, vlan: int | None = None) -> End:
        """Try a known host's own link."""
        wiring, port = self._wiring, host.port
        end = End(str(address or host.label), port, host, address)
        asked = address or host.address(4) or host.address(6)
        if closed := wiring.why_closed(port):
            end.trouble = "port_down", f"{closed}, and {end.label} is there"
        elif not asked or (why := wiring.why_unaskable(port)):
            end.untested = why if asked else "it has no known IP address"
        elif found := (
            answer := await self._finder.ask(asked, _each_once(vlan, host.vlan), port)
        ).host:
            end.host, end.port, end.vlan = found, found.port, answer.vlan
            found.vlan = answer.vlan
        elif not host.addresses.get(asked):
            words = f"{end.label} has never answered {_protocol(asked)}, and may be beyond a router"
            end.trouble = "inconclusive", words
        elif await self._finder.hears_answers(port):
            words = f"{end.label} does not answer {_protocol(asked)} at {wiring.port_name(port)}"
            end.trouble = "host_silent", words
        else:
            name = wiring.switch_name(port.dpid)
            words = f"{end.label} seems silent, but {name} does not hand over a test frame either"
            end.trouble = "inconclusive", words
        return end

    def label(self, name: Name) -> str:
        if isinstance(name, Port):
            return self._wiring.port_name(name)
        return fields.show(name, "mac") if isinstance(name, int) else str(name)

    async def judge(self, ending: Ending, source: End, target: End | None) -> Ending:
        """Join what the switches do with what the hosts' own links do."""
        if ending.verdict == "wrong_port" and target and not ending.is_stray:
            there = "".join(f", to {host.label}" for host in self._hosts.at(ending.at)[:1])
            return ending._replace(words=ending.words + there)
        for end in (source, target):
            if end and end.trouble and _is_overruled(ending, end.trouble[0], end.port):
                return Ending(*end.trouble, end.port, ending.packet)
        if ending.verdict != "reaches" or not (target and target.host):
            return ending
        eth_dst, vlan = ending.packet.get("eth_dst"), ending.packet.vlan
        if eth_dst is not None and eth_dst != target.host.mac and not eth_dst & _GROUP_BIT:
            mac = fields.show(eth_dst, "mac")
            words = f"it arrives addressed to {mac}, which is not the MAC address of {target.label}"
            return ending._replace(verdict="inconclusive", words=words)
        if vlan != target.vlan and vlan != 0 and target.address and not target.untested:
            key = target.address, vlan
            if key not in self._takes_tag:
                answer = await self._finder.ask(target.address, [vlan], target.port)
                self._takes_tag[key] = bool(answer.host)
            if not self._takes_tag[key]:
                tag = "no VLAN tag" if vlan is None else f"the VLAN tag {vlan}"
                protocol = _protocol(target.address)
                words = f"it arrives with {tag}, and {target.label} answers no such {protocol}"
                return ending._replace(verdict="host_silent", words=words)
        return ending

    async def why_unknown(self, name: Name) -> tuple[str, bool]:
        """Why no host was found, and whether every switch could be asked."""
        wiring, label = self._wiring, self.label(name)
        if isinstance(name, int | Port):
            words = f"no host with the MAC address {label} is known; name its IP address instead"
            return words, True
        words = f"no host is known as {label}, and none answers {_protocol(name)} for it"
        for dpid in sorted({each.dpid for each in (*wiring.topology.switches, *wiring.domain)}):
            if not (switch := wiring.domain.get(dpid)):
                return f"{words} on this controller's switches; {wiring.who_has(dpid)}", False
            if not switch.hands_over_frames:
                return f"{words}, but {wiring.switch_name(dpid)} {switch.reason}", False
        if not any(wiring.domain):
            return f"{words}: no switch is connected", False
        if (deaf := await self._finder.find_deaf_switch()) is not None:
            return (
                f"{words}, but {wiring.switch_name(deaf)} does not hand over a test answer",
                False,
            )
        ports = (Port(switch.dpid, number) for switch in wiring.domain for number in switch.ports)
        if why := next(
            filter(None, map(wiring.why_unaskable, filter(wiring.is_edge, ports))), None
        ):
            words += f"; not every port was asked, since {why}"
        return f"{words}. If you know where it is, name that as SWITCH:PORT", True


def _is_overruled(ending: Ending, trouble: Verdict, port: Port) -> bool:
    """Whether trouble at a host's port says more than the walk. A fault on the way goes first."""
    if is_fault(ending.verdict):
        return (ending.verdict, ending.at) == (trouble, port)
    return is_fault(trouble) or ending.verdict == "reaches"


def _each_once(*tags: int | None) -> Vlans:
    """Tags go first: a host may also answer with no tag for an address that it uses with one."""
    return [*dict.fromkeys(tag for tag in tags if tag), None]
