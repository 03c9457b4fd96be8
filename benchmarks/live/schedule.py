"""The soak's seeded faults, as episodes that each end with a sound network."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from random import Random
from typing import Literal, NamedTuple, get_args

from benchmarks.live.links import deal
from diag_core.topology import Arc, Link, Topology

CutKind = Literal["silent", "one-way", "carrier"]
UpsetKind = Literal["full controller stall", "lone controller stall", "switch stall", "restart"]

CUT_KINDS: tuple[CutKind, ...] = get_args(CutKind)
UPSET_KINDS: tuple[UpsetKind, ...] = get_args(UpsetKind)


class Cut(NamedTuple):
    kind: CutKind
    arc: Arc  # the direction that a one-way cut drops

    @property
    def link(self) -> Link:
        return self.arc.link

    @property
    def arcs(self) -> set[Arc]:
        return {self.arc} if self.kind == "one-way" else {self.arc, self.arc.reverse}

    def __str__(self) -> str:
        return f"{self.kind} cut from {self.arc.src} to {self.arc.dst}"


class Upset(NamedTuple):
    """Trouble for which no link is to blame."""

    kind: UpsetKind
    dpid: int  # the switch that a restart hits

    def __str__(self) -> str:
        return f"{self.kind} of switch {self.dpid}" if self.kind == "restart" else self.kind


@dataclass(frozen=True)
class Begin:
    fault: Cut | Upset


@dataclass(frozen=True)
class End:
    fault: Cut | Upset


@dataclass(frozen=True)
class Wait:
    seconds: float


@dataclass(frozen=True)
class Check:
    """Leave the network alone until the controllers have it right, or have had long enough."""


Step = Begin | End | Wait | Check


def episodes(topology: Topology, rng: Random) -> Iterator[list[Step]]:
    """Upsets never overlap: a restart that the stalled owner cannot report looks like a cut."""
    links, cut_kinds = deal(topology.links, rng), deal(CUT_KINDS, rng)
    upset_kinds = deal(UPSET_KINDS, rng)

    def upset_around(change: list[Step]) -> list[Step]:
        """The upset strikes the search that the change starts, or else the change falls in it."""
        upset = Upset(next(upset_kinds), rng.choice(sorted(topology.arcs_from)))
        longest = 3 if upset.kind == "restart" else 6
        moment, length = Wait(rng.uniform(0, 0.3)), Wait(rng.uniform(1, longest))
        if rng.random() < 0.5:
            return [*change, moment, Begin(upset), length, End(upset)]
        return [Begin(upset), moment, *change, length, End(upset)]

    def checked(change: list[Step]) -> list[Step]:
        steps = upset_around(change) if not change or rng.random() < 0.25 else change
        return [*steps, Check(), Wait(rng.uniform(0.2, 1.5))]

    for shape in deal(["one cut", "one cut", "two cuts", "blip", "upset"], rng):
        count = {"two cuts": 2, "upset": 0}.get(shape, 1)
        chosen = dict.fromkeys(islice(links, count))
        cuts = [Cut(next(cut_kinds), rng.choice(link.arcs)) for link in chosen]
        if shape == "blip":
            yield [Begin(cuts[0]), Wait(rng.uniform(0, 0.3)), *checked([End(cuts[0])])]
        else:
            steps = checked([Begin(cut) for cut in cuts])
            yield steps + [step for cut in cuts for step in checked([End(cut)])]
