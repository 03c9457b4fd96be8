"""Carries frames from switch to switch, by their rules.

A frame crosses a whole run of sound links in one event. Such a run is a `_Path`, and is kept for
the next frame with the same header. Any change drops the paths, and the frames that are under way
go on from the link that they have reached, so the result is that of moving them hop by hop.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from math import inf
from random import Random
from typing import NamedTuple

from diag_core.control.messages import UNKNOWN_COOKIE
from diag_core.rules.model import CONTROLLER, IN_PORT, TABLE
from diag_core.topology import Port, Topology
from tests.simulation.flows import Installed, apply_actions, path_key, with_header_of
from tests.simulation.switch import Switch
from tests.simulation.timeline import Timeline
from tests.simulation.wire import CUT, Wire

_LINK_LOCAL = bytes.fromhex("0180c20000")  # no bridge forwards these addresses
_MAX_HOPS = 10**6
_MAX_PATHS = 20_000
_TIMING = ("hop_time", "jitter", "patch_limit", "distance")


class _Hop(NamedTuple):
    """A frame's arrival at a switch, over a link."""

    delay: float  # since the start of the path
    switch: Switch
    in_port: int
    frame: bytes
    flow: Installed | None


@dataclass(eq=False, slots=True)
class _Path:
    """It ends at `switch`, which sends `last_frame` out of `port`, or with None drops it."""

    first_frame: bytes
    first_flow: Installed | None  # if it begins in a switch's table
    hops: list[_Hop]
    delay: float
    switch: Switch
    in_port: int
    port: int | None
    cookie: int
    last_frame: bytes


@dataclass(eq=False, slots=True)
class _Flight:
    path: _Path
    frame: bytes
    start: float
    duration: float
    hops_left: float
    counted: int = 0  # how many of its hops the counters have


