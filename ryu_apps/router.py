"""Shortest-path forwarding between hosts: `ryu-manager ryu_apps.router`.

It uses only Ryu's public API, so it is also a pattern for an app of your own.

A route is the flows for one sender and one destination. `Network` computes routes, and `Router`
keeps the switches in step with them. Each flow matches its in-port too, so the first frame of a
host that has moved always comes here. The controller floods a lone broadcast itself, and gives a
stream of them a route.
"""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Container, Hashable, Iterable
from functools import cache
from hashlib import sha256
from math import inf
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

_COOKIE = 0x524F555445
_PAIR_IDLE_SECONDS = 300
_STREAM_IDLE_SECONDS = 10
_TRANSIT_SECONDS = 0.8  # how long a frame may be under way; less than the 1 s between ARP's tries
_MEMORY_SECONDS = 3.0

Place = tuple[int, int]  # a dpid and a port
Pair = tuple[str, str]  # the MAC addresses of a sender and of a host or group
Route = dict[Place, list[int]]  # where frames come in, and the ports that they leave by


class Network:
    """The switches, links and hosts, and the routes between them."""

    def __init__(self) -> None:
        self.switches: dict[int, Any] = {}
        self.links: dict[Place, Place] = {}  # each end's far end
        self.cables: dict[Place, Place] = {}  # the same, with the links that were withdrawn
        self.hosts: dict[str, Place] = {}
        self.changed()

    def changed(self) -> None:
        """Call it after each change of switches or links."""
        self._graph = cache(self._build_graph)
        self._hops_from = cache(lambda dpid: nx.shortest_path_length(self._graph(), dpid))

    def places(self, mac: str) -> list[Place]:
        """A host's port. A plain switch with two uplinks is a link, so its hosts have two."""
        place = self.hosts[mac]
        return [place, self.links[place]] if place in self.links else [place]

    def nearest(self, places: Iterable[Place], mac: str) -> Place:
        return min(places, key=lambda place: (self._hops(place[0], mac), place))

    def route(self, src: str, dst: str) -> Route:
        return self._tree(src) if _is_group(dst) else self._path(src, dst)

    def flood_ports(self, src: str, onto: Container[Place]) -> dict[int, list[int]]:
        """For each switch in reach, its hosts' ports and those of the links with an end in `onto`.

        Only a link's nearer end sends, so that the link carries one copy.
        """
        own = {self.hosts[src], self.cables.get(self.hosts[src])}

        def sends(end: Place) -> bool:
            if not (far := self.links.get(end)):
                return True
            is_chosen = far[0] in self.switches and (end in onto or far in onto)
            return is_chosen and self.nearest([end, far], src) == end

        return {
            dpid: [p for p in sorted(datapath.ports) if (dpid, p) not in own and sends((dpid, p))]
            for dpid, datapath in self.switches.items()
            if self._hops(dpid, src) < inf
        }

    def _path(self, src: str, dst: str) -> Route:
        here, goal = self.nearest(self.places(src), dst), self.nearest(self.places(dst), src)
        route: Route = {place: [] for place in [here, *self.places(dst)] if place != goal}
        hops = self._hops_from(goal[0])
        while hops.get(here[0]):
            ways = self._graph().edges(here[0], keys=True)
            ends = [end for dpid, far, end in ways if hops[far] < hops[dpid]]
            # Rendezvous hashing spreads the pairs. Losing a way moves only those that chose it.
            end = max(ends, key=lambda end: sha256(f"{src}{dst}{end}".encode()).digest())
            route[here], here = [end[1]], self.links[end]
        return route | {here: [goal[1]] if here[0] == goal[0] and here != goal else []}

    def _tree(self, src: str) -> Route:
        """Each switch takes the stream from one port and drops other copies, so it cannot loop."""
        outputs = self.flood_ports(src, onto=self.links)
        ends = (self.cables.get((dpid, port)) for dpid, ports in outputs.items() for port in ports)
        route: Route = {end: [] for end in ends if end and end[0] in self.switches}
        own = {place[0]: place for place in self.places(src)}
        for dpid, ports in outputs.items():
            uplinks = (self.links[end] for *_, end in self._graph().edges(dpid, keys=True))
            route[own.get(dpid) or self.links[self.nearest(uplinks, src)]] = ports
        return route

    def _build_graph(self) -> Any:
        """An edge's key is the end that it leaves by. Other controllers' switches stay out."""
        graph = nx.MultiDiGraph()
        graph.add_nodes_from(self.switches)
        for end, far in self.links.items():
            if end[0] in graph and far[0] in graph:
                graph.add_edge(end[0], far[0], end)
        return graph

    def _hops(self, dpid: int, mac: str) -> float:
        return float(min(self._hops_from(own).get(dpid, inf) for own, _ in self.places(mac)))


