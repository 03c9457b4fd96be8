"""A stall must not slow the search for a cut that follows it, yet real delay must be learnt."""

import pytest

from tests.diag_core.control.rig import between, blamed, is_healthy
from tests.networks import network
from tests.simulation.cluster import Cluster

# A lap takes 0.2 s, so several are on their way at once.
WIDE = network([(n, n % 24 + 1) for n in range(1, 25)] + [(1, 12)])
LINK = between(WIDE, 12, 13)


def settled(*domains):
    cluster = Cluster(WIDE)
    cluster.network.hop_time = 0.008
    ours, *_ = map(cluster.add, domains)
    assert cluster.run_until(lambda: is_healthy(ours), 60, 0.1)
    cluster.run(10)
    return cluster, ours


def time_to_name_a_cut(stalled, seconds):
    cluster, ours = settled([1], range(2, 25))
    parts = {"controller": [ours], "switches": cluster.network.switches.values()}.get(stalled, ())
    for each in parts:
        each.freeze()
    cluster.run(seconds)
    for each in parts:
        each.thaw()
    cluster.run(0.2)
    cluster.network.cut(LINK)
    began = cluster.now
    assert cluster.run_until(lambda: blamed(ours), 30)
    assert blamed(ours) == [LINK]
    return cluster.now - began


@pytest.mark.parametrize("stalled", ["controller", "switches"])
@pytest.mark.parametrize("seconds", [1, 2.5])
def test_a_cut_just_after_a_stall_takes_at_most_twice_as_long(stalled, seconds):
    assert time_to_name_a_cut(stalled, seconds) < 2 * time_to_name_a_cut(None, seconds)


def test_the_timeouts_keep_up_with_a_delay_that_climbs():
    cluster, ours = settled(None)
    for step in range(1, 24):
        cluster.network.distance |= dict.fromkeys(LINK, 0.03 * step)
        cluster.run(0.3)
    cluster.run(10)
    assert blamed(ours) == [] and is_healthy(ours)
