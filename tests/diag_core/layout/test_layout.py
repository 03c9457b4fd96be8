import random
from itertools import combinations, groupby, product

import pytest

from diag_core.layout import lay_out
from diag_core.topology import Switch, Topology
from mininet_topos.networks import abilene, fat_tree, grid, line, tree
from tests.networks import network, random_multigraph


def placed(topology, places):
    return Topology.build(topology.links, [Switch(dpid, None, *xy) for dpid, xy in places.items()])


def pairs_of(topology):
    return [(link.src.dpid, link.dst.dpid) for link in topology.links]


def rows(topology):
    """The dpids of each row from the top, each from the left."""
    places = lay_out(topology).places
    ordered = sorted(places, key=lambda dpid: (places[dpid].imag, places[dpid].real))
    return [list(row) for _, row in groupby(ordered, key=lambda dpid: places[dpid].imag)]


def leaf_spine(spines, leaves):
    return list(product(spines, leaves))


AWKWARD = {
    "one link": line(2),
    "one switch": Topology.build([], [Switch(1)]),
    "no link": Topology.build([], [Switch(1), Switch(2)]),
    "a line": placed(line(30), {}),
    "a star": tree(1, 60),
    "a huge star": tree(1, 220),
    "a fat tree": fat_tree(6),
    "200 switches": network([(n, 1 + (n * 7) % 200) for n in range(1, 201)] + [(1, 200)]),
    "one place for all": placed(grid(4, 4), dict.fromkeys(range(1, 17), (5, 5))),
    "two places for all": placed(grid(5, 5), {n: (n % 2, 0) for n in range(1, 26)}),
    "two switches placed": placed(tree(3, 3), {1: (0, 0), 2: (0, 1)}),
    "huge coordinates": placed(line(3), {1: (-1.7e308, 0), 2: (0, 1e-300), 3: (1.7e308, 0)}),
    "tiny coordinates": placed(line(3), {1: (0, 0), 2: (5e-324, 0), 3: (1e-320, 0)}),
    "huge dpids": network([(2**64 - 1, 2**64 - n) for n in range(2, 6)]),
    "a part with no place": placed(
        network([(1, 2), (3, 4), (4, 5)]), {1: (0, 0), 2: (1, 1), 9: ()}
    ),
    **{f"random {n}": random_multigraph(random.Random(n), 40, connected=n % 2) for n in range(20)},
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", AWKWARD)
def test_switches_stand_apart_and_in_the_same_places_each_time(name):
    layout = lay_out(AWKWARD[name])
    assert list(layout.places) == [switch.dpid for switch in AWKWARD[name].switches]
    assert all(abs(a - b) > 0.7 * layout.gap for a, b in combinations(layout.places.values(), 2))
    assert layout == lay_out(AWKWARD[name])


def test_coordinates_are_kept_and_a_switch_without_joins_its_neighbours():
    topology = abilene()
    switches = [s._replace(x=None) if s.name == "Denver" else s for s in topology.switches]
    places = lay_out(Topology.build(topology.links, switches)).places
    at = {switch.name: places[switch.dpid] for switch in switches}
    eastward = ["Sunnyvale", "Denver", "Kansas City", "Atlanta", "New York"]
    southward = ["Seattle", "Chicago", "Los Angeles", "Houston"]
    assert sorted(eastward, key=lambda city: at[city].real) == eastward
    assert sorted(southward, key=lambda city: at[city].imag) == southward


def test_a_link_bows_round_a_switch_in_its_way():
    triangle = placed(network([(1, 2), (2, 3), (1, 3)]), {n: (n, 0) for n in (1, 2, 3)})
    assert [ends for ends, bow in lay_out(triangle).bows.items() if bow] == [(1, 3)]


@pytest.mark.parametrize(("k", "missing"), [(4, 0), (4, 1), (6, 3), (8, 0), (8, 10)])
@pytest.mark.parametrize("seed", range(3))
def test_a_fat_tree_has_three_tiers_and_whole_pods_whatever_its_dpids(k, missing, seed):
    rng, cores = random.Random(seed), k * k // 4
    pairs = pairs_of(fat_tree(k))
    new = dict(enumerate(rng.sample(range(1, 999), 5 * cores), 1))
    old = {dpid: number - cores - 1 for number, dpid in new.items()}  # cores are below 0
    kept = rng.sample(pairs, len(pairs) - missing)
    top, middle, bottom = (
        [old[d] for d in row] for row in rows(network([(new[a], new[b]) for a, b in kept]))
    )
    assert sorted(top) == list(range(-cores, 0))
    assert {n % k for n in middle} == set(range(k // 2))
    assert [n // k for n in middle] == [n // k for n in bottom]
    assert len(list(groupby(n // k for n in bottom))) == k


@pytest.mark.parametrize(
    ("pairs", "expected"),
    [
        (leaf_spine([8, 9], [1, 2, 3, 4]), [[8, 9], [1, 2, 3, 4]]),
        (leaf_spine([1, 2], [3, 4]), [[1, 2], [3, 4]]),
        (leaf_spine([1, 2, 3], [4, 5, 6]), [[1, 2, 3], [4, 5, 6]]),
        ([*leaf_spine([3, 4], [1, 2]), (1, 5), (2, 6)], [[3, 4], [1, 2], [5, 6]]),
        ([*leaf_spine([1, 2], [3, 4, 5, 6]), (1, 2), (3, 6), (4, 5)], [[1, 2], [3, 6, 4, 5]]),
        (leaf_spine([1, 2], [3, 4, 5, 6])[:-1], [[1, 2], [3, 4, 5, 6]]),
        (pairs_of(tree(2, 2)), [[1], [2, 3], [4, 5, 6, 7]]),
        ([(9, 1), (9, 2), (1, 6), (1, 4), (2, 3), (2, 5)], [[9], [1, 2], [4, 6, 3, 5]]),
        ([(1, 2), (1, 3), (1, 4), (5, 6), (5, 7), (5, 8)], [[1, 5], [2, 3, 4, 6, 7, 8]]),
    ],
)
def test_leaf_spine_networks_and_trees_stand_in_tiers(pairs, expected):
    assert rows(network(pairs)) == expected


@pytest.mark.parametrize(
    "pairs",
    [pairs_of(abilene()), pairs_of(grid(4, 4)), [(n, n % 6 + 1) for n in range(1, 7)]],
    ids=["abilene", "grid", "ring"],
)
def test_other_networks_do_not(pairs):
    assert len(rows(network(pairs))) > 4
