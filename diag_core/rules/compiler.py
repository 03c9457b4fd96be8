"""From rings to the rules of each switch, and from a probe to the packet that follows them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from diag_core.probe import Bounce, Control, Direct, Probe, Reflection
from diag_core.ring import Lane, Ring
from diag_core.rules import header
from diag_core.rules.header import Header, Stage
from diag_core.rules.labels import Labels
from diag_core.rules.model import (
    CONTROLLER,
    IN_PORT,
    TABLE,
    VLAN_PRESENT,
    Action,
    Field,
    Kind,
    Priority,
    Rule,
    cookie,
    plan_key,
)
from diag_core.rules.tagging import tag_lane
from diag_core.topology import Port, Topology

_DEC_TTL = Action("dec_ttl")
_POP_VLAN = Action("pop_vlan")
_TURN_ROUND = Action("output", IN_PORT)
_HAND_BACK = (Action("set_eth_src", header.eth_src(Stage.SPENT)), Action("output", CONTROLLER))


class Packet(NamedTuple):
    """A probe ready to inject. It counts only if it comes back at `home`."""

    header: Header
    exit: Port  # port TABLE: through the switch's own rules
    home: Port
    padding: int = 0  # bytes

    @property
    def in_port(self) -> int:
        """That of its packet-out. A probe that never leaves comes back under the same."""
        return self.home.port if self.exit.port == TABLE else CONTROLLER


def stray_rule(dpid: int) -> Rule:
    """Drops a probe, of any plan, that matches nothing else, before another app can flood it."""
    return Rule(dpid, cookie(Kind.GUARD), Priority.STRAY, header.PROBE_SHAPED, ())


def discovery_rule(dpid: int) -> Rule:
    match = (
        Field("eth_src", header.eth_src(Stage.DISCOVERY)),
        Field("eth_type", header.ETH_TYPE_LLDP),
    )
    actions = (Action("output", CONTROLLER),)
    return Rule(dpid, cookie(Kind.DISCOVERY), Priority.LOOPBACK, match, actions)


class Compiler:
    """The rules of one plan. They are made switch by switch, when asked for."""

    def __init__(
        self,
        topology: Topology,
        rings: Sequence[Ring],
        plan_id: str,
        both_directions: bool,
        exhaustive: bool,
    ) -> None:
        self.plan_key = plan_key(plan_id)
        self._topology = topology
        self._both_directions = both_directions
        self._labels = Labels(topology) if exhaustive else None
        self._eth_dst = Field("eth_dst", header.eth_dst(self.plan_key))
        self.udp_dst = int(plan_id[6:10], 16) | 0x8000  # clear of the well-known ports
        self._of_plan = (
            self._eth_dst,
            Field("eth_type", header.ETH_TYPE_IPV4),
            Field("ip_proto", header.IP_PROTO_UDP),
            Field("udp_dst", self.udp_dst),
        )
        self._length = sum(map(len, rings))
        stamp_bits = self._length.bit_length()
        self._tags = {lane: tag_lane(lane, stamp_bits) for ring in rings for lane in ring.lanes}
        self._visits: dict[int, tuple[Ring, list[int]]] = {}
        for ring in rings:
            for position, arc in enumerate(ring.forward.arcs):
                self._visits.setdefault(arc.src.dpid, (ring, []))[1].append(position)

    def ring_of(self, dpid: int) -> Ring:
        return self._visits[dpid][0]

    def static_rules(self, dpid: int) -> list[Rule]:
        """The rules that all controllers share."""
        rules: list[Rule] = []
        for lane, positions in self._positions(dpid):
            rules.extend(self._ring_rules(dpid, lane, positions))
            if self._both_directions or not lane.is_reverse:
                rules.extend(self._bounce_back(dpid, lane, position) for position in positions)
        if self._labels:
            routed = (self._eth_dst, Field("eth_src", header.eth_src(Stage.ROUTED)))
            mark = cookie(Kind.SOURCE_ROUTE, self.plan_key)
            for port, label in self._labels.of_switch(dpid).items():
                match = (*routed, Field("vlan_vid", VLAN_PRESENT | label))
                actions = (_POP_VLAN, Action("output", port))
                rules.append(Rule(dpid, mark, Priority.EXACT, match, actions))
        return rules

    def loopbacks(self, dpid: int, controller_id: int) -> list[Rule]:
        """One controller's rules: one for each position and lane, and one for control probes."""
        ours = Field("udp_src", controller_id)
        matches: list[tuple[Field, ...]] = []
        for lane, positions in self._positions(dpid):
            for position in positions:
                source, has_id = header.source(lane, position, self._length, controller_id)
                match = (*self._arriving(lane, position), Field("ipv4_src", source))
                matches.append(match if has_id else (*match, ours))
        if not matches:
            return []
        matches.append((*self._of_plan, Field("eth_src", header.eth_src(Stage.CONTROL)), ours))
        if self._labels:
            routed = Field("eth_src", header.eth_src(Stage.ROUTED))
            matches.append((*self._of_plan, routed, Field("vlan_vid", 0), ours))
        mark = cookie(Kind.LOOPBACK, self.plan_key, controller_id)
        return [Rule(dpid, mark, Priority.LOOPBACK, match, _HAND_BACK) for match in matches]

    def guards(self, dpid: int, ports: Iterable[int]) -> list[Rule]:
        """A rule that drops this plan's probes for each of the ports that has no link."""
        if dpid not in self._visits:
            return []
        mark = cookie(Kind.GUARD, self.plan_key)
        shaped = (self._eth_dst, header.PROBE_SHAPED[1])
        return [
            Rule(dpid, mark, Priority.GUARD, (Field("in_port", port), *shaped), ())
            for port in sorted(ports)
            if Port(dpid, port) not in self._topology.link_at
        ]

    def count(self) -> Counter[Kind]:
        """Compile every static rule, and count them by kind."""
        return Counter(rule.kind for dpid in self._visits for rule in self.static_rules(dpid))

    def packet(self, probe: Probe, controller_id: int, flow: int = 0) -> Packet:
        """`flow` serves if the probe names none."""
        flow = (flow if probe.traffic.flow is None else probe.traffic.flow) % header.FLOWS
        if isinstance(probe, Direct | Bounce):
            return self._ring_packet(probe, controller_id, flow)
        source = header.SOURCE_PREFIX | (flow if probe.hops else 0)
        blank = Header(
            self._eth_dst.value, 0, source, header.NOWHERE, controller_id, self.udp_dst, 1
        )
        if isinstance(probe, Reflection) and probe.in_port:
            head = blank._replace(eth_src=header.eth_src(Stage.CONTROL))
            return Packet(
                head, Port(probe.origin, probe.in_port), Port(probe.origin, probe.in_port)
            )
        if isinstance(probe, Control):
            head = blank._replace(eth_src=header.eth_src(Stage.CONTROL))
            in_port = CONTROLLER if probe.in_port is None else probe.in_port
            return Packet(head, Port(probe.origin, TABLE), Port(probe.origin, in_port))
        assert self._labels, "a routed probe needs a plan with source-routing rules"
        stack = self._labels.stack(probe.path)
        head = blank._replace(eth_src=header.eth_src(Stage.ROUTED), vlans=stack)
        return Packet(head, probe.path[0].src, probe.path[-1].dst, 4 * probe.padding)

    def _ring_packet(self, probe: Direct | Bounce, controller_id: int, flow: int) -> Packet:
        lane, start = probe.lane, probe.start
        if isinstance(probe, Bounce):
            target = header.address(lane, start + probe.depth)
            home_lane, home = lane.opposite, lane.mirror(start)
        else:
            target = header.NOWHERE
            home_lane, home = lane, (start + probe.hops) % len(lane)
        source, has_id = header.source(home_lane, home, self._length, controller_id)
        head = Header(
            eth_dst=self._eth_dst.value,
            eth_src=self._leaving(lane, start),
            ipv4_src=source,
            udp_src=header.FIRST_FLOW_PORT + flow if has_id else controller_id,
            ipv4_dst=target,
            udp_dst=self.udp_dst,
            ttl=1 + self._tags[lane].decrements + self._tags[lane.opposite].decrements,
        )
        return Packet(head, lane.arcs[start].src, home_lane.arcs[home - 1].dst)

    def _positions(self, dpid: int) -> Iterator[tuple[Lane, list[int]]]:
        if dpid in self._visits:
            ring, positions = self._visits[dpid]
            yield ring.forward, positions
            yield ring.reverse, [ring.forward.mirror(position) for position in positions]

    def _leaving(self, lane: Lane, position: int) -> int:
        return header.eth_src(header.stage_of(lane), self._tags[lane].leaving[position])

    def _arriving(self, lane: Lane, position: int) -> tuple[Field, ...]:
        """Matches a probe at this position alone, and not at the switch's other visits."""
        return (
            Field("in_port", lane.arcs[position - 1].dst.port),
            Field("eth_src", self._leaving(lane, position - 1)),
            *self._of_plan,
        )

    def _ring_rules(self, dpid: int, lane: Lane, positions: list[int]) -> Iterator[Rule]:
        tags = self._tags[lane]
        mark = cookie(Kind.REVERSE_RING if lane.is_reverse else Kind.RING, self.plan_key)
        shared = set()
        for position in positions:
            arc = lane.arcs[position]
            count = (_DEC_TTL,) if arc in tags.counted else ()
            output = Action("output", arc.src.port)
            if tags.exact[position]:
                retag = Action("set_eth_src", self._leaving(lane, position))
                turns = arc.src == lane.arcs[position - 1].dst
                actions = (*count, retag, _TURN_ROUND if turns else output)
                yield Rule(dpid, mark, Priority.EXACT, self._arriving(lane, position), actions)
            elif arc not in shared:
                shared.add(arc)
                value, mask = tags.defaults[arc]
                tag = header.eth_src(header.stage_of(lane), value)
                match = (Field("eth_src", tag, header.STAGE_MASK | mask), *self._of_plan)
                yield Rule(dpid, mark, Priority.DEFAULT, match, (*count, output))

    def _bounce_back(self, dpid: int, lane: Lane, position: int) -> Rule:
        kind = Kind.REVERSE_BOUNCE_BACK if lane.is_reverse else Kind.BOUNCE_BACK
        match = (*self._arriving(lane, position), Field("ipv4_dst", header.address(lane, position)))
        retag = Action("set_eth_src", self._leaving(lane.opposite, lane.mirror(position)))
        return Rule(
            dpid, cookie(kind, self.plan_key), Priority.BOUNCE_BACK, match, (retag, _TURN_ROUND)
        )
