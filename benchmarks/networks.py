"""Seeded networks of about a given number of links."""

from __future__ import annotations

from collections.abc import Callable
from random import Random

from diag_core.topology import Topology, number_ports


def fat_tree(links: int, seed: int = 0) -> Topology:
    """The switches of the k-ary fat tree whose k³/2 links come nearest; `seed` deals the dpids."""
    half = max(1, round((links / 4) ** (1 / 3)))
    cores = half * half
    pairs: list[tuple[int, int]] = []
    for pod in range(2 * half):
        first = cores + 2 * half * pod
        for upper in range(half):
            pairs += [(first + upper, upper * half + core) for core in range(half)]
            pairs += [(first + upper, first + half + lower) for lower in range(half)]
    return _topology(pairs, Random(seed))


def three_regular(links: int, seed: int = 0) -> Topology:
    """Three ports on each switch, paired at random until no link is a self-link or parallel."""
    rng = Random(seed)
    ports = list(range(2 * max(2, round(links / 3)))) * 3
    while True:
        rng.shuffle(ports)
        pairs = {(min(pair), max(pair)) for pair in zip(ports[::2], ports[1::2], strict=True)}
        if 2 * len(pairs) == len(ports) and all(one != other for one, other in pairs):
            return _topology(sorted(pairs), rng)


def power_law(links: int, seed: int = 0) -> Topology:
    """Barabási and Albert's model: each new switch joins two others, by the odds of degree."""
    rng = Random(seed)
    pairs = [(0, 1)]
    for switch in range(2, links // 2 + 2):
        chosen: set[int] = set()
        while len(chosen) < 2:
            chosen.add(rng.choice(rng.choice(pairs)))
        pairs += [(other, switch) for other in sorted(chosen)]
    return _topology(pairs, rng)


def tree(links: int, seed: int = 0) -> Topology:
    """Each new switch joins one earlier switch, all equally likely."""
    rng = Random(seed)
    return _topology([(rng.randrange(switch), switch) for switch in range(1, links + 1)], rng)


def leaf_spine(side: int) -> Topology:
    """Each of `side` leaves joins each of `side` spines. If that is even, L equals the links."""
    pairs = [(leaf, side + spine) for leaf in range(side) for spine in range(side)]
    return _topology(pairs, Random(0))


NETWORKS: dict[str, Callable[[int, int], Topology]] = {
    "fat-tree": fat_tree,
    "3-regular": three_regular,
    "power-law": power_law,
    "tree": tree,
}


def _topology(pairs: list[tuple[int, int]], rng: Random) -> Topology:
    """Deal the dpids at random, so that a planner gains nothing from the order of building."""
    dpids = list(range(1, max(map(max, pairs), default=0) + 2))
    rng.shuffle(dpids)
    return Topology.build(number_ports((dpids[one], dpids[other]) for one, other in pairs))
