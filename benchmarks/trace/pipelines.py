"""Random pipelines and packets in `ovs-ofctl`'s syntax. Values are few, so rules often match."""

from __future__ import annotations

from random import Random

PORTS = (1, 2, 3, 4)
DOWN_PORT = 4
_TABLES, _GROUPS = 4, 5
_MACS = ("02:00:00:00:00:01", "02:00:00:00:00:02", "02:00:00:00:01:03", "ff:ff:ff:ff:ff:ff")
_IPV4 = ("10.0.0.1", "10.0.0.2", "10.0.1.3", "192.168.0.9")
_IPV6 = ("2001:db8::1", "2001:db8::2", "2001:db8:1::3", "fe80::9")
_TRANSPORT_PORTS = (22, 53, 80, 8080)
_VLANS = (10, 20, 30)
_PROTOCOLS = ("icmp", "tcp", "udp", "arp", "icmp6", "tcp6", "udp6")
_RARE = 0.004  # how often a rule has each kind of thing that the model cannot follow


def random_packet(random: Random) -> tuple[int, str]:
    """Its in-port, and every field that a rule may look at."""
    pick, protocol = random.choice, random.choice(_PROTOCOLS)
    words = [protocol, f"dl_src={pick(_MACS[:3])}", f"dl_dst={pick(_MACS)}"]
    if random.random() < 0.25:
        words += [f"dl_vlan={pick(_VLANS)}", f"dl_vlan_pcp={pick((0, 5))}"]
    if protocol == "arp":
        words += [f"arp_spa={pick(_IPV4)}", f"arp_tpa={pick(_IPV4)}", f"arp_op={pick((1, 2))}"]
        words += [f"arp_sha={pick(_MACS[:3])}", f"arp_tha={pick(_MACS[:3])}"]
    else:
        name, addresses = ("ipv6", _IPV6) if "6" in protocol else ("nw", _IPV4)
        words += [f"{name}_src={pick(addresses)}", f"{name}_dst={pick(addresses)}"]
        words += [f"nw_ttl={pick((1, 2, 64, 64, 64, 64))}", f"nw_tos={pick((0, 184))}"]
    if protocol.startswith("icmp"):
        words += [f"{'icmpv6' if '6' in protocol else 'icmp'}_type={pick((0, 8, 128))}"]
    elif protocol != "arp":
        words += [f"{protocol[:3]}_{end}={pick(_TRANSPORT_PORTS)}" for end in ("src", "dst")]
    if protocol.startswith("tcp"):
        words += [f"tcp_flags={pick((2, 16, 18))}"]
    return pick(PORTS[:3]), ",".join(words)


