"""Where each switch stands and how far each link bows, for the live map and for `--svg`.

Switches keep the file's coordinates. Without any, a tiered network is drawn in its tiers, and any
other by its distances in hops. The same topology gives the same picture.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from diag_core.layout.spread import WIDEST_GAP, Points, spread
from diag_core.layout.tiers import find_tiers, place_tiers
from diag_core.topology import Topology

_BOWS = np.array([0, *(s * bow for bow in (0.03, 0.06, 0.09, 0.12, 0.16, 0.2) for s in (1, -1))])


class Layout(NamedTuple):
    """A place is x + yj on a page about 1,000 wide, with y growing downward."""

    places: dict[int, complex]
    # For the dpids at a link's ends, the lesser first: how far its middle lies to the right of the
    # straight line, as a share of its length.
    bows: dict[tuple[int, int], float]
    gap: float  # about the least distance between two switches

    def to_json(self) -> dict[str, Any]:
        return {
            "gap": self.gap,
            "switches": [
                {"dpid": dpid, "x": round(place.real, 2), "y": round(place.imag, 2)}
                for dpid, place in self.places.items()
            ],
            "bows": [{"dpids": list(ends), "bow": bow} for ends, bow in self.bows.items() if bow],
        }


def lay_out(topology: Topology) -> Layout:
    """This takes time and memory by the square of the number of switches."""
    if not topology.switches:
        return Layout({}, {}, WIDEST_GAP)
    pairs = sorted({(link.src.dpid, link.dst.dpid) for link in topology.links})
    graph = nx.Graph()
    graph.add_nodes_from(switch.dpid for switch in topology.switches)
    graph.add_edges_from(pairs)
    given = {
        switch.dpid: complex(switch.x, -switch.y)
        for switch in topology.switches
        if switch.x is not None and switch.y is not None
    }
    if len(set(given.values())) < 2:
        given = {}
    tiers = {} if given else find_tiers(graph)
    places, gap = place_tiers(graph, tiers) if tiers else spread(graph, given)
    points = np.array(list(places.values()))
    bows = {
        (one, other): _clearest_bow(places[one], places[other], points, 0.6 * gap)
        if not tiers or tiers[one] == tiers[other]
        else 0.0
        for one, other in pairs
    }
    return Layout(places, bows, gap)


def _clearest_bow(start: complex, end: complex, points: Points, clearance: float) -> float:
    """A slight bow may keep a link clear of switches that it does not join."""
    seen = (points - start) / (end - start)  # so that the link runs from 0 to 1
    passed = seen[(seen.real > 0.01) & (seen.real < 0.99)]
    curves = 4 * np.outer(_BOWS, passed.real * (1 - passed.real))
    misses = np.abs(passed.imag - curves) * abs(end - start) / clearance
    costs = np.abs(_BOWS) + (np.maximum(0, 1 - misses) ** 2).sum(axis=1)
    return float(_BOWS[costs.argmin()])
