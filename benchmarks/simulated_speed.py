"""The time to name a cut on networks that the test bed cannot hold, in the simulation."""

from __future__ import annotations

from collections.abc import Mapping
from math import asin, cos, radians, sin, sqrt
from statistics import fmean
from typing import Any

from diag_core.formats import link_from_json
from diag_core.topology import Link, Topology
from tests.simulation.cluster import Cluster

_EARTH = 6371.0  # km
_FIBRE = 200_000.0  # km a second
_WARM_UP = 4.0


def propagation(topology: Topology) -> dict[Link, float]:
    """Each link's delay along the great circle. A switch with no place lies amid its neighbours."""
    places = {s.dpid: (s.x, s.y) for s in topology.switches if s.x is not None and s.y is not None}
    for _ in topology.switches:
        for dpid in topology.arcs_from.keys() - places.keys():
            near = [places[a.dst.dpid] for a in topology.arcs_from[dpid] if a.dst.dpid in places]
            if near:
                places[dpid] = fmean(x for x, _ in near), fmean(y for _, y in near)

    def delay(link: Link) -> float:
        (x1, y1), (x2, y2) = (map(radians, places[end.dpid]) for end in link)
        chord = sin((y2 - y1) / 2) ** 2 + cos(y1) * cos(y2) * sin((x2 - x1) / 2) ** 2
        return 2 * _EARTH * asin(sqrt(chord)) / _FIBRE

    return {link: delay(link) for link in topology.links}


def time_cuts(
    topology: Topology,
    hop: float,
    delays: Mapping[Link, float],
    trials: int,
    seed: int = 1,
    **settings: Any,
) -> tuple[list[float], float]:
    """The seconds until each cut's event, and the probes a second while the network is sound."""
    cluster = Cluster(topology, seed)
    network = cluster.network
    network.hop_time = hop
    network.distance = {end: delay for link, delay in delays.items() for end in link}
    controller = cluster.add(**settings)

    def settle() -> None:
        is_calm = cluster.run_until(lambda: controller.api.status()["status"] == "healthy", 60, 0.1)
        assert is_calm, "the simulated controller did not find the network healthy"

    def sent() -> int:
        return int(controller.api.status()["counters"]["probes_sent"])

    settle()
    cluster.run(_WARM_UP)
    before = sent()
    cluster.run(1)
    rate, times = sent() - before, []
    for link in cluster.random.sample(topology.links, min(trials, len(topology.links))):
        cluster.run(cluster.random.uniform(0.3, 0.5))
        controller.events.clear()
        network.cut(link)
        began = cluster.now
        cluster.run_until(lambda: controller.events, 60)
        ((when, event),) = controller.events[:1]
        assert (event["type"], link_from_json(event["link"])) == ("link_failed", link), event
        times.append(when - began)
        network.heal(link)
        settle()
    return times, rate
