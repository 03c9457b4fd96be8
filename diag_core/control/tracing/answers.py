"""A walk as the operator gets it: one sentence, the rules that decided, and each hop."""

from __future__ import annotations

from typing import Any

from diag_core.control.tracing.wiring import Wiring
from diag_core.flows import fields
from diag_core.flows.actions import FLOOD
from diag_core.flows.fields import ARP, FIELDS, ICMP, ICMPV6
from diag_core.flows.packet import SOLICITATION, Packet
from diag_core.flows.pipeline import Meeting
from diag_core.flows.tables import Rule
from diag_core.flows.text import rule_to_json
from diag_core.flows.walk import Ending, Exit, Hop, is_fault
from diag_core.rules.model import CONTROLLER, LOCAL
from diag_core.topology import Port

Json = dict[str, Any]

_REWRITTEN = (
    *("eth_src", "eth_dst", "ip_src", "ip_dst", "ipv6_src", "ipv6_dst", "ip_dscp"),
    *("tcp_src", "tcp_dst", "udp_src", "udp_dst"),
)


def service(packet: Packet) -> str:
    """Words to follow "reaches B". A ping needs none."""
    if transport := packet.transport:
        return f" on {transport.upper()} port {packet.get(f'{transport}_dst')}"
    if packet.get("eth_type") == ARP:
        return " by ARP"
    if packet.get("icmpv6_type") == SOLICITATION:
        return " by neighbour discovery"
    return "" if packet.get("nw_proto") in (ICMP, ICMPV6) else " with this packet"


def sentence(ending: Ending, source: str, target: str | None, what: str = "") -> str:
    """With no full stop, so that more can follow."""
    if target is None:
        return f"From {source}{what}: {ending.words}" + _but(ending)
    if ending.verdict == "reaches":
        return f"{source} reaches {target}{what}" + _but(ending)
    if is_fault(ending.verdict):
        return f"{source} cannot reach {target}{what}: {ending.words}"
    return f"Cannot tell whether {source} reaches {target}{what}: {ending.words}"


def way_back(ending: Ending) -> str:
    if ending.verdict == "reaches":
        return "The way back works" + _but(ending)
    if is_fault(ending.verdict):
        return f"The way back fails: {ending.words}"
    return f"Cannot tell whether the way back works: {ending.words}"


def hop_to_json(hop: Hop, wiring: Wiring, is_faulty: bool) -> Json:
    """With `is_faulty`, the notes also tell of each rule that another hides."""
    passage, dpid = hop.passage, hop.at.dpid
    met = passage.met if passage else []
    outputs = [_output(dpid, each, wiring) for each in hop.exits]
    changes = (change for each in hop.exits for change in _changes(hop.packet, each.output.packet))
    crossings = [(Port(dpid, out.port), crossing) for out, crossing, _ in hop.exits if crossing]
    links = (
        f"the link{f' at {wiring.port_name(port)}' if crossings[1:] else ''} {crossing.words}"
        for port, crossing in crossings
    )
    hiding = (_hiding(dpid, each, wiring) for each in met if is_faulty)
    notes = [*changes, *(passage.notes if passage else ()), *links, *filter(None, hiding)]
    return {
        "dpid": dpid,
        "name": wiring.switch_name(dpid),
        "in_port": hop.at.port,
        **({"in_port_name": name} if (name := wiring.own_name(hop.at)) else {}),
        "packet": str(hop.packet),
        "drops": not outputs and is_fault(hop.ending.verdict),
        "rules": [
            rule_to_json(each.rule) | ({"hides": rule_to_json(h)} if (h := _hidden(each)) else {})
            for each in met
        ],
        "outputs": outputs,
        "notes": list(dict.fromkeys(notes)),
    }


def _but(ending: Ending) -> str:
    caveats = ending.caveats if ending.verdict == "reaches" else ()
    return f", but {' and '.join(caveats[:2])}" if caveats else ""


def _output(dpid: int, exit: Exit, wiring: Wiring) -> Json:
    port = Port(dpid, exit.output.port)
    name = {CONTROLLER: "controller", LOCAL: "local"}.get(port.port) or wiring.own_name(port)
    peer = wiring.peer(port)
    return {
        "port": port.port,
        **({"port_name": name} if name else {}),
        **({"peer": peer.to_json()} if peer else {}),
    }


def _changes(before: Packet, after: Packet) -> list[str]:
    found = []
    if after.vlan is None and before.vlan is not None:
        found.append(f"loses VLAN {before.vlan}")
    elif after.vlan != before.vlan:
        found.append(f"{'gains' if before.vlan is None else 'moves to'} VLAN {after.vlan}")
    return found + [
        f"{name} becomes {fields.show(value, FIELDS[name].form)}"
        for name in (_REWRITTEN if before != after else ())
        if (value := after.get(name)) not in (None, before.get(name)) and value is not None
    ]


def _hidden(meeting: Meeting) -> Rule | None:
    """The rule that would act otherwise if this one were gone, unless that would just drop it."""
    rule = meeting.rule
    lower = (each for each in meeting.others if each.priority < rule.priority)
    hidden = next((each for each in lower if each.instructions != rule.instructions), None)
    return hidden if hidden and hidden.actions else None


def _hiding(dpid: int, meeting: Meeting, wiring: Wiring) -> str | None:
    """A table's catch-all lies under every rule, so only a drop is said to hide that."""
    if not (hidden := _hidden(meeting)) or (meeting.rule.actions and not hidden.mask):
        return None
    last = hidden.actions[-1]
    port = Port(dpid, last.number)
    if last.kind in ("goto", "resubmit"):
        would = f"pass it to table {last.number}"
    elif last.kind == "output" and (peer := wiring.peer(port)):
        would = f"send it to {wiring.switch_name(peer.dpid)}"
    elif last.kind == "output" and wiring.is_edge(port):
        would = f"send it out of {wiring.port_name(port)}"
    elif last.kind == "output" and last.number in (CONTROLLER, FLOOD):
        would = "flood it" if last.number == FLOOD else "hand it to the controller"
    else:
        would = f"do {last.text}"
    return f"hides priority {hidden.priority}, which would {would}"