class Forwarding:
    def __init__(self, timeline: Timeline, topology: Topology, random: Random) -> None:
        self._timeline = timeline
        self._random = random
        self._wires = {a.src: Wire(a, random) for link in topology.links for a in link.arcs}
        self._bridged: dict[Port, list[Port]] = {}
        self._paths: dict[tuple[object, ...], _Path] = {}
        self._flights: dict[_Flight, None] = {}
        self._trips: dict[_Path, int] = defaultdict(int)  # that the counters have yet to get
        self._hits: dict[Installed, int] = defaultdict(int)  # likewise, of flows
        self._counters_lag = False
        self._matched_ports: set[int] = set()  # UDP source ports that some rule asks for
        self.hop_time = 0.00005
        self.jitter = 0.0  # the mean wait for a busy switch, at each hop and each packet-in
        self.patch_limit = inf  # hops after which a frame is dropped, as over patch ports
        self.distance: dict[Port, float] = {}  # a port's delay beyond that; change it with `|=`
        self.switches = {
            dpid: Switch(timeline, dpid, (arc.src.port for arc in arcs), self)
            for dpid, arcs in sorted(topology.arcs_from.items())
        }

    def __setattr__(self, name: str, value: object) -> None:
        if name in _TIMING:
            self.forget_paths()
        object.__setattr__(self, name, value)

    @property
    def frames_sent(self) -> float:
        """How many frames have crossed a link."""
        self._count_frames()
        return sum(sum(switch.received.values()) for switch in self.switches.values())

    # What the switches ask for

    def send(
        self, switch: Switch, port: int, frame: bytes, in_port: int, hops_left: float | None = None
    ) -> None:
        """A switch sends a frame out of a port, or into its table."""
        hops_left = self.patch_limit if hops_left is None else hops_left
        header = path_key(frame, self._matched_ports)
        if not (path := self._paths.get(key := (switch, port, in_port, hops_left, header))):
            path = self._trace(switch, port, frame, in_port, hops_left)
            if header and len(self._paths) < _MAX_PATHS:
                self._paths[key] = path
        if path.first_flow:
            self._hits[path.first_flow] += 1
        duration = path.delay
        if self.jitter:
            duration += self._random.gammavariate(len(path.hops) + 1, self.jitter)
        flight = _Flight(path, frame, self._timeline.now, duration, hops_left)
        self._flights[flight] = None
        if duration:
            self._timeline.after(duration, self._land, flight)
        else:
            self._land(flight)

    def forget_paths(self) -> None:
        """A rule, a fault or a switch is about to change."""
        self._paths.clear()
        for flight in list(self._flights):
            self._count_flight(flight, self._hops_passed(flight))
            if flight.counted < len(flight.path.hops):
                del self._flights[flight]
                hop = flight.path.hops[flight.counted]
                frame = with_header_of(hop.frame, flight.frame, flight.path.first_frame)
                hops_left = flight.hops_left - flight.counted - 1
                arrival = hop.switch, hop.in_port, frame, hops_left
                self._timeline.at(self._time_of(flight, hop), self._arrive, *arrival)

    def on_source_port_matched(self, port: int) -> None:
        self._matched_ports.add(port)

    def count_received(self, switch: Switch, port: int) -> int:
        """Bring a port's counter up to date."""
        self._count_frames()
        if wire := self._wires.get(Port(switch.dpid, port)):
            self._count_traffic(wire)  # it may be looped back
            wire = self._wires[wire.arc.dst]
            self._count_traffic(wire)
        switch.count_flood(port, is_arriving=not (wire and CUT in wire.faults))
        return int(switch.received[port])

    def count_flows(self) -> None:
        if not self._counters_lag:
            self._publish_flow_counters()

    def count_traffic_at(self, switch: Switch) -> None:
        """It is about to start or stop forwarding."""
        for number in switch.ports:
            if wire := self._wires.get(Port(switch.dpid, number)):
                self._count_traffic(wire)

    # A frame's trip

    def _trace(
        self, switch: Switch, port: int | None, frame: bytes, in_port: int, hops_left: float
    ) -> _Path:
        """Follow a frame until it is dropped or handed over, or meets anything but a sound link."""
        first_frame, first_flow, cookie, delay = frame, None, UNKNOWN_COOKIE, 0.0
        hops: list[_Hop] = []
        while port is not None and port != CONTROLLER:
            if len(hops) == _MAX_HOPS:
                raise RuntimeError("a frame circles for ever")
            if port == TABLE:
                flow = first_flow = switch.table.lookup(in_port, frame)
            elif port == in_port or len(hops) >= hops_left:
                port = None
                break
            else:
                near = Port(switch.dpid, port := in_port if port == IN_PORT else port)
                wire = self._wires.get(near)
                if not wire or wire.faults or port in switch.blocked or near in self._bridged:
                    break
                if (far := self.switches[wire.far_end.dpid]).is_frozen:
                    break
                switch, in_port = far, wire.far_end.port
                delay += self.hop_time + self.distance.get(near, 0.0)
                flow = switch.table.lookup(in_port, frame)
                hops.append(_Hop(delay, switch, in_port, frame, flow))
            frame, port = apply_actions(flow.rule.actions, frame) if flow else (frame, None)
            cookie = flow.rule.cookie if flow else cookie
        return _Path(first_frame, first_flow, hops, delay, switch, in_port, port, cookie, frame)

    def _land(self, flight: _Flight) -> None:
        if self._flights.pop(flight, True):
            return
        path, switch = flight.path, flight.path.switch
        if flight.counted:
            self._count_flight(flight, len(path.hops))
        elif path.hops:
            self._trips[path] += 1
        if path.port is None:
            return
        frame = with_header_of(path.last_frame, flight.frame, path.first_frame)
        if path.port != CONTROLLER:
            self._cross(switch, path.port, frame, flight.hops_left - len(path.hops) - 1)
        elif switch.is_frozen:
            switch.when_awake(switch.packet_in, path.in_port, path.cookie, frame)
        else:
            switch.packet_in(path.in_port, path.cookie, frame)

    def _cross(self, switch: Switch, port: int, frame: bytes, hops_left: float) -> None:
        """Take a frame over one link, whatever is wrong with it."""
        near, when = Port(switch.dpid, port), self._timeline.now
        if port in switch.blocked:
            return
        if wire := self._wires.get(near):
            if not (carried := wire.carry(frame, when)):
                return
            when, frame = carried
        ends = [wire.far_end] if wire else []
        if near in self._bridged:
            ends = self._bridged[near] if frame[:5] != _LINK_LOCAL else []
        when += self.hop_time + self.distance.get(near, 0.0)
        for dpid, in_port in ends:
            self._timeline.at(when, self._arrive, self.switches[dpid], in_port, frame, hops_left)

    def _arrive(self, switch: Switch, in_port: int, frame: bytes, hops_left: float) -> None:
        if switch.is_frozen:
            switch.when_awake(self._arrive, switch, in_port, frame, hops_left)
        else:
            switch.received[in_port] += 1
            self.send(switch, TABLE, frame, in_port, hops_left)

    def _time_of(self, flight: _Flight, hop: _Hop) -> float:
        return flight.start + flight.duration * hop.delay / (flight.path.delay or 1)

    def _hops_passed(self, flight: _Flight) -> int:
        hops, passed = flight.path.hops, flight.counted
        while passed < len(hops) and self._time_of(flight, hops[passed]) <= self._timeline.now:
            passed += 1
        return passed

    # Counters. They are brought up to date only when they are read.

    def _count_frames(self) -> None:
        for flight in self._flights:
            self._count_flight(flight, self._hops_passed(flight))
        for path, trips in self._trips.items():
            self._count_hops(path.hops, trips)
        self._trips.clear()

    def _count_flight(self, flight: _Flight, passed: int) -> None:
        self._count_hops(flight.path.hops[flight.counted : passed], 1)
        flight.counted = passed

    def _count_hops(self, hops: list[_Hop], frames: int) -> None:
        for hop in hops:
            hop.switch.received[hop.in_port] += frames
            if hop.flow:
                self._hits[hop.flow] += frames

    def _publish_flow_counters(self) -> None:
        self._count_frames()
        for flow, frames in self._hits.items():
            flow.packets += frames
        self._hits.clear()

    def _count_traffic(self, wire: Wire) -> None:
        sender, frames = self.switches[wire.arc.src.dpid], wire.take_delivered(self._timeline.now)
        if sender.is_on and not sender.is_frozen and wire.arc.src.port not in sender.blocked:
            self.switches[wire.far_end.dpid].received[wire.far_end.port] += frames
