"""A closed walk as a ring of positions, with one lane each way round it."""

from __future__ import annotations

from collections.abc import Container, Iterator, Sequence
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

    def __repr__(self) -> str:
        return f"<{'reverse' if self.is_reverse else 'forward'} lane of ring {self.ring.index}>"

    @property
    def opposite(self) -> Lane:
        return self.ring.forward if self.is_reverse else self.ring.reverse

    @cached_property
    def links(self) -> list[Link]:
        if self.is_reverse:
            return self.opposite.links[::-1]
        return [arc.link for arc in self.arcs]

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
    """The ring of one component. `offset` counts the positions of the plan's earlier rings."""

    def __init__(self, arcs: Sequence[Arc], index: int = 0, offset: int = 0) -> None:
        self.index = index
        self.offset = offset
        self.forward = Lane(self, arcs, is_reverse=False)
        self.reverse = Lane(self, [arc.reverse for arc in reversed(arcs)], is_reverse=True)

    def __len__(self) -> int:
        return len(self.forward)

    @property
    def lanes(self) -> tuple[Lane, Lane]:
        return self.forward, self.reverse

    def injection_point(self, domain: Container[int]) -> int | None:
        """The first forward position in the domain."""
        return next((p for p, arc in enumerate(self.forward.arcs) if arc.src.dpid in domain), None)
