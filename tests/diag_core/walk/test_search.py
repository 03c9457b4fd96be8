from diag_core.walk.flow import Flow
from diag_core.walk.graph import Graph
from diag_core.walk.search import LENGTH_FIRST, RULES_FIRST, improve
from tests.diag_core.walk.helpers import K4


def test_a_needlessly_long_flow_is_shortened():
    kite = Graph([(1, 2), (2, 3), (3, 4), (4, 1), (1, 3)])
    flow = Flow(kite, [1] * 5, {0, 1})
    improve(flow, LENGTH_FIRST, range(6, 8), 1000)
    assert (flow.length, flow.two_way) == (6, 0)


def test_a_rule_is_not_saved_past_the_longest_length():
    flow = Flow(Graph(K4), [1] * 6, {0, 5})
    improve(flow, RULES_FIRST, range(8, 10), 5000)
    assert (flow.length, flow.two_way) == (8, 1)
