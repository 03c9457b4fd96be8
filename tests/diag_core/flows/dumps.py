"""Switches' replies, packed by os-ken, and a network of such switches."""

import struct

from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as parser

from diag_core.flows.packet import Party, make_packet, parse_fields
from diag_core.flows.tables import Tables
from diag_core.flows.walk import Crossing, Walker
from diag_core.topology import Port, Topology

out, group, goto = parser.OFPActionOutput, parser.OFPActionGroup, parser.OFPInstructionGotoTable


def _packed(items):
    data = bytearray()
    for each in items:
        each.serialize(data, len(data))
    return bytes(data)


def rule(*steps, table=0, priority=10, cookie=0, **match):
    """`steps` are actions, and then instructions."""
    actions = [each for each in steps if isinstance(each, parser.OFPAction)]
    apply = [parser.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, actions)] * bool(actions)
    body = _packed([parser.OFPMatch(**match)]) + _packed([*apply, *steps[len(actions) :]])
    entry = struct.pack("!HB9xH10xQ16x", 48 + len(body), table, priority, cookie) + body
    return struct.pack("!H6x", of.OFPMP_FLOW) + entry


def select(number, *buckets):
    body = _packed(parser.OFPBucket(1, actions=actions) for actions in buckets)
    return (
        struct.pack("!H6xHBxI", of.OFPMP_GROUP_DESC, 8 + len(body), of.OFPGT_SELECT, number) + body
    )


def switch(*parts, down=()):
    ports = (struct.pack("!I28x4xI24x", number, number in down) for number in range(1, 10))
    tables = Tables()
    list(tables.read([*parts, struct.pack("!H6x", of.OFPMP_PORT_DESC) + b"".join(ports)]))
    return tables


def packet(fields="icmp,dl_src=2:0:0:0:0:1,dl_dst=2:0:0:0:0:2,nw_src=10.0.0.1,nw_dst=10.0.0.2"):
    return make_packet(parse_fields(fields), Party(), Party())


class Network:
    """Cables are written as "1:1-2:1". `faults` says what the links do, by the sender's port."""

    def __init__(self, cables, tables, faults=None):
        ends = ([Port(*map(int, end.split(":"))) for end in k.split("-")] for k in cables.split())
        self._topology = Topology.build(ends)
        self.tables, self._faults = tables, faults or {}
        self.switch_name = "s{}".format
        self.port_name = str
        self.link_name = lambda arc: str(arc.link)
        self.doubt_about = lambda port: None

    def peer(self, port):
        link = self._topology.link_at.get(port)
        return link and link[link.src == port]

    def neighbours(self, dpid):
        return [arc.dst.dpid for arc in self._topology.arcs_from[dpid]]

    def crossing(self, arc, packet):
        return Crossing(self._faults.get(str(arc.src), "carries"), "is so")

    def walk(self, last):
        """From port 9 of switch 1 to port 9 of another."""
        steps = Walker(self, Port(last, 9)).follow(Port(1, 9), packet())
        try:
            while True:
                assert not next(steps)
        except StopIteration as stop:
            return stop.value
