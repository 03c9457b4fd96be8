"""A routing app of the usual kind, written only against Ryu's API.

On each link event it deletes every flow of every switch, and learns its paths anew.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any, ClassVar

import networkx as nx
from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls
from ryu.lib.packet import ether_types, ethernet, packet
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser
from ryu.topology import event
from ryu.topology.api import get_host, get_link, get_switch


class FlushingRouter(app_manager.RyuApp):
    OFP_VERSIONS: ClassVar = [ofp.OFP_VERSION]

    @set_ev_cls([event.EventSwitchEnter, event.EventLinkAdd, event.EventLinkDelete])
    def flush(self, ev: Any) -> None:
        for switch in get_switch(self):
            everything = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
            switch.dp.send_msg(parser.OFPFlowMod(switch.dp, command=ofp.OFPFC_DELETE, **everything))
            self.add_flow(switch.dp, 0, ofp.OFPP_CONTROLLER)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def route(self, ev: Any) -> None:
        frame = packet.Packet(ev.msg.data).get_protocol(ethernet.ethernet)
        if frame.ethertype == ether_types.ETH_TYPE_LLDP:
            return
        here = ev.msg.datapath.id
        switches = {switch.dp.id: switch for switch in get_switch(self)}
        links = list(get_link(self))
        if host := next((host for host in get_host(self) if host.mac == frame.dst), None):
            graph = nx.DiGraph((k.src.dpid, k.dst.dpid, {"port": k.src.port_no}) for k in links)
            path = nx.shortest_path(graph, here, host.port.dpid)
            ports = [*(graph.edges[hop]["port"] for hop in pairwise(path)), host.port.port_no]
            for dpid, port in zip(path, ports, strict=True):
                self.add_flow(switches[dpid].dp, 1, port, eth_src=frame.src, eth_dst=frame.dst)
            targets = [host.port]
        else:
            inner = {link.src for link in links}
            targets = [port for each in switches.values() for port in set(each.ports) - inner]
        for port in targets:
            if (port.dpid, port.port_no) != (here, ev.msg.match["in_port"]):
                datapath, actions = switches[port.dpid].dp, [parser.OFPActionOutput(port.port_no)]
                datapath.send_packet_out(
                    ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, actions, ev.msg.data
                )

    def add_flow(self, datapath: Any, priority: int, port: int, **fields: str) -> None:
        actions = [parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER)]
        steps = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
        match = parser.OFPMatch(**fields)
        datapath.send_msg(
            parser.OFPFlowMod(datapath, priority=priority, match=match, instructions=steps)
        )
