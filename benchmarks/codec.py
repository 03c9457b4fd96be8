"""Our packing of flow-mods and reading of flow listings, beside the framework's own classes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from ipaddress import IPv4Address
from time import process_time
from timeit import repeat
from types import SimpleNamespace
from typing import Any

from benchmarks.networks import three_regular
from diag_core.control.switches.flow_table import DesiredState
from diag_core.plan import Options, make_plan
from diag_core.rules.model import Action, Field, Rule
from mininet_topos.mock.flows import Flow
from ryu_apps.framework import ofproto, parser
from ryu_apps.runtime import openflow

DATAPATH = SimpleNamespace(ofproto=ofproto, ofproto_parser=parser)


def speedups() -> tuple[float, float]:
    """How many times as long the framework takes to pack a flow-mod, and to read a flow."""
    rules = sample_rules()
    part = listing(rules)
    message = bytes(8) + part
    reply = DATAPATH, ofproto.OFP_VERSION, ofproto.OFPT_MULTIPART_REPLY, len(message), 0, message
    return (
        _seconds(lambda: [flow_mod_by_framework(rule).serialize() for rule in rules])
        / _seconds(lambda: [openflow.add_flow(rule).pack(0) for rule in rules]),
        _seconds(lambda: parser.OFPMultipartReply.parser(*reply))
        / _seconds(lambda: list(openflow.read_flows(part))),
    )


def sample_rules() -> list[Rule]:
    """Rules of every kind. The topology makes the ring cross some arcs twice."""
    plan = make_plan(three_regular(18), Options(exhaustive=True))
    desired = DesiredState(1, (plan,))
    tables = (desired.rules(dpid, [99]) for dpid in plan.topology.arcs_from)
    return [rule for table in tables for rules in table.values() for rule in rules]


def listing(rules: Sequence[Rule]) -> bytes:
    """The body of the reply that lists these rules."""
    flows = (Flow(r.cookie, r.priority, wire=openflow.add_flow(r).body[40:]) for r in rules)
    return b"\0\1" + bytes(6) + b"".join(flow.stats() for flow in flows)


def flow_mod_by_framework(rule: Rule) -> Any:
    match = parser.OFPMatch(**{field.name: _value(field) for field in rule.match})
    apply = parser.OFPInstructionActions(ofproto.OFPIT_APPLY_ACTIONS, [*map(_action, rule.actions)])
    return parser.OFPFlowMod(
        DATAPATH,
        rule.cookie,
        priority=rule.priority,
        out_port=ofproto.OFPP_ANY,
        out_group=ofproto.OFPG_ANY,
        match=match,
        instructions=[apply] if rule.actions else [],
    )


def _value(field: Field) -> object:
    def text(number: int) -> object:
        if field.name in ("eth_src", "eth_dst"):
            return number.to_bytes(6, "big").hex(":")
        return str(IPv4Address(number)) if field.name.startswith("ipv4") else number

    return text(field.value) if field.mask is None else (text(field.value), text(field.mask))


def _action(action: Action) -> Any:
    if action.name == "output":
        return parser.OFPActionOutput(action.value, ofproto.OFPCML_NO_BUFFER)
    if action.name == "set_eth_src":
        return parser.OFPActionSetField(eth_src=_value(Field("eth_src", action.value)))
    return {"dec_ttl": parser.OFPActionDecNwTtl, "pop_vlan": parser.OFPActionPopVlan}[action.name]()


def _seconds(work: Callable[[], object]) -> float:
    return min(repeat(work, timer=process_time, number=3, repeat=5))