class Router(app_manager.RyuApp):
    OFP_VERSIONS: ClassVar = [ofproto.OFP_VERSION]

    def __init__(self, *arguments: Any, **contexts: Any) -> None:
        super().__init__(*arguments, **contexts)
        self._net = Network()
        self._routes: dict[Pair, Route] = {}
        self._flooded = _Recent()  # frames, and where each came from
        self._started = _Recent()  # pairs that were flooded, with the sender's place
        self._deleted = _Recent()  # flows that frames may still be heading for
        self._left = _Recent()  # hosts, with the places that they have moved from
        self._looped_until = -inf

    @set_ev_cls([event.EventSwitchEnter, event.EventSwitchReconnected, event.EventSwitchLeave])
    def _on_switch(self, ev: Any) -> None:
        datapath = ev.switch.dp
        self._net.switches.pop(datapath.id, None)
        self._forget_hosts(lambda place: datapath.id in (place[0], self._far_switch(place)))
        if not isinstance(ev, event.EventSwitchLeave):
            self._net.switches[datapath.id] = datapath
            _delete_flows(datapath, parser.OFPMatch())
            _add_flow(datapath, parser.OFPMatch(), [ofproto.OFPP_CONTROLLER], priority=0)
        for pair, route in self._routes.items():
            self._routes[pair] = {at: ports for at, ports in route.items() if at[0] != datapath.id}
        self._net.changed()
        self._reroute(self._routes)

    @set_ev_cls([event.EventLinkAdd, event.EventLinkDelete])
    def _on_link(self, ev: Any) -> None:
        one, other = ((end.dpid, end.port_no) for end in (ev.link.src, ev.link.dst))
        ends, is_up = {one: other, other: one}, isinstance(ev, event.EventLinkAdd)
        if is_up == (self._net.links.get(one) == other):  # the other direction's event came first
            return
        self._forget_hosts(lambda place: place in ends)
        if is_up:
            self._net.links |= ends
            self._net.cables |= ends
            self._looped_until = -inf
        else:
            del self._net.links[one], self._net.links[other]
        self._net.changed()
        self._reroute(pair for pair, route in self._routes.items() if is_up or route.keys() & ends)

    @set_ev_cls([event.EventPortAdd, event.EventPortDelete, event.EventPortModify])
    def _on_port(self, ev: Any) -> None:
        if isinstance(ev, event.EventPortDelete) or not ev.port.is_live():
            self._forget_hosts(lambda place: place == (ev.port.dpid, ev.port.port_no))
        self._reroute(pair for pair in self._routes if _is_group(pair[1]))

    @set_ev_cls(ofp_event.EventOFPFlowRemoved, MAIN_DISPATCHER)
    def _on_idle(self, ev: Any) -> None:
        if ev.msg.cookie == _COOKIE and ev.msg.reason == ofproto.OFPRR_IDLE_TIMEOUT:
            self._install((ev.msg.match["eth_src"], ev.msg.match["eth_dst"]), {})

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def _on_packet(self, ev: Any) -> None:
        frame, here = bytes(ev.msg.data), (ev.msg.datapath.id, ev.msg.match["in_port"])
        if here[0] not in self._net.switches or len(frame) < 14:
            return
        header = ethernet.ethernet.parser(frame)[0]
        net, pair = self._net, (header.src, header.dst)
        src, dst = pair
        if header.ethertype == ether_types.ETH_TYPE_LLDP:
            return
        if here in self._routes.get(pair, ()):  # its flow is on the way, or someone has deleted it
            self._write(pair, here)
            self._send(here[0], self._routes[pair][here], frame)
        elif (
            self._is_host(src, here)
            and not self._is_echo(frame, pair, here)
            and self._learn(pair, here)
        ):
            # A frame from a port that its host has just left may be older than the move. Then
            # its place is unknown, and a flood finds it at either.
            is_sure = self._left.age((src, here)) > _TRANSIT_SECONDS
            if dst in net.hosts:
                route = net.route(src, dst)
                self._install(pair, route if is_sure else {})
                dpid, port = net.nearest(net.places(dst), src)
                self._send(dpid, [port] if any(route.values()) else [], frame)
            elif here in net.places(src):
                self._flood(frame, pair, here, is_sure and monotonic() > self._looped_until)
            if not is_sure:
                self._forget(src)

    def _is_host(self, mac: str, here: Place) -> bool:
        """False for a group, another controller's hosts, and the switch port across a link."""
        if not (far := self._net.links.get(here)):
            return not _is_group(mac)
        switch = self._net.switches.get(far[0])
        port = switch.ports.get(far[1]) if switch else None
        return port is not None and mac != port.hw_addr and not _is_group(mac)

    def _learn(self, pair: Pair, here: Place) -> bool:
        """Note where the sender is, and return whether that is known."""
        net, mac = self._net, pair[0]
        is_in_transit = here in net.links and self._deleted.age((pair, here)) < _TRANSIT_SECONDS
        if not (is_in_transit or (mac in net.hosts and here in net.places(mac))):
            self._left.note((mac, net.hosts.get(mac)))
            self._forget(mac)
            net.hosts[mac] = here
        return mac in net.hosts

    def _is_echo(self, frame: bytes, pair: Pair, here: Place) -> bool:
        """Whether a flood has come back. If not over a link, a hub or stray cable makes a loop.

        Only the controller can stop such echoes, so streams lose their routes while they last.
        """
        age, is_looped = self._flooded.age(frame), monotonic() < self._looped_until
        if age == inf or here == self._flooded[frame][1]:
            return is_looped and age < _TRANSIT_SECONDS
        if here in self._net.links:
            return True
        if age > _TRANSIT_SECONDS and not is_looped:
            return False
        self._looped_until = monotonic() + _MEMORY_SECONDS
        for stream in [] if is_looped else [each for each in self._routes if _is_group(each[1])]:
            self._install(stream, {})
        if _is_group(pair[1]):  # or its sender has moved and said the same again: find it anew
            self._forget(pair[0])
        return True

    def _flood(self, frame: bytes, pair: Pair, here: Place, may_route: bool) -> None:
        """Give a group's frames a route from the second on, and send the rest out from here.

        What we send onto a link comes back as a packet-in. So a link gets a copy only if it has
        hosts, or now and then to seek an unknown one. With such hosts, a route comes at once.
        """
        if is_first := self._started.age((pair, here)) == inf:
            self._started.note((pair, here))
        self._flooded.note(frame, here)
        net, to_group = self._net, _is_group(pair[1])
        occupied = net.links.keys() & net.hosts.values()
        if to_group and may_route and (occupied or not is_first):
            self._install(pair, route := net.route(*pair))
            self._send(here[0], route[here], frame)
        else:
            onto = net.links if is_first and not to_group else occupied
            for dpid, ports in net.flood_ports(pair[0], onto).items():
                self._send(dpid, ports, frame)

    def _far_switch(self, place: Place) -> int:
        return self._net.links.get(place, place)[0]

    def _forget_hosts(self, is_gone: Callable[[Place], bool]) -> None:
        for mac in [mac for mac, place in self._net.hosts.items() if is_gone(place)]:
            self._forget(mac)

    def _forget(self, mac: str) -> None:
        if self._net.hosts.pop(mac, None):
            for pair in [pair for pair in self._routes if mac in pair]:
                self._install(pair, {})

    def _reroute(self, pairs: Iterable[Pair]) -> None:
        for pair in list(pairs):
            self._install(pair, self._net.route(*pair))

    def _install(self, pair: Pair, route: Route) -> None:
        """Send what differs: deletes and drops first, so that no switch takes two copies."""
        old = self._routes.pop(pair, {})
        if route:
            self._routes[pair] = route
        for place in old.keys() - route.keys():
            self._deleted.note((pair, place))
            if datapath := self._net.switches.get(place[0]):
                _delete_flows(datapath, _match(pair, place))
        for place in sorted(route, key=lambda place: bool(route[place])):
            if route[place] != old.get(place):
                self._write(pair, place)

    def _write(self, pair: Pair, place: Place) -> None:
        """Only the sender's own flow expires, and `_on_idle` then removes the rest."""
        flow = {"priority": 1, "cookie": _COOKIE}
        if place in self._net.places(pair[0]):
            idle = _STREAM_IDLE_SECONDS if _is_group(pair[1]) else _PAIR_IDLE_SECONDS
            flow |= {"idle_timeout": idle, "flags": ofproto.OFPFF_SEND_FLOW_REM}
        _add_flow(
            self._net.switches[place[0]], _match(pair, place), self._routes[pair][place], **flow
        )

    def _send(self, dpid: int, ports: list[int], frame: bytes) -> None:
        if actions := [parser.OFPActionOutput(port) for port in ports]:
            datapath, source = (
                self._net.switches[dpid],
                (ofproto.OFP_NO_BUFFER, ofproto.OFPP_CONTROLLER),
            )
            datapath.send_msg(parser.OFPPacketOut(datapath, *source, actions, frame))


