"""Compares the model of a switch with `ovs-appctl ofproto/trace`, on random pipelines.

    sudo .venv/bin/python -m benchmarks.trace.compare --packets 5000

The two agree on a packet if it meets the same rules, and the same copies leave by the same ports
with the same headers. Each rule's text is compared with that of `ovs-ofctl dump-flows` too.
"""

from __future__ import annotations

import argparse
import re
import socket
import struct
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from ipaddress import ip_address
from itertools import product
from random import Random

from benchmarks.trace.pipelines import DOWN_PORT, PORTS, Pipeline, random_packet
from diag_core.control.tracing.survey import DUMPS
from diag_core.flows.fields import FIELDS
from diag_core.flows.packet import Packet, Party, make_packet, parse_fields, parse_mac
from diag_core.flows.pipeline import Passage
from diag_core.flows.tables import Tables, read_rules
from diag_core.flows.text import rule_to_json
from diag_core.rules.model import CONTROLLER, LOCAL
from diag_core.topology import Port, Topology
from mininet_topos.testbed import Testbed
from ryu_apps.runtime import openflow

Copies = list[tuple[int, Packet | None]]  # a port, and the packet unless that is the controller's

PACKETS_A_PIPELINE = 50
_MOST_DOUBTS = 0.05
_HELLO, _MULTIPART_REPLY, _BARRIER_REPLY = 0, 19, 21
_DATAPATH_FIELDS = {
    **{"ipv4_src": "ip_src", "ipv4_dst": "ip_dst", "ipv4_ttl": "nw_ttl", "ipv4_tos": "nw_tos"},
    **{
        "ipv6_hlimit": "nw_ttl",
        "ipv6_tclass": "nw_tos",
        "arp_sip": "arp_spa",
        "arp_tip": "arp_tpa",
    },
    **{"ipv4_proto": "nw_proto", "ipv6_proto": "nw_proto"},
}


@dataclass
class Tally:
    agreed: int = 0
    doubted: int = 0
    rules: int = 0
    differences: list[str] = field(default_factory=list)


def make_bed() -> Testbed:
    return Testbed(Topology.build((Port(1, port), Port(2, port)) for port in PORTS))


def compare(bed: Testbed, packets: int, seed: int) -> Tally:
    bed.run("ovs-vsctl", "set", "Bridge", "s1", "protocols=OpenFlow13,OpenFlow15")
    bed.cut_carrier(bed.topology.link_at[Port(1, DOWN_PORT)])
    bed.ofctl("del-meters", 1)
    bed.ofctl("add-meter", 1, "meter=1,pktps,band=type=drop,rate=1000")
    listed = re.findall(r"(?m)^\s+s1\S* (\d+)/(\d+):", bed.run("ovs-appctl", "dpif/show"))
    ports = {theirs: LOCAL if ours == "65534" else int(ours) for ours, theirs in listed}
    tally = Tally()
    for first in range(0, packets, PACKETS_A_PIPELINE):
        random = Random(f"{seed}/{first}")
        parts = _load(bed, Pipeline(random))
        _compare_texts(bed, parts, tally)
        tables = Tables()
        list(tables.read(parts))
        tried = [random_packet(random) for _ in range(min(PACKETS_A_PIPELINE, packets - first))]
        script = "".join(
            f"ovs-appctl ofproto/trace s1 in_port={port},{text}; echo ==\n" for port, text in tried
        )
        traces = bed.run("sh", "-e", text=script).split("\n==\n")
        for (in_port, text), trace in zip(tried, traces, strict=False):
            packet = make_packet(parse_fields(text), Party(), Party())
            passage = Passage(tables, in_port, packet)
            if passage.doubt:
                tally.doubted += 1
            elif _agrees(passage, tables, trace, _copies(trace, packet, ports)):
                tally.agreed += 1
            else:
                ours = "".join(f"\n  {each.port}: {each.packet}" for each in passage.outputs)
                tally.differences.append(f"pipeline {seed}/{first}: {trace}\nThe model:{ours}")
    return tally


def dump(bed: Testbed, bridge: str) -> list[bytes]:
    """A bridge's rules, groups and ports, asked for as the controller does."""
    asked = (openflow.Message(_HELLO), *map(openflow.encode, DUMPS), openflow.BARRIER)
    parts = []
    with socket.socket(socket.AF_UNIX) as channel, channel.makefile("rb") as replies:
        channel.settimeout(30)
        channel.connect(str(bed.folder / f"{bridge}.mgmt"))
        channel.sendall(b"".join(each.pack(1) for each in asked))
        while (head := struct.unpack("!xBH4x", replies.read(8)))[0] != _BARRIER_REPLY:
            body = replies.read(head[1] - 8)
            parts += [body] * (head[0] == _MULTIPART_REPLY)
    return parts


def _load(bed: Testbed, pipeline: Pipeline) -> list[bytes]:
    bed.ofctl("del-flows", 1)
    bed.ofctl("del-groups", 1)
    for command, lines in (("add-groups", pipeline.groups), ("add-flows", pipeline.flows)):
        version = "OpenFlow15" if command == "add-groups" else "OpenFlow13"
        bed.run("ovs-ofctl", "-O", version, command, "s1", "-", text="\n".join(lines))
    return dump(bed, "s1")


