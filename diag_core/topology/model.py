"""Switches, the links between their ports, and the arcs that cross those links."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from diag_core.errors import TopologyError

FORMAT_VERSION = 1
MAX_DPID = 2**64 - 1
MAX_PORT = 0xFFFFFF00  # OFPP_MAX; higher numbers are OpenFlow's reserved ports
MAX_LINKS = 200_000
MAX_ENTRIES = 2 * MAX_LINKS + 1000  # in a file: each link from both ends, and room for titles
TOO_MANY_LINKS = f"the topology has more than {MAX_LINKS} links"


class Port(NamedTuple):
    """One end of a link."""

    dpid: int
    port: int

    def __str__(self) -> str:
        return f"{self.dpid}:{self.port}"

    def to_json(self) -> dict[str, int]:
        return {"dpid": self.dpid, "port": self.port}


class Link(NamedTuple):
    """One cable. Make it with `between`, so that `src` is the lesser end."""

    src: Port
    dst: Port

    @staticmethod
    def between(one: Port, other: Port) -> Link:
        return Link(one, other) if one <= other else Link(other, one)

    @staticmethod
    def parse(text: str) -> Link:
        """What `str` gives. Anything else is a `ValueError`."""
        (a, a_port), (b, b_port) = (map(int, end.split(":")) for end in text.split("-"))
        return Link.between(Port(a, a_port), Port(b, b_port))

    @property
    def arcs(self) -> tuple[Arc, Arc]:
        return Arc(self.src, self.dst), Arc(self.dst, self.src)

    def __str__(self) -> str:
        return f"{self.src}-{self.dst}"

    def to_json(self) -> dict[str, Any]:
        return {"src": self.src.to_json(), "dst": self.dst.to_json()}


class Arc(NamedTuple):
    """One direction of a link: out of `src`, into `dst`."""

    src: Port
    dst: Port

    @property
    def link(self) -> Link:
        return Link.between(self.src, self.dst)

    @property
    def reverse(self) -> Arc:
        return Arc(self.dst, self.src)


class Switch(NamedTuple):
    """A switch and how to show it. `x` grows eastward and `y` northward, in any unit."""

    dpid: int
    name: str | None = None
    x: float | None = None
    y: float | None = None

    def to_json(self) -> dict[str, Any]:
        return {key: value for key, value in self._asdict().items() if value is not None}


@dataclass(frozen=True)
class Topology:
    """A network, in an order that does not depend on how it was listed. Make it with `build`."""

    links: tuple[Link, ...]
    switches: tuple[Switch, ...]
    warnings: tuple[str, ...] = field(default=(), compare=False)

    @staticmethod
    def build(
        cables: Iterable[tuple[Port, Port]],
        switches: Iterable[Switch] = (),
        warnings: Iterable[str] = (),
    ) -> Topology:
        """Check and order the cables. A self-link is left out with a warning."""
        notes = list(warnings)
        known = {switch.dpid: switch for switch in switches}
        used: dict[Port, Link] = {}
        links = []
        for one, other in cables:
            link = Link.between(one, other)
            for end in {one, other}:
                _check_range(end)
                if end in used:
                    raise TopologyError(
                        f"port {end.port} of switch {end.dpid} is used twice: "
                        f"by the links {used[end]} and {link}"
                    )
                used[end] = link
                if end.dpid not in known:
                    known[end.dpid] = Switch(end.dpid)
            if one.dpid == other.dpid:
                notes.append(f"the link {link} joins switch {one.dpid} to itself and is left out")
            else:
                links.append(link)
            if len(links) > MAX_LINKS:
                raise TopologyError(TOO_MANY_LINKS)
        ordered = tuple(known[dpid] for dpid in sorted(known))
        return Topology(tuple(sorted(links)), ordered, tuple(notes))

    @cached_property
    def arcs_from(self) -> dict[int, list[Arc]]:
        """The arcs that leave each switch that has a link, in order of their links."""
        leaving: dict[int, list[Arc]] = {}
        for link in self.links:
            for arc in link.arcs:
                leaving.setdefault(arc.src.dpid, []).append(arc)
        return leaving

    @cached_property
    def link_at(self) -> dict[Port, Link]:
        return {end: link for link in self.links for end in link}

    def has_switch(self, dpid: int) -> bool:
        at = bisect_left(self.switches, dpid, key=lambda switch: switch.dpid)
        return at < len(self.switches) and self.switches[at].dpid == dpid

    def to_json(self) -> dict[str, Any]:
        return {
            "version": FORMAT_VERSION,
            "links": [link.to_json() for link in self.links],
            "switches": [switch.to_json() for switch in self.switches],
        }


def number_ports(pairs: Iterable[tuple[int, int]]) -> list[tuple[Port, Port]]:
    """Give ports to cables known only by their dpids: from 1, in order of the sorted pairs.

    >>> [f"{a}-{b}" for a, b in number_ports([(3, 1), (1, 2), (2, 1)])]
    ['1:1-2:1', '1:2-2:2', '1:3-3:1']
    """
    taken: Counter[int] = Counter()

    def next_port(dpid: int) -> Port:
        taken[dpid] += 1
        return Port(dpid, taken[dpid])

    return [(next_port(a), next_port(b)) for a, b in sorted(sorted(pair) for pair in pairs)]


def _check_range(end: Port) -> None:
    if not 0 <= end.dpid <= MAX_DPID:
        raise TopologyError(f"dpid {end.dpid} does not fit in 64 bits")
    if not 1 <= end.port <= MAX_PORT:
        raise TopologyError(f"port {end.port} of switch {end.dpid} is not between 1 and {MAX_PORT}")
