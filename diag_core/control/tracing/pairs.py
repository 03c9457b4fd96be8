"""Every pair of known hosts: which cannot reach each other, and whose traffic crosses a link."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from diag_core.control.tracing import answers
from diag_core.control.tracing.answers import Json
from diag_core.control.tracing.ends import End, Ends
from diag_core.control.tracing.survey import Survey
from diag_core.control.tracing.trace import is_answered_on_the_way
from diag_core.flows.fields import ARP, FIELDS, IPV6
from diag_core.flows.packet import Packet, Party, address_request, make_packet, parse_fields
from diag_core.flows.tables import Tables
from diag_core.flows.text import rule_to_json
from diag_core.flows.walk import Ending, Hop, Walker, is_fault
from diag_core.topology import Link

MAX_FINDINGS = 50_000  # that are listed; the causes count them all
_BROADCAST = "broadcast"
_SOURCE_BITS = sum(FIELDS[name].mask for name in ("eth_src", "ip_src", "ipv6_src"))
_ETH_TYPE = FIELDS["eth_type"]
# By IP version: the Ethernet type of a host's question, and the fields that say whom it asks for.
_QUESTIONS = {4: (ARP, ["arp_tpa"]), 6: (IPV6, ["eth_dst", "ipv6_dst", "nd_target"])}
_RULES_A_STEP = 128


class _Sender(NamedTuple):
    end: End
    own: Packet  # its ping, to nobody yet
    alike: Packet  # that of the first sender whom no rule tells from it


class Pairs:
    """Pings between the hosts. `ends` has one for each IP version that a host has."""

    def __init__(self, survey: Survey, ends: list[End]) -> None:
        self.ends = ends
        self._survey = survey
        self._senders: list[_Sender] = []
        self._matched_bits = 0
        self._dropped_types: set[int | None] = set()  # None if a drop rule takes any type

    async def read(self) -> None:
        survey = self._survey
        await survey.read(switch.dpid for switch in survey.wiring.domain)
        sources: dict[int, set[int]] = {}  # the source addresses that rules match, by mask
        tables = [each for each in survey.tables.values() if isinstance(each, Tables)]
        for count, rule in enumerate(chain(*tables)):
            self._matched_bits |= rule.mask
            sources.setdefault(rule.mask & _SOURCE_BITS, set()).add(rule.value & _SOURCE_BITS)
            if rule.mask and len(rule.instructions) <= 8:  # too short to hold an action
                has_type = rule.mask & _ETH_TYPE.mask
                self._dropped_types.add(_ETH_TYPE.get(rule.value) if has_type else None)
            if count % _RULES_A_STEP == 0:
                await survey.pause()
        first: dict[object, Packet] = {}
        for end in self.ends:
            own = ping(end, None)
            matched = [own.bits & mask for mask in sources]
            kind = [
                v if v in known else None
                for v, known in zip(matched, sources.values(), strict=True)
            ]
            alike = first.setdefault((own.bits & ~_SOURCE_BITS, *kind), own)
            self._senders.append(_Sender(end, own, alike))
            await survey.pause()

    def may_drop_some_questions(self, version: int) -> bool:
        """Whether a rule may drop a host's ARP for one address, though not for another."""
        eth_type, names = _QUESTIONS[version]
        differ = any(FIELDS[name].mask & self._matched_bits for name in names)
        return differ and bool(self._dropped_types & {None, eth_type})

    def sources_for(self, target: End) -> Iterator[_Sender]:
        """Two hosts are tried by IPv4 if both have it. Behind one port, they need no switch."""
        version = _version(target)
        has_both = version == 6 and _has_ipv4(target)
        for sender in self._senders:
            end = sender.end
            is_alike = _version(end) == version and not (has_both and _has_ipv4(end))
            if is_alike and end.port != target.port:
                yield sender

    async def walks_to(self, target: End) -> list[tuple[End, Hop]]:
        """Senders that no rule tells apart send the same packet, and so share their later hops."""
        survey, walker, found = self._survey, Walker(self._survey, target.port), []
        name = "ip_dst" if _version(target) == 4 else "ipv6_dst"
        to = Packet().with_fields(eth_dst=target.party.mac, **{name: int(target.address or 0)})
        kept = ~(FIELDS["eth_dst"].mask | FIELDS[name].mask)
        for end, own, alike in self.sources_for(target):
            for packet in (alike, own)[walker.has_copied :]:
                packet = Packet(packet.bits | to.bits, packet.unknown & kept)
                hop = await survey.run(walker.follow(end.port, packet))
                if not walker.has_copied:
                    break
            found.append((end, hop))
        return found


def ping(source: End, target: End | None) -> Packet:
    given = parse_fields("", _version(source) == 6)
    return make_packet(given, source.party, target.party if target else Party()).tagged(source.vlan)