class _Recent(OrderedDict[Hashable, tuple[float, Any]]):
    """What was noted in the last few seconds, with its time."""

    def note(self, key: Hashable, value: object = None) -> None:
        self[key] = monotonic(), value
        self.move_to_end(key)
        while self.age(oldest := next(iter(self))) == inf:
            del self[oldest]

    def age(self, key: Hashable) -> float:
        age = monotonic() - self[key][0] if key in self else inf
        return age if age < _MEMORY_SECONDS else inf


def _is_group(mac: str) -> bool:
    return bool(int(mac[:2], 16) & 1)


def _match(pair: Pair, place: Place) -> Any:
    return parser.OFPMatch(in_port=place[1], eth_src=pair[0], eth_dst=pair[1])


def _add_flow(datapath: Any, match: Any, ports: list[int], **members: int) -> None:
    outputs = [parser.OFPActionOutput(port, ofproto.OFPCML_NO_BUFFER) for port in ports]
    apply = parser.OFPInstructionActions(ofproto.OFPIT_APPLY_ACTIONS, outputs)
    datapath.send_msg(parser.OFPFlowMod(datapath, match=match, instructions=[apply], **members))


def _delete_flows(datapath: Any, match: Any) -> None:
    anywhere = {"out_port": ofproto.OFPP_ANY, "out_group": ofproto.OFPG_ANY}
    ours = {"cookie": _COOKIE, "cookie_mask": 2**64 - 1, "match": match}
    datapath.send_msg(parser.OFPFlowMod(datapath, command=ofproto.OFPFC_DELETE, **ours, **anywhere))
