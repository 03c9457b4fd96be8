from diag_core.walk.graph import Graph
from diag_core.walk.postman import exact_doubling
from tests.diag_core.walk.helpers import evens_degrees, samples, shortest_length


def test_the_doubling_is_the_least_that_evens_all_degrees():
    for topology in samples(60, 25):
        graph = Graph.of(topology)
        links, bound = exact_doubling(graph)
        assert evens_degrees(graph, links)
        assert len(links) == bound == shortest_length(topology) - graph.link_count
