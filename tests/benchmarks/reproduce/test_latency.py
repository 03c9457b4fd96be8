import pytest

from benchmarks.networks import leaf_spine
from benchmarks.reproduce import latency
from diag_core.plan import Options, make_plan
from diag_core.search.localize import Query


def test_the_cuts_take_in_the_ends_and_the_middle():
    assert latency.positions(1000, 4) == [0, 250, 499, 500, 503, 750, 999]


@pytest.mark.parametrize(("position", "hops"), [(0, 3 * 64 - 2), (63, 64 * (2 * 6 - 1) + 2)])
def test_binary_search_travels_the_papers_best_and_worst_case(position, hops):
    bench = latency.Bench(make_plan(leaf_spine(8), Options(both_directions=False)), [])
    query = Query(first_only=True, m=1, both_ways=False)
    cost = bench.cost(query, position, bench.first)
    assert (cost.messages, round(cost.travel / latency.TAU)) == (7, hops)
    assert cost.probes > cost.messages
    assert cost.seconds > cost.travel
    assert bench.cost(query, position, bench.first) == cost


def test_a_small_ring_stays_within_the_papers_bounds():
    section = latency.measure(side=6, stretches=4)
    assert not section.faults
    assert section.targets[0][1:3] == ("12 of 12 rows", True)


@pytest.mark.parametrize(("messages", "travel"), [(8, 1.0), (7, 1.1)])
def test_either_excess_breaks_the_bounds(messages, travel):
    assert not latency.Row(1, latency.Cost(7, messages, 50, travel, 2.0), 7, 1.0).is_within_bounds
