"""Shortest-path forwarding between hosts: `ryu-manager ryu_apps.router`.

It uses only Ryu's public API, so it is also a pattern for an app of your own.

The first packet between two hosts comes here, and leaves a flow on each switch of a shortest path.
A change of links deletes those flows. ARP requests and other broadcasts never cross a link: the
controller hands them straight to the hosts' ports, so the network may have loops.
"""

from __future__ import annotations

from collections import OrderedDict
from itertools import pairwise
from time import monotonic
from typing import Any, ClassVar

import networkx as nx
from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls
from ryu.lib.packet import ether_types, ethernet
from ryu.ofproto import ofproto_v1_3 as ofproto
from ryu.ofproto import ofproto_v1_3_parser as parser
from ryu.topology import event

app_manager.require_app("ryu_apps.topology")

_PATH_COOKIE = 0x524F555445
_IDLE_SECONDS = 300
_ECHO_SECONDS = 3.0

Place = tuple[int, int]  # a dpid and a port


class Router(app_manager.RyuApp):
    OFP_VERSIONS: ClassVar = [ofproto.OFP_VERSION]

    def __init__(self, *arguments: Any, **contexts: Any) -> None:
        super().__init__(*arguments, **contexts)
        self._datapaths: dict[int, Any] = {}
        self._graph = nx.MultiDiGraph()  # an edge's key is the port that it leaves by
        self._hosts: dict[str, Place] = {}
        self._with_paths: set[int] = set()
        self._flooded: OrderedDict[bytes, tuple[Place, float]] = OrderedDict()

    @set_ev_cls([event.EventSwitchEnter, event.EventSwitchReconnected])
    def _on_switch(self, ev: Any) -> None:
        datapath = self._datapaths[ev.switch.dp.id] = ev.switch.dp
        self._graph.add_node(datapath.id)
        _delete_paths(datapath)
        _add_flow(datapath, parser.OFPMatch(), ofproto.OFPP_CONTROLLER, priority=0)

    @set_ev_cls(event.EventSwitchLeave)
    def _on_switch_leave(self, ev: Any) -> None:
        self._datapaths.pop(ev.switch.dp.id, None)

    @set_ev_cls([event.EventLinkAdd, event.EventLinkDelete])
    def _on_link(self, ev: Any) -> None:
        src, dst = ev.link.src, ev.link.dst
        if isinstance(ev, event.EventLinkAdd):
            self._graph.add_edge(src.dpid, dst.dpid, src.port_no)
            end = src.dpid, src.port_no
            self._hosts = {mac: place for mac, place in self._hosts.items() if place != end}
        else:
            self._graph.remove_edges_from([(src.dpid, dst.dpid, src.port_no)])
        self._forget_paths()

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def _on_packet(self, ev: Any) -> None:
        frame, here = bytes(ev.msg.data), (ev.msg.datapath.id, ev.msg.match["in_port"])
        if here[0] not in self._datapaths or len(frame) < 14 or self._is_echo(frame, here):
            return
        header = ethernet.ethernet.parser(frame)[0]
        if header.ethertype == ether_types.ETH_TYPE_LLDP:
            return
        if from_host := here[1] not in self._link_ports(here[0]):
            self._learn(header.src, here)
        if there := self._hosts.get(header.dst):
            if there != here and self._install_path(header, here, there):
                _send(self._datapaths[there[0]], [there[1]], frame)
        elif from_host:
            self._flood(frame, here)

    def _learn(self, mac: str, place: Place) -> None:
        if int(mac[:2], 16) & 1:  # a group address is no host's
            return
        if self._hosts.get(mac, place) != place:
            self._forget_paths()
        self._hosts[mac] = place

    def _install_path(self, header: Any, here: Place, there: Place) -> bool:
        try:
            path = nx.shortest_path(self._domain(), here[0], there[0])
        except (nx.NetworkXNoPath, nx.NodeNotFound):
            return False
        hops = [*((one, min(self._graph[one][other])) for one, other in pairwise(path)), there]
        match = parser.OFPMatch(eth_src=header.src, eth_dst=header.dst)
        for dpid, port in reversed(hops):
            flow = {"priority": 1, "cookie": _PATH_COOKIE, "idle_timeout": _IDLE_SECONDS}
            _add_flow(self._datapaths[dpid], match, port, **flow)
        self._with_paths.update(path)
        return True

    def _forget_paths(self) -> None:
        for dpid in self._with_paths & self._datapaths.keys():
            _delete_paths(self._datapaths[dpid])
        self._with_paths.clear()

    def _flood(self, frame: bytes, origin: Place) -> None:
        self._flooded[frame] = origin, monotonic()
        self._flooded.move_to_end(frame)
        for dpid in {origin[0]} | nx.descendants(self._domain(), origin[0]):
            datapath = self._datapaths[dpid]
            ports = datapath.ports.keys() - self._link_ports(dpid)
            to_hosts = [p for p in ports if p <= ofproto.OFPP_MAX and (dpid, p) != origin]
            _send(datapath, to_hosts, frame)

    def _is_echo(self, frame: bytes, place: Place) -> bool:
        """A flood comes back over any cable that is not yet known as a link."""
        too_old = monotonic() - _ECHO_SECONDS
        while self._flooded and next(iter(self._flooded.values()))[1] < too_old:
            self._flooded.popitem(last=False)
        return frame in self._flooded and self._flooded[frame][0] != place

    def _link_ports(self, dpid: int) -> set[int]:
        return {port for _, _, port in self._graph.out_edges(dpid, keys=True)}

    def _domain(self) -> Any:
        """Links may also lead to switches that another controller programs."""
        return nx.subgraph_view(self._graph, filter_node=self._datapaths.__contains__)


def _add_flow(datapath: Any, match: Any, port: int, **members: int) -> None:
    output = parser.OFPActionOutput(port, ofproto.OFPCML_NO_BUFFER)
    apply = parser.OFPInstructionActions(ofproto.OFPIT_APPLY_ACTIONS, [output])
    datapath.send_msg(parser.OFPFlowMod(datapath, match=match, instructions=[apply], **members))


def _delete_paths(datapath: Any) -> None:
    anywhere = {"out_port": ofproto.OFPP_ANY, "out_group": ofproto.OFPG_ANY}
    ours = {"cookie": _PATH_COOKIE, "cookie_mask": 2**64 - 1}
    datapath.send_msg(parser.OFPFlowMod(datapath, command=ofproto.OFPFC_DELETE, **ours, **anywhere))


def _send(datapath: Any, ports: list[int], frame: bytes) -> None:
    if actions := [parser.OFPActionOutput(port) for port in ports]:
        source = ofproto.OFP_NO_BUFFER, ofproto.OFPP_CONTROLLER
        datapath.send_msg(parser.OFPPacketOut(datapath, *source, actions, frame))
