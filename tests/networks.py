"""Topologies that many tests share."""

from diag_core.topology import Topology, number_ports

PAPER_PAIRS = [(1, 2), (1, 5), (2, 3), (2, 5), (3, 4), (3, 6), (4, 7), (5, 6), (6, 7)]
PAPER_DOMAINS = [{1, 2, 5}, {3, 6}, {4, 7}]


def network(pairs):
    return Topology.build(number_ports(pairs))


def paper():
    return network(PAPER_PAIRS)


def random_multigraph(rng, most_switches=12, connected=True):
    """A tree plus extra links, parallel ones among them; in two parts unless `connected`."""
    count = rng.randint(2, most_switches)
    pairs = [(rng.randint(1, dpid - 1), dpid) for dpid in range(2, count + 1)]
    pairs += [tuple(rng.sample(range(1, count + 1), 2)) for _ in range(rng.randint(0, count))]
    if not connected:
        other = random_multigraph(rng, most_switches)
        pairs += [(link.src.dpid + count, link.dst.dpid + count) for link in other.links]
    return network(pairs)
