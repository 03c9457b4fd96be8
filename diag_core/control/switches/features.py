"""Which feature a switch lacks, when it refuses our rules.

Its error code seldom says, so each feature is tried alone, in a short-lived rule that matches
no frame of the users.
"""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Sequence

from diag_core.control.messages import AddFlow, Command, DeleteFlows
from diag_core.rules import header
from diag_core.rules.model import (
    CONTROLLER,
    IN_PORT,
    VLAN_PRESENT,
    Action,
    Field,
    Kind,
    Priority,
    Rule,
    cookie,
    of_kind,
)

Write = Callable[[Sequence[Command]], Awaitable[str | None]]
_Trial = tuple[tuple[Field, ...], tuple[Action, ...]]

_UNUSED_ADDRESS = Field("eth_dst", header.eth_dst(0))
_SOURCE = Field("eth_src", header.eth_src(header.Stage.SPENT))
_IPV4 = (_UNUSED_ADDRESS, Field("eth_type", header.ETH_TYPE_IPV4))
_UDP = (*_IPV4, Field("ip_proto", header.IP_PROTO_UDP))
_TAGGED = (_UNUSED_ADDRESS, Field("vlan_vid", VLAN_PRESENT | 1))
_TO_CONTROLLER = Action("output", CONTROLLER)

_REQUIRED: dict[str, _Trial] = {
    "match the in-port": ((*_IPV4, Field("in_port", 1)), ()),
    "match the Ethernet source": ((*_IPV4, _SOURCE), ()),
    "match Ethernet addresses under a mask": ((*header.PROBE_SHAPED, _IPV4[1]), ()),
    "match IPv4 addresses": ((*_IPV4, Field("ipv4_src", 1), Field("ipv4_dst", 1)), ()),
    "match UDP ports": ((*_UDP, Field("udp_src", 1), Field("udp_dst", 1)), ()),
    "send a frame to the controller": (_IPV4, (_TO_CONTROLLER,)),
    "send a frame back out of its in-port (IN_PORT)": (_IPV4, (Action("output", IN_PORT),)),
    "set the Ethernet source": (_IPV4, (Action("set_eth_src", _SOURCE.value),)),
    "decrement the TTL": (_IPV4, (Action("dec_ttl"),)),
}
_FOR_EXHAUSTIVE: dict[str, _Trial] = {
    "match and pop a VLAN tag, which only `exhaustive` needs": (_TAGGED, (Action("pop_vlan"),)),
}


async def explain_refusal(write: Write, refused: Sequence[Rule], error: str) -> str:
    async def accepts(match: tuple[Field, ...], actions: tuple[Action, ...]) -> bool:
        # Put it below the rule that drops stray probes, so that it matches nothing.
        rule = Rule(refused[0].dpid, cookie(Kind.TRIAL), Priority.STRAY - 1, match, actions)
        return not await write([AddFlow(rule), DeleteFlows(of_kind(Kind.TRIAL, 0))])

    if not await accepts(_IPV4, ()):
        return error
    is_exhaustive = any(rule.kind == Kind.SOURCE_ROUTE for rule in refused)
    trials = _REQUIRED | (_FOR_EXHAUSTIVE if is_exhaustive else {})
    lacking = [words for words, trial in trials.items() if not await accepts(*trial)]
    return f"it cannot {', nor '.join(lacking)} ({error})" if lacking else error
