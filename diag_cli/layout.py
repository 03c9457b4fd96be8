"""Where to draw each switch. A place is a complex number, and 1 is the length of a short link."""

from __future__ import annotations

import cmath
from itertools import combinations

import rustworkx

from diag_core.topology import Topology

Places = dict[int, complex]

_APART = 0.8  # between two switches
_CLEAR = 0.35  # between a switch and a link that passes it
_MOST_SPRING_STEPS = 10**9
_MOST_STEPS = 3_000_000
_MOST_PASSES = 150


def lay_out(topology: Topology) -> Places:
    """The file's coordinates where they leave room for the labels, or else an even spread."""
    pairs = sorted({(link.src.dpid, link.dst.dpid) for link in topology.links})
    given = {
        switch.dpid: complex(switch.x, -switch.y)
        for switch in topology.switches
        if switch.dpid in topology.arcs_from and switch.x is not None and switch.y is not None
    }
    places = _roomy(given) if len(given) == len(topology.arcs_from) else None
    places = places or _spread(pairs)
    for _ in range(min(_MOST_PASSES, _MOST_STEPS // (len(places) * (len(places) + len(pairs))))):
        if not _make_room(places, pairs):
            break
    return places


def _roomy(given: Places) -> Places | None:
    size = max(max(abs(place.real), abs(place.imag)) for place in given.values()) or 1
    given = {dpid: place / size for dpid, place in given.items()}  # so that nothing overflows
    distances = [abs(one - other) for one, other in combinations(given.values(), 2)]
    nearest = min(distances)
    if not nearest or max(distances) > 2.5 * len(given) ** 0.5 * nearest:
        return None
    origin = next(iter(given.values()))
    return {dpid: (place - origin) / nearest for dpid, place in given.items()}


def _spread(pairs: list[tuple[int, int]]) -> Places:
    graph: rustworkx.PyGraph[int, None] = rustworkx.PyGraph()
    dpids = sorted({dpid for pair in pairs for dpid in pair})
    index = dict(zip(dpids, graph.add_nodes_from(dpids), strict=True))
    graph.add_edges_from_no_data([(index[one], index[other]) for one, other in pairs])
    # Links that are not drawn join the components, so that all get one scale.
    first, *others = sorted(map(min, rustworkx.connected_components(graph)))
    graph.add_edges_from_no_data([(first, other) for other in others])
    moves = min(20 * len(dpids), _MOST_SPRING_STEPS // len(dpids) ** 2)
    found = rustworkx.kamada_kawai_layout(graph, max_outer=moves)
    places = {dpid: complex(*found[index[dpid]]) for dpid in dpids}
    lengths = sorted(abs(places[one] - places[other]) for one, other in pairs)
    usual = lengths[len(lengths) // 2]
    return {dpid: 1.25 * place / usual for dpid, place in places.items()}


def _make_room(places: Places, pairs: list[tuple[int, int]]) -> bool:
    """Nudge switches away from each other and off other switches' links. Say if any moved."""
    before = dict(places)
    for one, other in combinations(places, 2):
        push = _push(places[one] - places[other], _APART, one)
        places[one] += push
        places[other] -= push
    for one, other in pairs:
        for dpid, place in places.items():
            along = places[other] - places[one]
            share = ((place - places[one]) / along).real if along else 0
            if 0 < share < 1 and dpid not in (one, other):
                push = _push(place - places[one] - share * along, _CLEAR, dpid)
                places[dpid] += push
                places[one] -= push / 2
                places[other] -= push / 2
    return places != before


def _push(offset: complex, least: float, tie_break: int) -> complex:
    if abs(offset) >= 0.95 * least:
        return 0
    angle = cmath.phase(offset) if abs(offset) > 1e-6 else tie_break % 6 + 0.5
    return cmath.rect((least - abs(offset)) / 3, angle)
