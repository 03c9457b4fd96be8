"""A closed walk as a ring of positions, with one lane each way round it."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Container, Iterator, Sequence
from functools import cached_property

from diag_core.topology import Arc, Link


class Lane:
    """One direction round a ring. Position `p` is where `arcs[p]` starts.

    Each lane numbers the positions in its own order of travel, from the same position 0.
    """

    def __init__(self, ring: Ring, arcs: Sequence[Arc], is_reverse: bool) -> None:
        self.ring = ring
        self.arcs = arcs
        self.is_reverse = is_reverse

    def __len__(self) -> int:
        return len(self.arcs)

    def __reduce__(self) -> tuple[object, ...]:
        return Ring.lane, (self.ring, self.is_reverse)

    def __repr__(self) -> str:
        return f"<{'reverse' if self.is_reverse else 'forward'} lane of ring {self.ring.index}>"

    @property
    def opposite(self) -> Lane:
        return self.ring.lane(not self.is_reverse)

    @property
    def links(self) -> list[Link]:
        return self.ring.links[self.is_reverse]

    def mirror(self, position: int) -> int:
        """The number that the opposite lane has for this position."""
        return -position % len(self.arcs)

    def dpid(self, position: int) -> int:
        return self.arcs[position % len(self.arcs)].src.dpid

    def stretch(self, start: int, hops: int) -> Iterator[Arc]:
        arcs, length = self.arcs, len(self.arcs)
        return (arcs[position % length] for position in range(start, start + hops))

    def segments(self, domain: Container[int]) -> list[tuple[int, int]]:
        """(start, hops) from each position in the domain to the next, once round the lane."""
        starts = [p for p, arc in enumerate(self.arcs) if arc.src.dpid in domain]
        ends = starts[1:] + [first + len(self.arcs) for first in starts[:1]]
        return [(start, end - start) for start, end in zip(starts, ends, strict=True)]


class Ring:
    """The ring of one component. `offset` counts the positions of the plan's earlier rings.

    It holds its lanes weakly, and makes one again if nothing has kept it. With no cycle, a large
    plan is freed without a pass of the garbage collector, which would hold up the monitor.
    """

    def __init__(self, arcs: Sequence[Arc], index: int = 0, offset: int = 0) -> None:
        self.index = index
        self.offset = offset
        self._arcs = arcs, [arc.reverse for arc in reversed(arcs)]
        self._lanes: list[Callable[[], Lane | None]] = [lambda: None] * 2

    def __len__(self) -> int:
        return len(self._arcs[0])

    def __reduce__(self) -> tuple[object, ...]:
        return Ring, (self._arcs[0], self.index, self.offset)

    @property
    def forward(self) -> Lane:
        return self.lane(is_reverse=False)

    @property
    def reverse(self) -> Lane:
        return self.lane(is_reverse=True)

    def lane(self, is_reverse: bool) -> Lane:
        if (lane := self._lanes[is_reverse]()) is None:
            lane = Lane(self, self._arcs[is_reverse], is_reverse)
            self._lanes[is_reverse] = weakref.ref(lane)
        return lane

    @cached_property
    def links(self) -> tuple[list[Link], list[Link]]:
        """Those of the forward lane, and of the reverse lane."""
        links = [arc.link for arc in self._arcs[0]]
        return links, links[::-1]

    @property
    def lanes(self) -> tuple[Lane, Lane]:
        return self.forward, self.reverse

    def injection_point(self, domain: Container[int]) -> int | None:
        """The first forward position in the domain."""
        return next((p for p, arc in enumerate(self.forward.arcs) if arc.src.dpid in domain), None)