class Findings:
    """Each finding names its cause by its place in `causes`."""

    def __init__(self, survey: Survey) -> None:
        self.listed: list[Json] = []
        self._survey = survey
        self.causes: list[Json] = []
        self._known: dict[object, tuple[int, str]] = {}

    async def add(self, ending: Ending, source: str, target: str, what: str = "") -> None:
        key = ending.verdict, ending.words, ending.at.dpid, what, *(r[:5] for r in ending.rules)
        if key not in self._known:
            words = (await self._survey.explain(ending)).words
            self._known[key] = len(self.causes), words
            self.causes.append(
                {
                    "verdict": ending.verdict,
                    "reason": f"{what.strip()}: {words}" if what else words,
                    "dpid": ending.at.dpid,
                    "rules": list(map(rule_to_json, ending.rules)),
                    "count": 0,
                }
            )
        cause, words = self._known[key]
        self.causes[cause]["count"] += 1
        if len(self.listed) < MAX_FINDINGS:
            told = ending._replace(words=words)
            reason = answers.sentence(told, source, None if target == _BROADCAST else target, what)
            about = {"from": source, "to": target, "verdict": ending.verdict}
            self.listed.append(about | {"reason": f"{reason}.", "cause": cause})


async def check(survey: Survey, judge: Ends, ends: list[End]) -> Json:
    pairs, findings = Pairs(survey, ends), Findings(survey)
    await pairs.read()
    verdicts: Counter[str] = Counter()
    doubtful = await _broadcast(survey, pairs, findings)
    for target in ends:
        arp_walker = Walker(survey, target.port)
        for source, hop in await pairs.walks_to(target):
            ending, what = await judge.judge(hop.ending, source, target), ""
            is_doubtful = ending.verdict == "reaches" and id(source) in doubtful
            if is_doubtful and (request := address_request(ping(source, target))):
                arp = await survey.run(arp_walker.follow(source.port, request))
                if _singles_out(arp.ending) and not is_answered_on_the_way(arp, source.port):
                    ending, what = arp.ending, answers.service(request)
            verdicts[ending.verdict] += 1
            if ending.verdict not in ("reaches", "controller"):
                await findings.add(ending, source.label, target.label, what)
            await survey.pause()
    return {"findings": findings.listed, "causes": findings.causes, "verdicts": dict(verdicts)}


async def impact(survey: Survey, link: Link, ends: list[End]) -> Json:
    """Links' faults are left out of account, so a failed link shows what is sent into it."""
    survey.ignores_faults = True
    pairs, found, undecided = Pairs(survey, ends), [], 0
    await pairs.read()
    for target in ends:
        known: dict[int, bool] = {}
        walks = await pairs.walks_to(target)
        for source, hop in walks:
            if _crosses(hop, link, known):
                found.append({"from": source.label, "to": target.label})
            else:
                undecided += hop.ending.verdict in ("controller", "inconclusive")
            await survey.pause()
    return {"pairs": found, "undecided": undecided}


async def _broadcast(survey: Survey, pairs: Pairs, findings: Findings) -> set[int]:
    """Find the storms. Return the ids of the ends whose ARP a rule may drop."""
    doubtful = set()
    for source in pairs.ends:
        target = next((each.end for each in pairs.sources_for(source)), source)
        if not (request := address_request(ping(source, target))):
            continue
        hop = await survey.run(Walker(survey, None).follow(source.port, request))
        if hop.ending.verdict == "loop":
            await findings.add(hop.ending, source.label, _BROADCAST, " by broadcast")
        is_dropped = any(_singles_out(each.ending) for each in hop.tree())
        if is_dropped or pairs.may_drop_some_questions(_version(source)):
            doubtful.add(id(source))
    return doubtful


def _singles_out(ending: Ending) -> bool:
    """A network with static ARP entries has no rules for ARP, and that is no fault."""
    return ending.verdict == "dropped" and ending.table is None


def _crosses(hop: Hop, link: Link, known: dict[int, bool]) -> bool:
    """A flood's copy counts only if it may be the one that arrives."""
    if id(hop) not in known:
        known[id(hop)] = any(
            (hop.at.dpid, output.port) in link or (onward and _crosses(onward, link, known))
            for output, _, onward in hop.exits
            if not output.is_flood or (onward and _may_arrive(onward.ending))
        )
    return known[id(hop)]


def _may_arrive(ending: Ending) -> bool:
    return ending.verdict == "loop" or not is_fault(ending.verdict)


def _version(end: End) -> int:
    return end.address.version if end.address else 4


def _has_ipv4(end: End) -> bool:
    return bool(end.host and end.host.address(4))
