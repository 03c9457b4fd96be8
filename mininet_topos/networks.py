"""Named networks as plain topologies. Nothing here needs Mininet or root."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from itertools import islice, product
from pathlib import Path

from diag_core.errors import TopologyError
from diag_core.formats import load_topology
from diag_core.topology import Switch, Topology, number_ports
from diag_core.topology.model import MAX_LINKS


def paper() -> Topology:
    """The running example of Kozat, Liang and Kökten.

    1 - 2 - 3 - 4
     \\  |   |   |
        5 - 6 - 7
    """
    pairs = [(1, 2), (1, 5), (2, 3), (2, 5), (3, 4), (3, 6), (4, 7), (5, 6), (6, 7)]
    return _network(pairs)


def line(switches: int = 4) -> Topology:
    """1 - 2 - 3 - 4"""
    _check_sizes(2, switches=switches)
    return _network((dpid, dpid + 1) for dpid in range(1, switches))


def ring(switches: int = 4) -> Topology:
    """1 - 2 - 3 - 4 - 1"""
    _check_sizes(2, switches=switches)
    return _network((dpid, dpid % switches + 1) for dpid in range(1, switches + 1))


def tree(depth: int = 2, fanout: int = 2) -> Topology:
    """Switch 1 and `depth` levels below it, numbered level by level: 1 (2 (4 5) 3 (6 7))."""
    _check_sizes(1, depth=depth, fanout=fanout)

    def pairs() -> Iterable[tuple[int, int]]:
        level = range(1, 2)
        for _ in range(depth):
            level = range(level.stop, level.stop + len(level) * fanout)
            yield from (((child - 2) // fanout + 1, child) for child in level)

    return _network(pairs())


def grid(rows: int = 3, columns: int = 3) -> Topology:
    """A mesh, numbered row by row.

    1 - 2 - 3
    |   |   |
    4 - 5 - 6
    """
    _check_sizes(1, rows=rows, columns=columns)
    count = rows * columns
    _check_sizes(2, switches=count)
    pairs = [(dpid, dpid + 1) for dpid in range(1, count) if dpid % columns]
    pairs += [(dpid, dpid + columns) for dpid in range(1, count - columns + 1)]
    places = (Switch(n + 1, x=n % columns, y=-(n // columns)) for n in range(count))
    return _network(pairs, places)


def fat_tree(k: int = 4) -> Topology:
    """(k/2)² core switches, then k pods, each of k/2 aggregation and k/2 edge switches."""
    _check_sizes(2, k=k)
    if k % 2:
        raise TopologyError(f"a fat tree needs an even k, not {k}")
    half = k // 2

    def pairs() -> Iterable[tuple[int, int]]:
        for pod, upper, other in product(range(k), range(half), range(half)):
            first = half * half + pod * k + 1
            yield upper * half + other + 1, first + upper
            yield first + upper, first + half + other

    return _network(pairs())


def parallel() -> Topology:
    """A triangle with a double link, and a triple link to a fourth switch.

    1 = 2
     \\  |
        3 ≡ 4
    """
    return _network([(1, 2), (1, 2), (1, 3), (2, 3), (3, 4), (3, 4), (3, 4)])


def abilene() -> Topology:
    """The Internet2 backbone, as the Internet Topology Zoo records it.

    Knight, Nguyen, Falkner, Bowden and Roughan, 2011; CC BY 4.0.
    """
    cities = [
        Switch(1, "New York", -74.01, 40.71),
        Switch(2, "Chicago", -87.65, 41.85),
        Switch(3, "Washington DC", -77.04, 38.9),
        Switch(4, "Seattle", -122.33, 47.61),
        Switch(5, "Sunnyvale", -122.04, 37.37),
        Switch(6, "Los Angeles", -118.24, 34.05),
        Switch(7, "Denver", -104.98, 39.74),
        Switch(8, "Kansas City", -94.63, 39.11),
        Switch(9, "Houston", -95.36, 29.76),
        Switch(10, "Atlanta", -84.39, 33.75),
        Switch(11, "Indianapolis", -86.16, 39.77),
    ]
    rim = [1, 2, 11, 8, 7, 4, 5, 6, 9, 10, 3]
    pairs = [(rim[index - 1], dpid) for index, dpid in enumerate(rim)]
    return _network([*pairs, (5, 7), (8, 9), (10, 11)], cities)


NETWORKS: dict[str, Callable[..., Topology]] = {
    "paper": paper,
    "line": line,
    "ring": ring,
    "tree": tree,
    "grid": grid,
    "fattree": fat_tree,
    "parallel": parallel,
    "abilene": abilene,
}


def resolve(spec: str) -> Topology:
    """The network that `spec` names: `paper`, `grid,3,4`, `tree,fanout=3` or a file's path.

    >>> len(resolve("grid,3,4").links)
    17
    """
    name, *words = spec.split(",")
    if name not in NETWORKS:
        path = Path(spec.removeprefix("file,"))
        if not path.exists():
            raise TopologyError(f"{spec!r} is neither a file nor one of {', '.join(NETWORKS)}")
        return load_topology(path)
    signature = inspect.signature(NETWORKS[name])
    try:
        sizes = [int(word) for word in words if "=" not in word]
        named = dict(word.split("=") for word in words if "=" in word)
        call = signature.bind(*sizes, **{key: int(value) for key, value in named.items()})
    except (TypeError, ValueError):
        usage = ",".join([name, *map(str.upper, signature.parameters)])
        raise TopologyError(f"write {spec!r} as {usage}, any sizes as whole numbers") from None
    return NETWORKS[name](*call.args, **call.kwargs)


def _network(pairs: Iterable[tuple[int, int]], switches: Iterable[Switch] = ()) -> Topology:
    # One link past the limit is enough for `build` to refuse, however large the request.
    return Topology.build(number_ports(islice(pairs, MAX_LINKS + 1)), switches)


def _check_sizes(least: int, **sizes: int) -> None:
    for name, size in sizes.items():
        if not least <= size <= MAX_LINKS:
            raise TopologyError(f"{name} must be between {least} and {MAX_LINKS}, not {size}")