def _compare_texts(bed: Testbed, parts: list[bytes], tally: Tally) -> None:
    printed = bed.ofctl("dump-flows", 1, "--no-stats", "--no-names")
    pattern = r"cookie=(\w+),.* priority=\d+,?(\S*) actions=(.*)"
    theirs = {int(cookie, 16): rest for cookie, *rest in re.findall(pattern, printed)}
    for part in (each for each in parts if each[1] == 1):
        for rule in map(rule_to_json, read_rules(part)):
            tally.rules += 1
            match, actions = theirs[rule["cookie"]]
            elided = re.escape(rule["actions"]).replace(r"\.\.\.", ".*")
            # The fields that the model cannot follow are put last, so the order is not compared.
            is_unreadable = "tun_id" in match or "pkt_mark" in match
            is_same = sorted(match.split(",")) == sorted(rule["match"].split(","))
            if not (is_same if is_unreadable else match == rule["match"]) or not re.fullmatch(
                elided, actions
            ):
                tally.differences.append(f"ovs-ofctl prints {match} actions={actions}, we {rule}")


def _agrees(passage: Passage, tables: Tables, trace: str, theirs: Copies) -> bool:
    """Open vSwitch takes one bucket of each select group, and the model offers them all."""
    cookies = [int(each, 16) for each in re.findall(r"(?m)^ *\d+\. .*, cookie (\w+)$", trace)]
    if cookies != [each.rule.cookie for each in passage.met]:
        return False
    counts = {turn: count for each in passage.outputs for turn, _, count in each.choices}
    for buckets in product(*map(range, counts.values())):
        taken = dict(zip(counts, buckets, strict=True))
        ours: Copies = [
            (each.port, None if each.port == CONTROLLER else each.packet)
            for each in passage.outputs
            if all(taken[turn] == bucket for turn, bucket, _ in each.choices)
            if each.port == CONTROLLER or each.port in tables.ports
        ]
        if sorted(ours, key=repr) == sorted(theirs, key=repr):
            return True
    return False


def _copies(trace: str, packet: Packet, ports: dict[str, int]) -> Copies:
    """Perform the datapath's actions, with which the trace ends."""
    [actions] = re.findall(r"(?m)^Datapath actions: (.*)", trace)
    return list(_perform(actions, packet, ports))


def _perform(
    actions: str, packet: Packet, ports: dict[str, int]
) -> Iterator[tuple[int, Packet | None]]:
    for action in _split(actions):
        name, _, inside = action.removesuffix(")").partition("(")
        if name in ports:
            yield ports[name], packet
        elif name == "userspace":
            if "reason=2" not in inside:  # that reports a TTL that ran out
                yield CONTROLLER, None
        elif name == "clone":
            yield from _perform(inside, packet, ports)
        elif name == "pop_vlan":
            packet = packet.tagged(None)
        elif name == "push_vlan":
            tag = dict(each.split("=") for each in inside.split(","))
            packet = packet.tagged(int(tag["vid"])).with_fields(vlan_pcp=int(tag["pcp"]))
        elif name == "set":
            packet = _set(inside, packet)
        elif name not in ("drop", "ct", "ct_clear", "meter"):
            raise ValueError(f"no way to perform the datapath's action {action}")


def _set(text: str, packet: Packet) -> Packet:
    layer, _, inside = text.removesuffix(")").partition("(")
    for key, _, masked in (each.partition("=") for each in inside.split(",")):
        if layer != "skb_priority" and key != "frag":
            name = _DATAPATH_FIELDS.get(f"{layer}_{key}", f"{layer}_{key}")
            value, mask = [*(_number(each, name) for each in masked.split("/")), -1][:2]
            packet = packet.with_fields(**{name: (packet.get(name) or 0) & ~mask | value & mask})
    return packet


def _number(text: str, name: str) -> int:
    if FIELDS[name].form == "mac":
        return parse_mac(text) or 0
    return int(ip_address(text)) if FIELDS[name].form.startswith("ip") else int(text, 0)


def _split(text: str) -> Iterator[str]:
    """At the commas that are outside all brackets."""
    depth = start = 0
    for at, char in enumerate(f"{text},"):
        depth += (char == "(") - (char == ")")
        if char == "," and not depth:
            yield text[start:at]
            start = at + 1


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.trace.compare", description=__doc__)
    parser.add_argument("--packets", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    with make_bed() as bed:
        tally = compare(bed, args.packets, args.seed)
    print(*tally.differences[:5], sep="\n\n")
    print(
        f"{args.packets:,} packets and {tally.rules:,} rules: {tally.agreed:,} agree, "
        f"{tally.doubted:,} cannot be told ({tally.doubted / args.packets:.1%}), "
        f"{len(tally.differences):,} differences"
    )
    return int(bool(tally.differences) or tally.doubted >= _MOST_DOUBTS * args.packets)


if __name__ == "__main__":
    sys.exit(main())
