"""Tags that let one rule serve every crossing of a repeated arc.

An arc crossed once has an exact rule, which matches the in-port and the tag, and sets the tag for
the *run* of repeated arcs that follows. A repeated arc leaves the tag alone and is its switch's
default; where a switch has several, a bit field of the tag chooses among them.

The low bits of a tag are a stamp: the position of the rule that set it. Since no two runs share a
stamp, a probe that goes astray, through a missing rule or a moved cable, matches no exact rule
again and cannot come home with a false proof.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from diag_core.ring import Lane
from diag_core.rules.header import TAG_BITS
from diag_core.topology import Arc

# Crossings of repeated arcs that may decrement the TTL on one lane. Two lanes must fit in 255.
_TTL_BUDGET = 120


class Choice(NamedTuple):
    """The bits of the tag that select a repeated arc."""

    value: int
    mask: int


@dataclass(frozen=True)
class Tagging:
    leaving: list[int]  # the tag that a probe has on `arcs[p]`
    exact: list[bool]  # whether position `p` has a rule of its own
    defaults: dict[Arc, Choice]
    counted: frozenset[Arc]  # the arcs whose rules decrement the TTL
    decrements: int  # at most, in one lap


def tag_lane(lane: Lane, stamp_bits: int, tag_bits: int = TAG_BITS) -> Tagging:
    """Tag a lane whose repeated arcs form no directed cycle, in time linear in its length.

    Where the bit fields do not fit, or a repeated arc leaves by the port that it came in on, the
    position gets an exact rule: one more than L − κ.
    """
    arcs = lane.arcs
    crossings = Counter(arc for arc in arcs)  # given a list, it would let no other thread run
    first = next(p for p, arc in enumerate(arcs) if crossings[arc] == 1)

    run_of = [0] * len(arcs)  # a run is named after the once-crossed position before it
    visits: dict[int, list[int]] = {}
    run = first
    for position in (*range(first, len(arcs)), *range(first)):
        if crossings[arcs[position]] == 1:
            run = position
        else:
            visits.setdefault(arcs[position].src.dpid, []).append(position)
        run_of[position] = run

    taken: dict[int, int] = {}
    chosen: dict[int, int] = {}
    defaults: dict[Arc, Choice] = {}
    for _, positions in sorted(visits.items(), key=lambda item: (-len(item[1]), item[0])):
        options = sorted({arcs[position] for position in positions})
        busy = (1 << stamp_bits) - 1
        for position in positions:
            busy |= taken.get(run_of[position], 0)
        field = (1 << (len(options) - 1).bit_length()) - 1
        shift = next(shift for shift in range(tag_bits + 1) if not field << shift & busy)
        if field << shift >> tag_bits:
            options, field = options[:1], 0
        for number, arc in enumerate(options):
            defaults[arc] = Choice(number << shift, field << shift)
        for position in positions:
            if choice := defaults.get(arcs[position]):
                run = run_of[position]
                taken[run] = taken.get(run, 0) | choice.mask
                chosen[run] = chosen.get(run, 0) | choice.value

    counted = _counted_defaults(defaults, crossings)
    return Tagging(
        leaving=[lane.ring.offset + run | chosen.get(run, 0) for run in run_of],
        exact=[arc not in defaults or arc.src == arcs[p - 1].dst for p, arc in enumerate(arcs)],
        defaults=defaults,
        counted=frozenset([arcs[first], *counted]),
        decrements=1 + sum(crossings[arc] for arc in counted),
    )


def _counted_defaults(defaults: dict[Arc, Choice], crossings: Counter[Arc]) -> list[Arc]:
    """Default rules ignore the in-port, so swapped cables could close a loop of them alone."""
    counted, left = [], _TTL_BUDGET
    for arc in defaults:
        if crossings[arc] <= left:
            counted.append(arc)
            left -= crossings[arc]
    return counted
