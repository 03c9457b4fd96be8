"""When the monitor searches, and what it may call healthy."""

from statistics import median

import pytest

from diag_core.link_faults import Delay
from tests.diag_core.control.rig import (
    KITE,
    between,
    blamed,
    entry,
    is_healthy,
    localize,
    started,
)
from tests.networks import network
from tests.simulation.cluster import Cluster

LINK = between(KITE, 2, 3)


def ring(size):
    return network([(n, n % size + 1) for n in range(1, size + 1)])


def searches(controller):
    return sum(controller.api.status()["counters"]["searches"].values())


def time_to_name(cluster, controller, link):
    began = cluster.now
    cluster.network.cut(link)
    assert cluster.run_until(lambda: blamed(controller, began), 10, 0.001)
    assert blamed(controller, began) == [link]
    took = cluster.now - began
    cluster.network.heal(link)
    assert cluster.run_until(lambda: is_healthy(controller), 10)
    return took


def test_a_lost_probe_starts_a_search_and_a_calm_network_has_none():
    cluster, ours = started(KITE)
    before = searches(ours)
    cluster.run(120)
    assert searches(ours) == before
    for link in KITE.links:
        assert time_to_name(cluster, ours, link) < 0.1
        cluster.run(0.317)
    assert searches(ours) == before + 2 * len(KITE.links)


def test_a_known_failure_starts_no_more_searches_and_blinds_nothing():
    cluster, ours = started(KITE)
    cluster.network.cut(LINK)
    cluster.run(1)
    before = searches(ours)
    cluster.run(30)
    assert (searches(ours), entry(ours, KITE.links[0])["state"]) == (before, "healthy")
    cluster.network.cut(KITE.links[-1])
    cluster.run(0.2)
    assert blamed(ours) == [LINK, KITE.links[-1]]
    cluster.network.heal(LINK)
    cluster.run(0.2)
    assert entry(ours, LINK)["state"] == "healthy"


def test_more_probes_make_a_long_ring_as_quick_as_a_short_one():
    def typical(size, probes):
        cluster = Cluster(topology := ring(size))
        cluster.network.hop_time = 0.002
        ours = cluster.add(monitor_probes=probes)
        cluster.run(8)
        return median(time_to_name(cluster, ours, link) for link in topology.links[:: size // 5])

    assert typical(200, 40) < 2.5 * typical(10, 2) < 0.5 * typical(200, 2)


def test_short_probes_go_on_lowering_the_guess_of_a_hop():
    cluster = Cluster(KITE)
    for link in KITE.links:
        cluster.network.impair(link, Delay(0.02))
    ours = cluster.add(monitor_interval=0)
    cluster.run(3)
    localize(ours, skip_laps=True)
    slow = ours.api.status()["hop_ms"]
    for link in KITE.links:
        cluster.network.heal(link)
    localize(ours, skip_laps=True)
    assert ours.api.status()["hop_ms"] < slow / 20


def test_a_link_that_stays_dead_stops_flapping():
    cluster, ours = started(KITE)
    for _ in range(3):
        cluster.network.heal(LINK)
        cluster.run(0.5)
        cluster.network.cut(LINK)
        cluster.run(0.5)
    cluster.run(58)
    assert entry(ours, LINK)["flapping"]
    cluster.run(3)
    assert (entry(ours, LINK)["state"], entry(ours, LINK)["flapping"]) == ("failed", False)


@pytest.mark.parametrize("dpid", [1, 4])
def test_a_half_open_connection_delays_no_cut_elsewhere(dpid):
    cluster, ours = started(KITE)
    cluster.network.switches[dpid].channels[0].is_half_open = True
    for pause in (0.0, 0.9, 1.7):
        cluster.run(pause)
        began = cluster.now
        cluster.network.cut(LINK)
        cluster.run(0.9)
        assert blamed(ours, began) == [LINK] or entry(ours, LINK)["flapping"]
        cluster.network.heal(LINK)
        cluster.run(0.9)
    assert set(blamed(ours)) == {LINK}


def test_a_switch_that_has_connected_again_beside_its_dead_connection_delays_no_cut():
    cluster, ours = started(KITE)
    cluster.network.switches[5].channels[0].is_half_open = True
    ours._connect(ours.node, cluster.network.switches[5])
    cluster.run(0.01)
    cluster.network.cut(LINK)
    cluster.run(0.3)
    assert blamed(ours) == [LINK]