class Pipeline:
    def __init__(self, random: Random) -> None:
        self._random, self._pick = random, random.choice
        self.groups = [self._group(number) for number in range(1, _GROUPS + 1)]
        self.flows: list[str] = []
        for table in range(_TABLES):
            priorities = random.sample(range(1, 200), random.randint(4, 24))
            priorities += [priorities[0]] * self._chance(0.2)
            self.flows += [self._flow(table, priority) for priority in priorities]
            self.flows += [self._flow(table, 0)] * self._chance(0.7)
        self.flows = [f"cookie={n},{flow}" for n, flow in enumerate(self.flows, 1)]

    def _chance(self, share: float) -> bool:
        return self._random.random() < share

    def _some(self, choices: list[str], most: int) -> list[str]:
        return self._random.sample(choices, self._random.randint(0, min(most, len(choices))))

    def _flow(self, table: int, priority: int) -> str:
        pick = self._pick
        protocol = pick(("", "", "", "ip", "ipv6", *_PROTOCOLS)) if priority else ""
        vlan = pick(("", "", "", "untagged", "tagged")) if priority else ""
        match = [protocol, *self._match(protocol, vlan, table)] if priority else []
        words = ["meter:1"] * self._chance(0.05) + self._actions(table, protocol, vlan)
        words += ["clear_actions"] * self._chance(0.1)
        if self._chance(0.2):
            written = [*self._some(self._rewrites(protocol), 2), *self._some(self._ends(0), 2)]
            words += [f"write_actions({','.join(written)})"] * bool(written)
        words += [f"write_metadata:{pick(('1', '0x2/0x2', '0x3/0xf'))}"] * self._chance(0.2)
        if table + 1 < _TABLES and self._chance(0.6):
            words += [f"goto_table:{self._random.randrange(table + 1, _TABLES)}"]
        head = ",".join(filter(None, [f"table={table},priority={priority}", *match]))
        return f"{head},actions={','.join(words) or 'drop'}"

    def _match(self, protocol: str, vlan: str, table: int) -> list[str]:
        pick = self._pick
        fields = [
            f"in_port={pick(PORTS)}",
            f"dl_src={pick(_MACS[:3])}",
            f"dl_dst={pick((*_MACS, '01:00:00:00:00:00/01:00:00:00:00:00'))}",
        ]
        if table:
            fields += [f"metadata={pick(('0', '0x1', '0x2/0x2'))}"]
            fields += [f"reg{pick((0, 1))}={pick(('0', '0x2', '0x1/0x1', '0x100/0xff00'))}"]
        if protocol == "arp":
            fields += [f"arp_tpa={pick((*_IPV4, '10.0.0.0/24'))}", f"arp_op={pick((1, 2))}"]
        elif "6" in protocol:
            fields += [f"ipv6_{e}={pick((*_IPV6, '2001:db8::/48'))}" for e in ("src", "dst")]
        elif protocol:
            wide = ("10.0.0.0/8", "10.0.0.0/24", "10.0.0.1/255.0.0.1")
            fields += [f"nw_{end}={pick((*_IPV4, *wide))}" for end in ("src", "dst")]
        if protocol not in ("", "arp"):
            fields += [f"nw_tos={pick((0, 184))}", f"nw_ttl={pick((63, 64))}"]
        if protocol[:3] in ("tcp", "udp"):
            fields += [f"tp_{e}={pick((*_TRANSPORT_PORTS, '0x10/0xfff0'))}" for e in ("src", "dst")]
        if protocol.startswith("tcp"):
            fields += [f"tcp_flags={pick(('+syn', '+syn-ack', '-rst+ack'))}"]
        if protocol.startswith("icmp"):
            fields += [f"icmp_type={pick((0, 8, 128))}"]
        tags = {
            "untagged": ("vlan_tci=0x0000/0x1fff",),
            "tagged": (f"dl_vlan={pick(_VLANS)}", "vlan_tci=0x1000/0x1000", "dl_vlan_pcp=5"),
        }
        rare = [pick(("tun_id=5", "pkt_mark=1"))] * self._chance(_RARE)
        return [*self._some(fields, 3), pick(tags.get(vlan, ("",))), *rare]

    def _actions(self, table: int, protocol: str, vlan: str) -> list[str]:
        pick = self._pick
        steps = [*self._some(self._rewrites(protocol), 3), *self._some(self._ends(0), 2)]
        steps += self._some(
            [
                f"load:{pick((1, 2, 3))}->NXM_NX_REG{pick((0, 1))}[{pick(('', '0..3', '8..15'))}]",
                f"set_field:{pick(('2', '0x1/0x1'))}->reg{pick((0, 1))}",
                "move:NXM_OF_ETH_SRC[0..7]->NXM_NX_REG0[0..7]",
                "move:NXM_OF_ETH_SRC[]->NXM_OF_ETH_DST[]",
                "move:NXM_OF_IN_PORT[]->NXM_NX_REG1[0..15]",
                "output:NXM_NX_REG0[0..3]",
                "load:0->NXM_OF_IN_PORT[]",
                f"clone(set_field:{pick(_MACS[:3])}->eth_src,output:{pick(PORTS)})",
                "set_queue:1",
            ],
            2,
        )
        if table + 1 < _TABLES and self._chance(0.2):
            later = self._random.randrange(table + 1, _TABLES)
            steps += [f"resubmit({pick(('', '', 2))},{later})"]
        if protocol not in ("", "arp") and self._chance(0.05):
            steps += ["ct(commit)"]
        if self._chance(0.02):
            steps += ["learn(table=9,NXM_OF_ETH_DST[]=NXM_OF_ETH_SRC[],output:NXM_OF_IN_PORT[])"]
        if self._chance(_RARE):
            steps += [pick(("NORMAL", "set_field:7->tun_id", "exit"))]
        self._random.shuffle(steps)
        retag = f"set_field:{0x1000 | pick(_VLANS)}->vlan_vid"
        tagging = {
            "untagged": (f"push_vlan:0x8100,{retag}", "push_vlan:0x8100"),
            "tagged": ("pop_vlan", retag, "set_field:3->vlan_pcp"),
        }
        if vlan and self._chance(0.6):
            steps.insert(self._random.randint(0, len(steps)), pick(tagging[vlan]))
        return steps

    def _rewrites(self, protocol: str) -> list[str]:
        pick = self._pick
        found = [f"set_field:{pick(_MACS[:3])}->eth_{end}" for end in ("src", "dst")]
        if protocol == "arp":
            return [*found, f"set_field:{pick(_IPV4)}->arp_tpa"]
        if protocol:
            name, addresses = ("ipv6", _IPV6) if "6" in protocol else ("ip", _IPV4)
            found += [f"set_field:{pick(addresses)}->{name}_{pick(('src', 'dst'))}"]
            found += ["dec_ttl", "set_field:46->ip_dscp", "mod_nw_ttl:63"]
        if protocol[:3] in ("tcp", "udp"):
            found += [f"set_field:{pick(_TRANSPORT_PORTS)}->{protocol[:3]}_dst"]
        return found

    def _ends(self, below: int) -> list[str]:
        """Outputs, and a group with a number below `below`, or any group if that is 0."""
        ends = [f"output:{self._pick((*PORTS, 9))}" for _ in range(3)]
        ends += [self._pick(("IN_PORT", "FLOOD", "ALL", "CONTROLLER:65535", "LOCAL"))]
        earlier = range(1, below or _GROUPS + 1)
        return ends + ([f"group:{self._pick(earlier)}"] if earlier else [])

    def _group(self, number: int) -> str:
        kind = self._pick(("all", "indirect", "ff", "select"))
        buckets = []
        for _ in range(1 if kind == "indirect" else self._random.randint(1, 3)):
            watched = self._pick((*PORTS, DOWN_PORT))
            is_watching = kind == "ff" or (kind == "select" and self._chance(0.5))
            actions = [*self._some(self._rewrites(""), 2), self._pick(self._ends(number))]
            actions += self._some(self._ends(number), 1) + ["pop_vlan"] * self._chance(0.1)
            self._random.shuffle(actions)
            buckets.append(
                f"bucket={f'watch_port:{watched},' * is_watching}actions={','.join(actions)}"
            )
        # With this method, Open vSwitch picks the bucket in the same pass, and so in the trace.
        method = ",selection_method=hash" * (kind == "select")
        return f"group_id={number},type={kind}{method},{','.join(buckets)}"
