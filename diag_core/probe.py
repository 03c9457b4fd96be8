"""The kinds of probe, each described by the path that it takes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from diag_core.ring import Lane
from diag_core.topology import Arc, Link


class Traffic(NamedTuple):
    """What a probe looks like to a link. No shared rule matches any of it."""

    size: int = 0  # bytes of the IP packet; 0 for as few as possible
    dscp: int = 48  # CS6, network control
    flow: int | None = None  # None for a random one each time that the probe is sent


PLAIN = Traffic()  # cuts are judged by these alone


@dataclass(frozen=True)
class _Probe:
    traffic: Traffic = field(default=PLAIN, kw_only=True)


@dataclass(frozen=True)
class Direct(_Probe):
    """Goes one way along a lane to a position in the domain. A lap is `len(lane)` hops."""

    lane: Lane
    start: int
    hops: int

    @property
    def origin(self) -> int:
        return self.lane.dpid(self.start)

    @property
    def home(self) -> int:
        return self.lane.dpid(self.start + self.hops)

    def arcs(self) -> Iterator[Arc]:
        return self.lane.stretch(self.start, self.hops)


@dataclass(frozen=True)
class Bounce(_Probe):
    """Goes `depth` hops along a lane, meets a bounce-back rule and retraces its steps."""

    lane: Lane
    start: int
    depth: int

    @property
    def origin(self) -> int:
        return self.lane.dpid(self.start)

    @property
    def home(self) -> int:
        return self.origin

    @property
    def hops(self) -> int:
        return 2 * self.depth

    def arcs(self) -> Iterator[Arc]:
        yield from self.lane.stretch(self.start, self.depth)
        yield from self.lane.opposite.stretch(self.lane.mirror(self.start + self.depth), self.depth)


@dataclass(frozen=True)
class Routed(_Probe):
    """Carries its path as a stack of VLAN tags, and is as long as if it had `padding` more."""

    path: tuple[Arc, ...]
    padding: int = 0

    @staticmethod
    def out_and_back(path: tuple[Arc, ...], padding: int = 0) -> Routed:
        return Routed(path + tuple(arc.reverse for arc in reversed(path)), padding)

    @property
    def origin(self) -> int:
        return self.path[0].src.dpid

    @property
    def home(self) -> int:
        return self.path[-1].dst.dpid

    @property
    def hops(self) -> int:
        return len(self.path)

    def arcs(self) -> Iterator[Arc]:
        return iter(self.path)


@dataclass(frozen=True)
class Control(_Probe):
    """Crosses no link: it shows that a switch still takes our probes and hands them back."""

    origin: int
    in_port: int | None = None  # it poses as having come in there, to share that port's queue

    @property
    def home(self) -> int:
        return self.origin

    @property
    def hops(self) -> int:
        return 0

    def arcs(self) -> Iterator[Arc]:
        return iter(())


@dataclass(frozen=True)
class Reflection(Control):
    """Leaves by `in_port`, and comes back only if that port is looped back to itself."""


Probe = Direct | Bounce | Routed | Control


def shaped(probe: Probe, traffic: Traffic) -> Probe:
    """The same path, with another size, class or flow."""
    return replace(probe, traffic=traffic)


def links_of(probe: Probe) -> frozenset[Link]:
    if isinstance(probe, Direct | Bounce):
        hops = probe.depth if isinstance(probe, Bounce) else probe.hops
        links, start = probe.lane.links, probe.start % len(probe.lane)
        return frozenset(links[start : start + hops] + links[: max(0, start + hops - len(links))])
    return frozenset(arc.link for arc in probe.arcs())


def one_link_short(probe: Bounce | Routed) -> Probe:
    """The out-and-back probe that turns round just before this one's last link."""
    if probe.hops == 2:
        return Control(probe.origin)
    if isinstance(probe, Bounce):
        return Bounce(probe.lane, probe.start, probe.depth - 1)
    # Padded to the same size, so that a small MTU on the way stops both probes or neither.
    return Routed.out_and_back(probe.path[: probe.hops // 2 - 1], padding=2)
