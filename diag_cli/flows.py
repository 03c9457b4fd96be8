"""A plan's static rules in the syntax of `ovs-ofctl add-flows`."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from ipaddress import IPv4Address

from diag_core.errors import InputError
from diag_core.plan import Plan
from diag_core.rules.compiler import stray_rule
from diag_core.rules.model import IN_PORT, LOCAL, Action, Field, Rule

_MAX_PORT = 0xFEFF  # Open vSwitch keeps port numbers in 16 bits
_RESERVED_PORTS = {IN_PORT: "in_port", LOCAL: "LOCAL"}


def flow_files(plan: Plan, guarded: Collection[int] = ()) -> dict[str, str]:
    """The name and text of a file for each switch that has a link."""
    for end in plan.topology.link_at:
        if end.port > _MAX_PORT:
            raise InputError(
                f"switch {end.dpid} has port {end.port}; Open vSwitch has none above {_MAX_PORT}"
            )
    files = {}
    for dpid in sorted(plan.topology.arcs_from):
        rules = [*plan.compiler.static_rules(dpid), *plan.compiler.guards(dpid, guarded)]
        lines = [f"# ringdiag plan {plan.plan_id}, switch {dpid}"]
        lines += map(flow, [*rules, stray_rule(dpid)])
        files[f"{dpid:016x}.flows"] = "\n".join(lines) + "\n"
    return files


def flow(rule: Rule) -> str:
    match = ",".join(map(_field, rule.match))
    actions = ",".join(map(_action, rule.actions)) or "drop"
    return f"cookie={rule.cookie:#x},priority={rule.priority:d},{match},actions={actions}"


def parse_ports(text: str) -> set[int]:
    """
    >>> sorted(parse_ports("7, 1-3"))
    [1, 2, 3, 7]
    """
    ports: set[int] = set()
    for word in (word.strip() for word in text.split(",")):
        found = re.fullmatch("([0-9]{1,5})(?:-([0-9]{1,5}))?", word)
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
        if word.lower() == "local":
            ports.add(LOCAL)
        elif 1 <= first <= last <= _MAX_PORT:
            ports.update(range(first, last + 1))
        else:
            raise InputError(
                f"--guard-ports: {word!r} is not local, a port from 1 to {_MAX_PORT}, "
                "or a range such as 1-48"
            )
    return ports


def _mac(value: int) -> str:
    return value.to_bytes(6, "big").hex(":")


def _ip(value: int) -> str:
    return str(IPv4Address(value))


def _port(value: int) -> str:
    return _RESERVED_PORTS.get(value, str(value))


_FIELDS: dict[str, tuple[str, Callable[[int], str]]] = {
    "in_port": ("in_port", _port),
    "eth_src": ("eth_src", _mac),
    "eth_dst": ("eth_dst", _mac),
    "eth_type": ("eth_type", "{:#06x}".format),
    "vlan_vid": ("vlan_vid", hex),
    "ip_proto": ("ip_proto", str),
    "ipv4_dst": ("ip_dst", _ip),
    "udp_dst": ("udp_dst", str),
}


def _field(field: Field) -> str:
    name, spell = _FIELDS[field.name]
    return f"{name}={spell(field.value)}" + ("" if field.mask is None else f"/{spell(field.mask)}")


def _action(action: Action) -> str:
    if action.name == "output":
        return f"output:{_port(action.value)}"
    if action.name == "set_eth_src":
        return f"set_field:{_mac(action.value)}->eth_src"
    return action.name
