"""One trace: a packet's way from one end to the other, its reply's, and that of the ARP before."""

from __future__ import annotations

from dataclasses import dataclass

from diag_core.control.context import Context
from diag_core.control.tracing import answers
from diag_core.control.tracing.answers import Json
from diag_core.control.tracing.ends import End, Ends, Name
from diag_core.control.tracing.survey import Survey
from diag_core.errors import InputError
from diag_core.flows.fields import ARP, FIELDS, IPV6
from diag_core.flows.packet import (
    ADVERTISEMENT,
    Given,
    Packet,
    Party,
    address_request,
    make_packet,
    parse_fields,
    reply_to,
)
from diag_core.flows.text import rule_to_json
from diag_core.flows.walk import Ending, Hop, Walker, is_fault
from diag_core.rules.header import PROBE_SHAPED
from diag_core.rules.model import CONTROLLER
from diag_core.topology import Port

_SHOWN = 3  # ports that a sentence names


@dataclass
class Trace:
    _context: Context
    _survey: Survey
    _ends: Ends

    async def prepare(self, source: str, target: str | None, fields: str) -> None:
        """Find the two ends. Whatever is wrong with the request is raised here."""
        ends = self._ends
        self._names = [ends.parse(text) for text in (source, target) if text is not None]
        given = self._given = parse_fields(fields, self._is_ipv6())
        version = 6 if given["eth_type"] == IPV6 or self._is_ipv6() else 4
        vlan = make_packet(given, Party(), Party()).vlan
        found = await self._context.gather(ends.find(name, version, vlan) for name in self._names)
        self._source, self._target = found[0], found[1] if found[1:] else None
        one, other = self._source, self._target
        if one and other and (one.port, one.party.mac) == (other.port, other.party.mac):
            raise InputError(f"{one.label} and {other.label} are the same host or port")

    async def answer(self) -> Json:
        source, target, names = self._source, self._target, self._names
        if not source:
            return await self._unknown(names[0])
        if names[1:] and not target:
            return await self._towards_unknown(source, names[1])
        packet = self._packet(source, target.party if target else Party())
        if target and source.port == target.port:
            where = self._survey.port_name(source.port)
            return self._undecided(f"both are behind {where}, so no switch of ours is between them")
        hop, ending = await self._walk(source, target, packet)
        if not target:
            if ending.verdict == "reaches":
                ending = ending._replace(words=self._where_it_leaves(hop))
            return await self._document(hop, ending, source, None) | self._heading(packet)

        answer = await self._document(hop, ending, source, target)
        has_arrived = hop.ending.verdict == "reaches"
        arrived = hop.ending.packet if has_arrived else packet.tagged(target.vlan)
        back = await self._walk(target, source, reply_to(arrived, target.party.mac))
        reply = await self._document(*back, target, source, is_reply=True)
        arp = await self._arp(source, target, packet, ending)
        more = []
        if not is_fault(ending.verdict) and back[1].verdict not in ("reaches", ending.verdict):
            more.append(reply["reason"])
        if arp and not is_fault(ending.verdict):
            more.append(arp["reason"])
        untested = [
            f"the link to {end.label} was not tried, since {end.untested}"
            for end in (source, target)
            if end.untested
        ]
        answer["reason"] = " ".join([answer["reason"], *more])
        return answer | self._heading(packet) | {"reply": reply, "arp": arp, "notes": untested}

    def _is_ipv6(self) -> bool:
        """By the addresses that were named, or else by those that the hosts have."""
        versions = {name.version for name in self._names if not isinstance(name, int | Port)}
        if len(versions) > 1:
            raise InputError("one end is an IPv4 address and the other an IPv6 address")
        hosts = filter(None, map(self._ends.known, self._names))
        return 6 in versions if versions else any(h.address(6) and not h.address(4) for h in hosts)

    def _packet(self, source: End, target: Party) -> Packet:
        given: Given = self._given
        if given["eth_type"] == ARP and self._is_ipv6():
            ping = make_packet(parse_fields("", True), source.party, target).tagged(source.vlan)
            return address_request(ping) or ping
        packet = make_packet(given, source.party, target)
        if not any(name.startswith("vlan") for name in given):
            packet = packet.tagged(source.vlan)
        for name, address in zip(("eth_src", "eth_dst"), packet.addresses, strict=True):
            if packet.get(name) is None and address and (host := self._ends.known(address)):
                packet = packet.with_fields(**{name: host.mac})
        _, prefix, mask = PROBE_SHAPED[0]
        if (packet.get("eth_dst") or 0) & (mask or 0) == prefix:
            raise InputError("that dl_dst is an address of ringdiag's own probes")
        return packet

    async def _walk(self, source: End, target: End | None, packet: Packet) -> tuple[Hop, Ending]:
        survey = self._survey
        walker = Walker(survey, target.port if target else None)
        await survey.read(walker.likely_path(source.port.dpid))
        hop = await survey.run(walker.follow(source.port, packet))
        return hop, await survey.explain(await self._ends.judge(hop.ending, source, target))

    async def _arp(self, source: End, target: End, packet: Packet, own: Ending) -> Json | None:
        """What stops the ARP that must come first, unless the same stops the packet too."""
        is_direct = target.host and source.host and packet.get("eth_dst") == target.host.mac
        if not (is_direct and (request := address_request(packet))):
            return None
        hop, _ = await self._walk(source, target, request)
        ending, part = hop.ending, "request"
        if ending.verdict != "loop" and is_answered_on_the_way(hop, source.port):
            return None
        if ending.verdict == "reaches":
            hop, _ = await self._walk(target, source, reply_to(ending.packet, target.party.mac))
            ending, part = hop.ending, "answer"
        if not is_fault(ending.verdict) or (ending.verdict, ending.at) == (own.verdict, own.at):
            return None
        protocol = "Neighbour discovery" if packet.get("eth_type") == IPV6 else "ARP"
        effect = "storm" if ending.verdict == "loop" else "fail, unless they have static entries"
        reason = f"{protocol} between them would {effect}. Its {part}: {ending.words}."
        rules = list(map(rule_to_json, ending.rules))
        return {"verdict": ending.verdict, "reason": reason, "rules": rules}

    async def _towards_unknown(self, source: End, name: Name) -> Json:
        """A host that has never answered may be the fault, if rules for its address lead to it."""
        if not isinstance(name, int | Port):
            packet = self._packet(source, Party(None, name))
            hop, ending = await self._walk(source, None, packet)
            exact = FIELDS["ip_dst" if name.version == 4 else "ipv6_dst"].mask
            passages = [each.passage for each in hop.tree()]
            met = (meeting.rule for each in passages if each for meeting in each.met)
            is_routed = any(rule.mask & exact == exact for rule in met)
            ending, wiring = hop.ending, self._survey.wiring
            if ending.verdict == "reaches" and not wiring.why_unaskable(ending.at):
                words = f"it leaves by {wiring.port_name(ending.at)}, where no host answers for it"
                ending = ending._replace(verdict="host_silent", words=words)
            is_foreign = ending.verdict == "inconclusive" and None in passages
            if is_foreign or (is_routed and ending.verdict in ("host_silent", "port_down")):
                target = End(str(name), ending.at, address=name)
                return await self._document(hop, ending, source, target) | self._heading(packet)
        return await self._unknown(name)

    async def _unknown(self, name: Name) -> Json:
        words, is_sure = await self._ends.why_unknown(name)
        if is_sure:
            raise InputError(words)
        return self._undecided(words)

    def _undecided(self, words: str) -> Json:
        answer = {"verdict": "inconclusive", "reason": f"Cannot tell: {words}."}
        return answer | {"rules": [], "hops": []} | self._heading(None)

    def _heading(self, packet: Packet | None) -> Json:
        labels = [*map(self._ends.label, self._names), None]
        about = {"from": labels[0], "to": labels[1], "packet": packet and str(packet)}
        return about | {"reply": None, "arp": None, "notes": []}

    def _onward(self, ending: Ending, target: End | None) -> Json:
        """The request that takes the trace up at the controller of the switch where it stops."""
        wiring, at = self._survey.wiring, ending.at
        is_foreign = ending.verdict == "inconclusive" and not wiring.domain.get(at.dpid)
        if not (is_foreign and (owner := wiring.controller_of(at.dpid))):
            return {}
        to = target and str(target.address or f"{target.port.dpid:#x}:{target.port.port}")
        request = {"from": f"{at.dpid:#x}:{at.port}", "to": to, "packet": str(ending.packet)}
        return {"onward": {"url": owner["url"], **request}}

    def _where_it_leaves(self, hop: Hop) -> str:
        survey, places = self._survey, []
        for each in hop.tree():
            for port in (Port(each.at.dpid, out.output.port) for out in each.exits):
                if survey.wiring.is_edge(port) and not survey.wiring.why_closed(port):
                    places.append(port)
        places = list(dict.fromkeys(places)) or [hop.ending.at]
        named = [
            survey.port_name(port) + (f" to {h.label}" if (h := self._ends.known(port)) else "")
            for port in places[:_SHOWN]
        ]
        more = f" and {len(places) - _SHOWN} more ports" if places[_SHOWN:] else ""
        return f"it leaves by {', '.join(named)}{more}"

    async def _document(
        self, hop: Hop, ending: Ending, source: End, target: End | None, is_reply: bool = False
    ) -> Json:
        hops = []
        for each in hop.tree():
            hops.append(answers.hop_to_json(each, self._survey.wiring, is_fault(ending.verdict)))
            await self._survey.pause()
        label, what = target.label if target else None, answers.service(hop.packet)
        told = (
            answers.way_back(ending)
            if is_reply
            else answers.sentence(ending, source.label, label, what)
        )
        return self._onward(ending, target) | {
            "verdict": ending.verdict,
            "reason": f"{told}.",
            "rules": list(map(rule_to_json, ending.rules)),
            "end": ending.at.to_json(),
            "hops": hops,
        }


def is_answered_on_the_way(hop: Hop, source: Port) -> bool:
    """Whether a controller gets an ARP request, and so may answer it, or a rule answers it."""
    return any(
        output.port == CONTROLLER
        or (
            (each.at.dpid, output.port) == source
            and (
                output.packet.get("arp_op") == 2
                or output.packet.get("icmpv6_type") == ADVERTISEMENT
            )
        )
        for each in hop.tree()
        for output, _, _ in each.exits
    )
