import pytest

from diag_core.walk import greedy
from diag_core.walk.graph import Graph
from diag_core.walk.greedy import greedy_doubling
from diag_core.walk.postman import exact_doubling
from tests.diag_core.walk.helpers import evens_degrees, samples


@pytest.mark.parametrize("rounds", [0, 12])
def test_the_least_doubling_lies_between_the_bound_and_the_greedy_one(monkeypatch, rounds):
    monkeypatch.setattr(greedy, "_ROUNDS", rounds)
    for topology in samples(400, 40):
        graph = Graph.of(topology)
        links, bound = greedy_doubling(graph)
        assert evens_degrees(graph, links)
        assert bound <= exact_doubling(graph).bound <= len(links)


def test_the_bound_sees_that_leaves_cannot_share_a_partner():
    assert greedy_doubling(Graph((0, leaf) for leaf in range(1, 8))).bound == 7


def test_the_bound_sees_distance():
    assert greedy_doubling(Graph((dpid, dpid + 1) for dpid in range(9))).bound == 9
