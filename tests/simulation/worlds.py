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

# How many switches, and how often. Most faults show in a small network, which is cheap to run.
_SIZES = {(3, 9): 76, (10, 20): 18, (21, 40): 6}


@dataclass
class World:
    cluster: Cluster
    discovers: bool
    has_etcd: bool
    notes: list[str]

    def __str__(self) -> str:
        cluster = self.cluster
        domains = [[switch.dpid for switch in each.switches] for each in cluster.controllers]
        links = " ".join(map(str, cluster.network.topology.links))
        return "\n".join([f"links {links}", f"domains {domains}", *self.notes])


def make_world(seed: int) -> World:
    random = Random(seed)
    cluster = Cluster(_random_topology(random), seed)
    notes = [_vary_network(random, cluster)]
    domains = _random_domains(random, sorted(cluster.network.switches))
    sharing = random.choice(["peers", "etcd", "none"]) if len(domains) > 1 else "alone"
    discovers = sharing != "none" and random.random() < 0.4
    settings: dict[str, Any] = {}
    if random.random() < 0.3:
        mode: Any = random.choice(["symmetric", "asymmetric"])
        settings["options"] = Options(mode=mode, exhaustive=random.random() < 0.6)
    if random.random() < 0.2:
        settings["monitor_probes"] = random.choice([2, 2, 4, 8, 16])
    notes.append(f"sharing: {sharing}; discovery: {discovers}; {settings}")
    if sharing == "etcd":
        settings["etcd"] = MEMBERS
    elif sharing == "peers":
        settings |= {"peers": tuple(url_of(n + 1) for n in range(len(domains))), "secret": "shared"}
    for domain in domains:
        cluster.add(domain, discovers, **settings)
    return World(cluster, discovers, sharing == "etcd", notes)


def _random_topology(random: Random) -> Topology:
    """A tree and some more links, so that there are leaves, bridges and parallel links."""
    count = random.randint(*random.choices(list(_SIZES), list(_SIZES.values()))[0])
    pairs = [(random.randint(1, dpid - 1), dpid) for dpid in range(2, count + 1)]
    for _ in range(random.randint(1, min(count, 20))):
        one, other = random.sample(range(1, count + 1), 2)
        pairs.append((one, other))
    return Topology.build(number_ports(pairs))


def _vary_network(random: Random, cluster: Cluster) -> str:
    network = cluster.network
    links = network.topology.links
    network.hop_time = random.choice([0.00001, 0.0002, 0.001])
    network.jitter = random.choice([0.0, 0.00005, 0.0003])
    for link in links:
        distance = random.choice([0.0, 0.0, 0.0, random.uniform(0, 0.005)])
        network.distance |= dict.fromkeys(link, distance)
    busy = [link for link in links if random.random() < 0.4] if random.random() < 0.6 else []
    for link in busy:
        network.set_traffic(link, random.choice([1e5, 1e7, 1e9]))
    tunnels = [link for link in links if random.random() < 0.5] if random.random() < 0.3 else []
    network.lag_counters(*tunnels)
    is_flooded = random.random() < 0.15
    for switch in network.switches.values():
        switch.latency = random.choice([0.0001, 0.0005, 0.002])
        switch.is_flooded = is_flooded
        switch.gives_cookies = random.random() > 0.15
        switch.refused_ports = {TABLE} if random.random() < 0.15 else set()
    return (
        f"hop {network.hop_time}; jitter {network.jitter}; flooding app: {is_flooded}; "
        f"traffic on {list(map(str, busy))}; tunnels {list(map(str, tunnels))}"
    )


def _random_domains(random: Random, dpids: list[int]) -> list[list[int]]:
    random.shuffle(dpids)
    return random.choice(
        [
            [dpids],
            [dpids],
            [dpids, dpids[:1]],  # one switch has two controllers
            [dpids[1:], dpids[:1]],
            [dpids[::2], dpids[1::2]],
            [dpids[::3], dpids[1::3], dpids[2::3]],
        ]
    )
