from statistics import median

import pytest

from benchmarks.networks import three_regular
from benchmarks.simulated_speed import propagation, time_cuts
from diag_cli.forecast import advice, forecast
from diag_core.control.settings import Settings
from diag_core.plan import make_plan
from diag_core.topology import Switch, Topology, number_ports


@pytest.mark.parametrize(
    ("links", "hop", "settings"),
    [
        (15, 0.0002, {}),
        (15, 0.0002, {"monitor_interval": 0.02}),
        (60, 0.001, {}),
        (60, 0.005, {"monitor_probes": 10}),
    ],
)
def test_the_forecast_is_within_a_third_of_the_simulation(links, hop, settings):
    topology = three_regular(links)
    times, rate = time_cuts(topology, hop, {}, 12, **settings)
    expected = forecast(make_plan(topology), hop, Settings(**settings))
    assert expected.seconds == pytest.approx(median(times), rel=1 / 3)
    assert (
        0.9 * expected.probes_a_second < rate <= max(200, expected.probes_a_second)
    )  # surveys too


def test_a_short_ring_gains_by_a_shorter_interval_and_a_slow_one_by_more_probes():
    plan = make_plan(three_regular(150))
    assert advice(plan, 0.00001).settings == Settings(monitor_interval=0.02)
    assert advice(plan, 0.005).settings == Settings(monitor_probes=40)


def test_propagation_follows_the_great_circle():
    places = [Switch(1, "London", -0.13, 51.51), Switch(2, "New York", -74.01, 40.71)]
    topology = Topology.build(number_ports([(1, 2), (2, 3)]), places)
    assert list(propagation(topology).values()) == pytest.approx([5570 / 200_000, 0], abs=1e-4)
