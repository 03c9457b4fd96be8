"""Simulated switches and the cables between them. It keeps the truth, for the oracle."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from random import Random

from diag_core.control.messages import UNKNOWN_COOKIE
from diag_core.link_faults import Fault, RandomLoss, senders
from diag_core.rules.model import CONTROLLER, IN_PORT, TABLE, Action
from diag_core.topology import Arc, Link, Port, Topology
from mininet_topos.faulty_wire import FaultyWire
from tests.simulation.switch import Switch
from tests.simulation.timeline import Timeline

CUT = RandomLoss(1.0)

_TTL_AT = 22
_LINK_LOCAL = bytes.fromhex("0180c20000")  # no bridge forwards these addresses
_FLOOD = 2000  # frames a second
_MAX_HOPS = 10**6
_LEAP = 0.001  # seconds of a frame's journey that are followed in one go


@dataclass
class Spell:
    """The time for which an arc had these faults."""

    sender: Port
    faults: tuple[Fault, ...]
    start: float
    end: float = inf


class Network:
    def __init__(self, timeline: Timeline, topology: Topology, random: Random) -> None:
        self.topology = topology
        self.hop_time = 0.00005
        self.jitter = 0.0  # the mean wait for a busy switch, at each hop and each packet-in
        self.patch_limit = _MAX_HOPS  # hops after which a frame is dropped, as over patch ports
        self.distance: dict[Port, float] = {}  # seconds that a port's frames take beyond that
        self.spells: list[Spell] = []
        self.frames_sent = 0  # out of any port
        self.switches = {
            dpid: Switch(
                timeline,
                dpid,
                (arc.src.port for arc in arcs),
                self._packet_out,
                self._other_traffic,
            )
            for dpid, arcs in sorted(topology.arcs_from.items())
        }
        self._timeline = timeline
        self._random = random
        self._far_end = {arc.src: arc.dst for link in topology.links for arc in link.arcs}
        self._bridged: dict[Port, list[Port]] = {}
        self._wires: dict[tuple[int, int], tuple[FaultyWire, Spell]] = {}

    def impair(self, where: Link | Arc, *faults: Fault) -> None:
        """Give a link, or one arc, these faults in place of any that it had."""
        now = self._timeline.now
        for end in senders(self.topology, where):
            if old := self._wires.pop(end, None):
                old[1].end = now
            if faults:
                self.spells.append(Spell(end, faults, now))
                self._wires[end] = FaultyWire(faults, self._random, now), self.spells[-1]

    def cut(self, where: Link | Arc) -> None:
        self.impair(where, CUT)

    def unplug(self, link: Link) -> None:
        self.cut(link)
        for dpid, number in link:
            self.switches[dpid].when_awake(self.switches[dpid].set_port, number, False)

    def heal(self, where: Link | Arc) -> None:
        self.impair(where)
        for dpid, number in where:
            switch = self.switches[dpid]
            if switch.is_frozen or not switch.ports[number].is_up:
                switch.when_awake(switch.set_port, number, True)

    def join(self, *ports: Port) -> None:
        """Put ports on one plain bridge, in place of their cables. Missing ports are made."""
        for port in ports:
            self._bridged[port] = [other for other in ports if other != port]
            if port.port not in (switch := self.switches[port.dpid]).ports:
                switch.set_port(port.port, True)

    def _other_traffic(self, switch: Switch, port: int) -> int:
        """How many frames that are not ours have come in at a port."""
        now, wire = (
            self._timeline.now,
            self._wires.get(self._far_end.get(Port(switch.dpid, port), (0, 0))),
        )
        if wire:
            return wire[0].others_arrived(now)
        return round(_FLOOD * now) if port in switch.flooded else 0

    def _packet_out(self, switch: Switch, port: int, frame: bytes, in_port: int) -> None:
        self._follow(switch, in_port, frame, UNKNOWN_COOKIE, (Action("output", port),))

    def _arrive(self, switch: Switch, in_port: int, frame: bytes) -> None:
        switch.received[in_port] += 1
        if flow := switch.table.lookup(in_port, frame):
            flow.packets += 1
            self._follow(switch, in_port, frame, flow.rule.cookie, flow.rule.actions)

    def _bridge(self, near: Port, frame: bytes, when: float) -> None:
        for dpid, port in self._bridged.get(near, ()) if frame[:5] != _LINK_LOCAL else ():
            switch = self.switches[dpid]
            self._timeline.at(when, switch.when_awake, self._arrive, switch, port, frame)

    def _follow(
        self, switch: Switch, in_port: int, frame: bytes, cookie: int, actions: tuple[Action, ...]
    ) -> None:
        timeline, when = self._timeline, self._timeline.now
        for hops in range(_MAX_HOPS):
            frame, port = _apply(actions, frame)
            if self.jitter and port != TABLE:
                when += self._random.expovariate(1 / self.jitter)
            if port == CONTROLLER:
                timeline.at(when, switch.when_awake, switch.packet_in, in_port, cookie, frame)
                return
            if port is None or port == in_port or hops == self.patch_limit:
                return
            if port != TABLE:
                near = Port(switch.dpid, in_port if port == IN_PORT else port)
                wire = self._wires.get(near)
                arrival = wire[0].arrival(frame, when) if wire else when
                self.frames_sent += 1
                if arrival is None or near.port in switch.blocked:
                    return
                when = arrival + self.hop_time + self.distance.get(near, 0.0)
                if near in self._bridged or near not in self._far_end:
                    self._bridge(near, frame, when)
                    return
                dpid, in_port = self._far_end[near]
                switch = self.switches[dpid]
            if switch.is_frozen or when > timeline.now + _LEAP:
                timeline.at(when, switch.when_awake, self._arrive, switch, in_port, frame)
                return
            switch.received[in_port] += port != TABLE
            if not (flow := switch.table.lookup(in_port, frame)):
                return
            flow.packets += 1
            cookie, actions = flow.rule.cookie, flow.rule.actions
        raise RuntimeError("a frame circles for ever")


def _apply(actions: tuple[Action, ...], frame: bytes) -> tuple[bytes, int | None]:
    """The frame as it leaves, and the port. None drops it."""
    for name, value in actions:
        if name == "output":
            return frame, value
        if name == "set_eth_src":
            frame = frame[:6] + value.to_bytes(6, "big") + frame[12:]
        elif name == "pop_vlan":
            frame = frame[:12] + frame[16:]
        elif frame[_TTL_AT] > 1:
            frame = frame[:_TTL_AT] + bytes([frame[_TTL_AT] - 1]) + frame[_TTL_AT + 1 :]
        else:
            break
    return frame, None
