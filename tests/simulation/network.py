"""Simulated switches and the cables between them. It keeps the truth, for the oracle."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf
from random import Random

from diag_core.link_faults import Queue
from diag_core.topology import Arc, Link, Port, Topology
from tests.simulation.forwarding import Forwarding
from tests.simulation.timeline import Timeline
from tests.simulation.wire import CUT, Fault, Wire

_COUNTER_PERIOD = 0.5


@dataclass
class Spell:
    """The time for which an arc had a fault."""

    arc: Arc
    fault: Fault
    start: float
    end: float = inf


class Network(Forwarding):
    """`where` is a link, or one arc of it. A cable that has been moved away counts as cut."""

    def __init__(self, timeline: Timeline, topology: Topology, random: Random) -> None:
        super().__init__(timeline, topology, random)
        self.topology = topology  # as it was at the start
        self.spells: list[Spell] = []
        self.spells_of: dict[Link, list[Spell]] = {}
        self.went_down: dict[Port, list[float]] = {}  # when each port lost its carrier
        self.revision = 0  # rises with each change of a fault
        self._open: dict[tuple[Arc, Fault], Spell] = {}
        self._every_wire = {wire.arc: wire for wire in self._wires.values()}

    def impair(self, where: Link | Arc, *faults: Fault) -> None:
        """Give it these faults, in place of any that it had."""
        for wire in self._wires_of(where):
            self._set_faults(wire, faults)

    def add_fault(self, where: Link | Arc, fault: Fault) -> None:
        for wire in self._wires_of(where):
            self._set_faults(wire, [*wire.faults, fault])

    def remove_fault(self, where: Link | Arc, fault: Fault) -> None:
        for wire in self._wires_of(where):
            self._set_faults(wire, [each for each in wire.faults if each != fault])

    def cut(self, where: Link | Arc) -> None:
        self.impair(where, CUT)

    def unplug(self, link: Link) -> None:
        self.cut(link)
        self.set_carrier(link, False)

    def heal(self, where: Link | Arc) -> None:
        self.impair(where)
        self.set_carrier(where, True)

    def set_carrier(self, ends: Iterable[Port], is_up: bool) -> None:
        for dpid, number in ends:
            switch = self.switches[dpid]
            if not is_up and switch.ports[number].is_up:
                self.went_down.setdefault(Port(dpid, number), []).append(self._timeline.now)
            if switch.is_frozen or switch.ports[number].is_up != is_up:
                switch.when_awake(switch.set_port, number, is_up)

    def flap(self, link: Link, times: int, every: float = 1.0, carrier: bool = False) -> None:
        """From now on it is cut for the first half of each period, with its carrier or without."""
        for start in (number * every for number in range(times)):
            self._timeline.after(start, self.unplug if carrier else self.cut, link)
            self._timeline.after(start + every / 2, self.heal, link)

    def set_traffic(self, where: Link | Arc, bits: float) -> None:
        """Users offer this many bits a second. They move port counters, and fill a `Queue`."""
        for wire in self._wires_of(where):
            self._count_traffic(wire)
            wire.set_traffic(bits, self._timeline.now)

    def has_traffic(self, link: Link) -> bool:
        """Whether frames other than probes are sent over it."""
        return any(
            wire.traffic
            or any(isinstance(fault, Queue) for fault in wire.faults)
            or wire.arc.dst.port in self.switches[wire.arc.dst.dpid].flooded
            for wire in self._wires_of(link)
        )

    def lag_counters(self, *tunnels: Link) -> None:
        """As on Open vSwitch, the counters of flows and of tunnels' ports move every 500 ms."""
        is_new = not self._counters_lag
        self._counters_lag = True
        for dpid, number in (end for link in tunnels for end in link):
            self.switches[dpid].lagging[number] = self.switches[dpid].received[number]
        if is_new:
            self._update_counters()

    def plug(self, link: Link) -> None:
        """Lay a cable, and take away any that its ports had. Missing ports are made."""
        for old in [self._wires[end].arc.link for end in link if end in self._wires]:
            self.unplug(old)
            for end in old:
                self._wires.pop(end, None)
        for arc in link.arcs:
            self._wires[arc.src] = self._every_wire.setdefault(arc, Wire(arc, self._random))
            self._make_port(arc.src)
        self.heal(link)

    def join(self, *ports: Port) -> None:
        """Put ports on one plain bridge, in place of their cables. Missing ports are made."""
        for port in ports:
            self._bridged[port] = [other for other in ports if other != port]
            self._make_port(port)
        self.forget_paths()

    def _make_port(self, port: Port) -> None:
        if port.port not in (switch := self.switches[port.dpid]).ports:
            switch.set_port(port.port, True)

    def _wires_of(self, where: Link | Arc) -> list[Wire]:
        return [
            self._every_wire[arc] for arc in ([where] if isinstance(where, Arc) else where.arcs)
        ]

    def _set_faults(self, wire: Wire, faults: Iterable[Fault]) -> None:
        now = self._timeline.now
        began = {fault: wire.faults.get(fault, now) for fault in faults}
        for fault in wire.faults:
            if fault not in began:
                self._open.pop((wire.arc, fault)).end = now
        for fault in began:
            if fault not in wire.faults:
                self.spells.append(Spell(wire.arc, fault, now))
                self._open[wire.arc, fault] = self.spells[-1]
                self.spells_of.setdefault(wire.arc.link, []).append(self.spells[-1])
        self.revision += 1
        self._count_traffic(wire)
        self.forget_paths()
        wire.set_faults(began, now)

    def _update_counters(self) -> None:
        self._publish_flow_counters()
        for switch in self.switches.values():
            for number in switch.lagging:
                switch.lagging[number] = self.count_received(switch, number)
        self._timeline.after(_COUNTER_PERIOD, self._update_counters)
