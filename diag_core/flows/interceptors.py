"""Other apps' rules that take our probes before our own rules can. Such a rule looks like a cut."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from diag_core.flows.fields import FIELDS, UNREADABLE
from diag_core.flows.packet import Packet
from diag_core.flows.tables import Rule
from diag_core.flows.text import rule_to_json, show_rule
from diag_core.plan import Plan
from diag_core.rules import header
from diag_core.rules.model import CONTROLLER
from diag_core.topology import Port

_IN_PORT = FIELDS["in_port"]


class Interceptors(NamedTuple):
    """Each rule is one line of text."""

    everywhere: str | None = None  # it takes probes whatever port they come by
    by_port: Mapping[int, str] = {}
    possible: str | None = None  # it takes at most some, such as those of one class or flow


def find_interceptors(rules: Sequence[Rule], dpid: int, plans: Sequence[Plan]) -> Interceptors:
    """`rules` are those of table 0 whose priority is as high as that of our forwarding rules."""
    everywhere, by_port, possible = None, {}, None
    for plan in plans if rules else ():
        plain, any_probe = _probes(plan)
        for rule in rules:
            port = _IN_PORT.get(rule.value) if rule.mask & _IN_PORT.mask else CONTROLLER
            is_on_the_way = port == CONTROLLER or Port(dpid, port) in plan.topology.link_at
            if not is_on_the_way or rule.mask & UNREADABLE or not _may_match(rule, any_probe):
                continue
            text = show_rule(rule_to_json(rule))
            if rule.mask & plain.unknown or not _may_match(rule, plain):
                possible = text
            elif port == CONTROLLER:
                everywhere = text
            else:
                by_port[port] = text
    return Interceptors(everywhere, by_port, possible)


def _may_match(rule: Rule, probe: Packet) -> bool:
    known = rule.mask & ~probe.unknown & ~_IN_PORT.mask
    return probe.bits & known == rule.value & known


def _probes(plan: Plan) -> tuple[Packet, Packet]:
    """A plain probe, and any probe at all. The bits in which such probes differ are unknown."""
    bits, unknown = Packet().with_fields(
        eth_dst=header.eth_dst(plan.key),
        eth_src=header.PROBE_SHAPED[1].value,
        eth_type=header.ETH_TYPE_IPV4,
        nw_proto=header.IP_PROTO_UDP,
        ip_src=header.SOURCE_PREFIX,
        ip_dst=header.NOWHERE,
        udp_src=None,
        udp_dst=plan.compiler.udp_dst,
        nw_ttl=None,
    )
    unknown |= _last_bits("eth_src", 40) | _last_bits("ip_src", 27)
    positions = sum(map(len, plan.rings))
    varied = _last_bits("ip_dst", positions.bit_length() + 1) | FIELDS["ip_dscp"].mask
    return Packet(bits, unknown), Packet(bits, unknown | varied)


def _last_bits(name: str, count: int) -> int:
    return (1 << count) - 1 << FIELDS[name].shift
