"""Rules and packets as `ovs-ofctl` prints them."""

from __future__ import annotations

from typing import Any

from diag_core.flows import fields
from diag_core.flows.actions import PORT_NAMES, show_actions
from diag_core.flows.fields import FIELDS, PROTOCOLS, TAGGED, TCP_FLAGS, UNREADABLE
from diag_core.flows.tables import Rule

_BEFORE_PROTOCOL = ("conj_id", "ct_state", "ct_zone", "ct_mark")
_ORDER = (
    *(f"reg{number}" for number in range(16)),
    *("metadata", "in_port", "vlan_tci", "eth_src", "eth_dst", "eth_type", "ipv6_src", "ipv6_dst"),
    *("ipv6_label", "arp_spa", "arp_tpa", "ip_src", "ip_dst", "arp_op", "nw_proto", "arp_sha"),
    *("arp_tha", "ip_dscp", "nw_ecn", "nw_ttl", "nw_frag", "icmp_type", "icmp_code"),
    *("icmpv6_type", "icmpv6_code", "nd_target", "nd_sll", "nd_tll", "tcp_src", "tcp_dst"),
    *("udp_src", "udp_dst", "sctp_src", "sctp_dst", "tcp_flags"),
)
_SPELLING = {
    **{"eth_src": "dl_src", "eth_dst": "dl_dst", "ip_src": "nw_src", "ip_dst": "nw_dst"},
    **{"icmpv6_type": "icmp_type", "icmpv6_code": "icmp_code"},
    **{f"{kind}_{end}": f"tp_{end}" for kind in ("tcp", "udp", "sctp") for end in ("src", "dst")},
}
_FLAGS = {
    "tcp_flags": TCP_FLAGS,
    "ct_state": ("new", "est", "rel", "rpl", "inv", "trk", "snat", "dnat"),
}
_FRAGMENTS = {(0, 1): "no", (0, 3): "no", (1, 1): "yes", (1, 3): "first", (0, 2): "not_later"}
_PROTOCOL_NAMES = {numbers: name for name, numbers in PROTOCOLS.items()}
_ETH_TYPE, _PROTOCOL = FIELDS["eth_type"], FIELDS["nw_proto"]


def show_match(mask: int, value: int) -> str:
    eth_type = _ETH_TYPE.get(value) if mask & _ETH_TYPE.mask else -1
    shorthand = []
    if mask & _PROTOCOL.mask and (name := _PROTOCOL_NAMES.get((eth_type, _PROTOCOL.get(value)))):
        shorthand, mask = [name], mask & ~_ETH_TYPE.mask & ~_PROTOCOL.mask
    elif name := _PROTOCOL_NAMES.get((eth_type, None)):
        shorthand, mask = [name], mask & ~_ETH_TYPE.mask
    before, after = (
        [_show_field(name, mask, value) for name in names if mask & FIELDS[name].mask]
        for names in (_BEFORE_PROTOCOL, _ORDER)
    )
    return ",".join([*before, *shorthand, *after])


def field_names(mask: int) -> list[str]:
    return [_SPELLING.get(name, name) for name in _ORDER if mask & FIELDS[name].mask]


def unreadable_fields(rule: Rule) -> list[str]:
    entries = map(fields.read_entry, rule.fields() if rule.mask & UNREADABLE else ())
    return [
        f"{name}={value:#x}" + ("" if mask is None else f"/{mask:#x}")
        for name, field, value, mask in entries
        if not field
    ]


def rule_to_json(rule: Rule) -> dict[str, Any]:
    age, packets = rule.age_and_packets
    match = filter(None, [show_match(rule.mask, rule.value), *unreadable_fields(rule)])
    return {
        "table": rule.table,
        "priority": rule.priority,
        "cookie": rule.cookie,
        "match": ",".join(match),
        "actions": show_actions(rule.actions),
        "age_s": age,
        "packets": None if packets == 2**64 - 1 else packets,  # all ones: it is not counted
    }


def show_rule(rule: dict[str, Any]) -> str:
    """One line for a rule's JSON."""
    body = f"{rule['match']} actions={rule['actions']}".lstrip()
    return f"table {rule['table']}, priority {rule['priority']}: {body}"


def _show_field(name: str, all_masks: int, values: int) -> str:
    field = FIELDS[name]
    mask, value = field.get(all_masks), field.get(values & all_masks)
    is_exact = mask == (1 << field.width) - 1
    if name == "vlan_tci":
        return _show_vlan(mask, value, bool(values & TAGGED))
    if name == "ip_dscp":
        return f"nw_tos={value << 2}"
    if name == "eth_type":
        return f"dl_type={value:#06x}"
    if name == "ipv6_label" and is_exact:
        return f"ipv6_label={value:#07x}"
    if name == "in_port":
        return f"in_port={PORT_NAMES.get(value, value)}"
    if name == "nw_frag":
        return f"nw_frag={_FRAGMENTS.get((value, mask & 3), 'later')}"
    if name in _FLAGS:
        flags = [(flag, value >> n & 1) for n, flag in enumerate(_FLAGS[name]) if mask >> n & 1]
        if is_exact:
            return f"{name}={'|'.join(flag for flag, is_set in flags if is_set) or 0}"
        return f"{name}={''.join('-+'[is_set] + flag for flag, is_set in flags)}"
    shown = fields.show(value, field.form) if is_exact else fields.show_masked(value, mask, field)
    return f"{_SPELLING.get(name, name)}={shown}"


def _show_vlan(mask: int, tci: int, is_tagged: bool) -> str:
    has_id, has_priority = mask & 0xFFF, mask >> 13
    if is_tagged and has_id in (0, 0xFFF) and has_priority in (0, 7) and (has_id or has_priority):
        words = [f"dl_vlan={tci & 0xFFF}"] * bool(has_id)
        return ",".join(words + [f"dl_vlan_pcp={tci >> 13}"] * bool(has_priority))
    return f"vlan_tci={tci:#06x}" + ("" if mask == 0xFFFF else f"/{mask:#06x}")
