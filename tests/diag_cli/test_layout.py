import random
from itertools import combinations

import pytest

from diag_cli.layout import lay_out
from diag_core.topology import Switch, Topology, load_topology, number_ports
from tests.diag_cli.helpers import PAPER
from tests.networks import random_multigraph


def nearest(places):
    return min(abs(one - other) for one, other in combinations(places.values(), 2))


def test_roomy_coordinates_are_kept_with_north_up():
    places = lay_out(load_topology(PAPER))
    assert (places[2] - places[5]) / abs(places[2] - places[5]) == pytest.approx(-1j)
    assert places[3] - places[2] == pytest.approx(places[4] - places[3])


@pytest.mark.parametrize("xs", [(0, 0, 0), (0, 1e-9, 1), (-1e308, 0, 1e308), (0, 1, None)])
def test_a_triangle_is_open_whatever_its_coordinates(xs):
    switches = [Switch(dpid, x=x, y=0) for dpid, x in enumerate(xs, start=1)]
    places = lay_out(Topology.build(number_ports([(1, 2), (2, 3), (1, 3)]), switches))
    assert nearest(places) > 0.7
    assert abs(((places[2] - places[1]) / (places[3] - places[1])).imag) > 0.1


@pytest.mark.parametrize("seed", range(20))
def test_switches_keep_apart(seed):
    topology = random_multigraph(random.Random(seed), connected=seed % 2)
    places = lay_out(topology)
    assert places.keys() == topology.arcs_from.keys()
    assert nearest(places) > 0.6
