"""A seeded network with its controllers, in one of the ways that people deploy them."""

from __future__ import annotations

from dataclasses import dataclass
from random import Random
from typing import Any

from diag_core.plan import Options
from diag_core.rules.model import TABLE
from diag_core.topology import Topology, number_ports
from tests.simulation.cluster import Cluster, url_of
from tests.simulation.etcd import MEMBERS

# Without peers, only the grace tells a foreign switch's restart from a cut.
LONGEST_OUTAGE = 3.0
_LONG_GRACE = 2 * LONGEST_OUTAGE + 4


@dataclass
class World:
    cluster: Cluster
    discovers: bool
    has_peers: bool  # by the setting `peers`, or through etcd
    grace: float
    has_etcd: bool

    def __str__(self) -> str:
        cluster = self.cluster
        domains = [[switch.dpid for switch in each.switches] for each in cluster.controllers]
        return (
            f"links {' '.join(map(str, cluster.network.topology.links))}; domains {domains}; "
            f"{cluster.controllers[0].settings}"
        )


def make_world(seed: int) -> World:
    random = Random(seed)
    topology = _random_topology(random)
    cluster = Cluster(topology, seed)
    cluster.network.hop_time = random.choice([0.00001, 0.0002, 0.001])
    for link in topology.links:
        distance = random.choice([0.0, 0.0, 0.0, random.uniform(0, 0.005)])
        cluster.network.distance |= dict.fromkeys(link, distance)
    for switch in cluster.network.switches.values():
        switch.latency = random.choice([0.0001, 0.0005, 0.002])
        switch.is_flooded = seed % 5 == 4
        switch.gives_cookies = (seed + switch.dpid) % 7 > 0
        switch.refused_ports = {TABLE} if (seed + switch.dpid) % 6 == 0 else set()

    domains = _random_domains(random, sorted(topology.arcs_from))
    has_peers = len(domains) > 1 and random.random() < 0.6
    discovers = (has_peers or len(domains) == 1) and random.random() < 0.4
    is_quick = len(domains) == 1 or (has_peers and random.random() < 0.5)
    options = Options(
        mode=random.choice(["symmetric", "symmetric", "asymmetric"]),
        exhaustive=random.random() < 0.25,
    )
    settings: dict[str, Any] = {"options": options, "secret": "shared"}
    settings["restart_grace"] = 0.5 if is_quick else _LONG_GRACE
    has_etcd = has_peers and seed % 2 == 1
    if has_etcd:
        settings |= {"etcd": MEMBERS, "secret": ""}
    elif has_peers:
        settings["peers"] = tuple(url_of(number + 1) for number in range(len(domains)))
    for domain in domains:
        cluster.add(domain, discovers, **settings)
    return World(cluster, discovers, has_peers, settings["restart_grace"], has_etcd)


def _random_topology(random: Random) -> Topology:
    """A tree and some more links, so that there are leaves, bridges and parallel links."""
    count = random.randint(3, 9)
    pairs = [(random.randint(1, dpid - 1), dpid) for dpid in range(2, count + 1)]
    for _ in range(random.randint(1, count)):
        one, other = random.sample(range(1, count + 1), 2)
        pairs.append((one, other))
    return Topology.build(number_ports(pairs))


def _random_domains(random: Random, dpids: list[int]) -> list[list[int]]:
    random.shuffle(dpids)
    return random.choice(
        [
            [dpids],
            [dpids, dpids[:1]],  # one switch has two controllers
            [dpids[1:], dpids[:1]],
            [dpids[::2], dpids[1::2]],
            [dpids[::3], dpids[1::3], dpids[2::3]],
        ]
    )
