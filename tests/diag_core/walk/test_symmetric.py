import pytest

from benchmarks.networks import NETWORKS
from diag_core.walk import GOALS, find_walks, symmetric
from tests.diag_core.walk.helpers import K4, check_rings, length, rules, samples, shortest_length
from tests.networks import network


@pytest.fixture
def over_budget(monkeypatch):
    monkeypatch.setattr(symmetric, "EXACT_STEPS", 0)
    monkeypatch.setattr(symmetric, "SEARCH_STEPS", 40_000)


@pytest.mark.parametrize("goal", GOALS)
def test_past_the_budget_rings_are_sound_and_the_bound_holds(over_budget, goal):
    for topology in samples(40, 30):
        walks = find_walks(topology, goal=goal)
        check_rings(topology, walks)
        assert walks.length_bound <= shortest_length(topology)


@pytest.mark.parametrize("name", NETWORKS)
def test_past_the_budget_the_length_is_near_its_bound(over_budget, name):
    topology = NETWORKS[name](1400, 0)
    assert len(topology.links) == pytest.approx(1400, rel=0.05)
    assert topology == NETWORKS[name](1400, 0)
    walks = find_walks(topology)
    check_rings(topology, walks)
    assert length(walks) <= 1.05 * walks.length_bound


def test_the_blocks_of_a_ring_share_its_stretch(monkeypatch):
    monkeypatch.setattr(symmetric, "MAX_STRETCH_PERCENT", 12)
    twins = network([*K4, (4, 5), *((one + 4, other + 4) for one, other in K4)])
    walks = find_walks(twins, goal="fewest-rules")
    assert (walks.length_bound, length(walks), rules(walks)) == (18, 20, 15)
