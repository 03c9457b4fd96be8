from benchmarks.networks import three_regular
from diag_core.walk.flow import Flow
from diag_core.walk.graph import Graph
from diag_core.walk.postman import exact_doubling


def test_a_push_keeps_count_of_length_and_two_way_links():
    flow = Flow(Graph([(1, 2), (2, 1), (2, 1)]), [1, 10, 100], {2})
    assert (flow.amount[::2], flow.length, flow.two_way) == ([1, 1, 0], 211, 100)
    flow.push([0, 4], 1)
    assert (flow.amount[::2], flow.length, flow.two_way) == ([2, 1, 1], 112, 0)


def test_cycles_of_repeated_arcs_are_dropped():
    flow = Flow(Graph([(1, 2), (2, 1), (2, 1)]), [1, 1, 1], {2})
    flow.push([0, 2], 3)
    flow.push([0, 4], 2)
    flow.drop_repeated_cycles()
    assert (flow.amount[::2], flow.length) == ([2, 1, 1], 4)


def test_a_sweep_saves_rules_and_keeps_the_length():
    graph = Graph.of(three_regular(150))
    flow = Flow(graph, [1] * graph.link_count, exact_doubling(graph).links)
    assert (flow.length, flow.two_way) == (200, 50)
    flow.sweep()
    assert flow.length == 200
    assert flow.two_way == flow.amount[::2].count(0) < 35
    assert not any(sum(flow.amount[arc] for arc in arcs) for arcs in graph.leaving)
