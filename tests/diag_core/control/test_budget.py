from diag_core.control.monitoring.budget import Budget, in_ticks
from diag_core.plan import make_plan
from diag_core.simulator import Simulator
from tests.networks import network, paper


def test_discovery_and_fruitless_searches_come_out_of_twenty_a_second():
    budget, frames, seconds = Budget(0.1), 0, 0.0
    for tick in range(1000):
        if tick % 10 == 0:
            budget.charge_discovery()
            frames += 1
        if tick == 100:
            budget.charge_search(120)
            frames += 120
            assert budget.in_debt_for_search
        frames, seconds = frames + 2, seconds + budget.pause()
    assert round(frames / seconds, 6) == 20
    assert not budget.in_debt_for_search


def test_healthy_rings_take_turns():
    plan = make_plan(network([(n, n + 1) for n in range(1, 20, 2)]))
    ticks = list(in_ticks(Simulator(plan).localize().watch))
    assert [len(tick.returning) for tick in ticks] == [2] * 10


def test_a_degraded_network_is_watched_whole_in_each_tick():
    simulator = Simulator(make_plan(paper()))
    simulator.cut(paper().links[0])
    watch = simulator.localize().watch
    assert list(in_ticks(watch)) == [watch]
