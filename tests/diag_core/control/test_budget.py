import pytest

from diag_core.control.probing.budget import Budget
from diag_core.verdict import Watch
from tests.diag_core.control.rig import KITE, started
from tests.networks import network

HEALTHY = Watch(("lap", "lap"))


def test_discovery_and_fruitless_searches_come_out_of_twenty_a_second():
    budget, frames, seconds = Budget(0.1, 2), 0, 0.0
    for turn in range(2000):
        if turn % 20 == 0:
            budget.charge(1)
            frames += 1
        if turn == 100:
            budget.charge_search(60)
            assert not budget.in_debt_for_search
            budget.charge_search(60)
            frames += 120
            assert budget.in_debt_for_search
        frames, seconds = frames + 1, seconds + budget.pause(HEALTHY)
    assert round(frames / seconds, 6) == 20
    assert not budget.in_debt_for_search


@pytest.mark.parametrize(("returning", "each_interval"), [(0, 2), (4, 5), (99, 16)])
def test_a_degraded_network_is_watched_whole_in_each_interval(returning, each_interval):
    watch = Watch(("proved",) * returning, ("stopped",))
    assert Budget(0.1, 2).pause(watch) == pytest.approx(0.1 / each_interval)


@pytest.mark.parametrize(
    ("topology", "settings", "rate"),
    [
        (KITE, {}, 20),
        (network([(n, n + 1) for n in range(1, 20, 2)]), {}, 20),
        (KITE, {"monitor_probes": 8, "monitor_interval": 0.02}, 400),
    ],
)
def test_a_healthy_network_costs_what_the_settings_say(topology, settings, rate):
    cluster, ours = started(topology, **settings)
    before = ours.api.status()["counters"]["probes_sent"]
    cluster.run(10)
    assert 0.95 * rate < (ours.api.status()["counters"]["probes_sent"] - before) / 10 <= rate
