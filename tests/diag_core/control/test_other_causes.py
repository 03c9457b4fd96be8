"""Probes that are lost or late although the link is sound."""

from itertools import combinations

import pytest

from diag_core.formats import link_from_json
from diag_core.link_faults import Queue, RandomLoss, SizeLoss
from diag_core.plan import Options
from tests.diag_core.control.rig import (
    KITE,
    TO_THE_LEAF,
    between,
    blamed,
    entry,
    events,
    is_healthy,
    localize,
    started,
)
from tests.networks import network
from tests.simulation.cluster import Cluster

MESH = network(combinations(range(1, 13), 2))
LINK = between(KITE, 2, 3)
BURSTS = Queue(rate=2e6, burst=0.28, every=3)


def patched(topology, *domains, **settings):
    cluster = Cluster(topology)
    cluster.network.hop_time, cluster.network.patch_limit = 0.000005, 64
    ours, *_ = [cluster.add(domain, **settings) for domain in domains or [None]]
    cluster.run(8)
    return cluster, ours


@pytest.mark.parametrize("query", [{"first_only": True}, {"strategy": "binary"}, {}])
@pytest.mark.parametrize("domains", [[], [[1], range(2, 13)]])
def test_a_path_that_cannot_carry_a_lap_gets_no_link_blamed(query, domains):
    cluster, ours = patched(MESH, *domains, monitor_interval=0)
    assert localize(ours, **query)["status"] == "healthy"
    cluster.network.cut(MESH.links[40])
    answer = localize(ours, **query)
    assert list(map(link_from_json, answer["failed_links"])) == [MESH.links[40]]


def test_the_monitor_stops_relying_on_such_laps_until_they_return():
    cluster, ours = patched(MESH, monitor_probes=2)
    (warning,) = ours.api.status()["warnings"]
    assert "64 patch ports" in warning
    before = ours.api.status()["counters"]["searches"]
    cluster.run(70)
    assert is_healthy(ours) and ours.api.status()["counters"]["searches"] == before
    for link in MESH.links[::9]:
        cluster.network.cut(link)
        cluster.run(0.5)
        cluster.network.heal(link)
        cluster.run(0.5)
    assert blamed(ours) == list(MESH.links[::9])
    cluster.network.patch_limit = 1000
    cluster.run(61)
    assert ours.api.status()["warnings"] == []


def test_a_link_that_only_too_long_a_probe_could_reach_is_not_blamed():
    line = network([(n, n + 1) for n in range(1, 80)])
    _, ours = patched(line, [1], range(2, 81), monitor_interval=0)
    answer = localize(ours)
    assert (answer["status"], answer["failed_links"]) == ("inconclusive", [])
    assert "a limit of patch ports" in answer["reason"]


def test_a_link_that_drops_only_source_routed_probes_is_not_blamed():
    cluster = Cluster(KITE)
    cluster.network.impair(between(KITE, 3, 4), SizeLoss(68))  # 56 bytes, and 4 for each tag
    ours, _ = (cluster.add(each, options=Options(exhaustive=True)) for each in ([1], [2, 3, 4, 5]))
    cluster.run(10)
    assert localize(ours, strategy="exhaustive")["failed_links"] == []
    cluster.network.cut(LINK)
    cluster.run(1)
    assert blamed(ours) == [LINK]


def test_probes_that_a_rate_limit_drops_get_no_link_blamed():
    cluster, ours, _ = started(KITE, [5], [1, 2, 3, 4], restart_grace=0)
    cluster.network.switches[5].flooded.add(1)
    cluster.run(15)
    assert blamed(ours) == []
    assert "switch 5, which drops packet-ins" in entry(ours, TO_THE_LEAF)["reason"]
    cluster.network.cut(TO_THE_LEAF)
    cluster.run(8)
    assert blamed(ours) == [TO_THE_LEAF]


def test_other_traffic_that_comes_in_over_a_cut_link_only_delays_its_naming():
    cluster, ours, _ = started(KITE, [5], [1, 2, 3, 4], restart_grace=0)
    cluster.network.switches[5].flooded.add(1)
    cluster.network.cut(next(arc for arc in TO_THE_LEAF.arcs if arc.src.dpid == 5))
    cluster.run(2)
    assert blamed(ours) == [TO_THE_LEAF]


@pytest.mark.parametrize("where", [LINK, *LINK.arcs])
def test_a_queue_between_our_own_switches_is_waited_out(where):
    cluster, ours = started(KITE)
    cluster.network.impair(where, BURSTS)
    cluster.run(30)
    assert blamed(ours) == []
    cluster.network.cut(LINK)
    cluster.run(0.6)
    assert blamed(ours) == [LINK]


@pytest.mark.parametrize("where", [LINK, *LINK.arcs])
def test_a_queue_elsewhere_is_blamed_once_and_the_failure_withdrawn(where):
    cluster, ours, _ = started(KITE, [1], [2, 3, 4, 5])
    cluster.network.impair(where, BURSTS)
    cluster.run(130)
    assert blamed(ours) == [LINK]
    (recovery,) = events(ours, "link_recovered")
    assert recovery["reason"].startswith("the failure is withdrawn: its probes were not lost")
    assert ours.call(ours.api.history(LINK.src))["outages"] == 0
    cluster.network.cut(LINK)
    cluster.run(2)
    assert entry(ours, LINK)["state"] == "failed"


def test_a_withdrawn_failure_is_no_flap_and_its_queue_is_forgotten_in_time():
    cluster, ours, _ = started(KITE, [1], [2, 3, 4, 5])
    cluster.controllers[1].crash()
    cluster.network.impair(LINK, Queue(rate=2e6, burst=0.28, every=3000))
    cluster.run(1)
    for _ in range(2):
        cluster.network.cut(LINK)
        cluster.run(2)
        cluster.network.heal(LINK)
        cluster.run(1)
    assert (blamed(ours), events(ours, "link_flapping")) == ([LINK] * 3, [])
    cluster.run(480)
    cluster.network.cut(LINK)
    cluster.run(0.3)
    assert entry(ours, LINK)["state"] == "failed"


@pytest.mark.parametrize("domains", [[], [[1], [2, 3, 4, 5]]])
@pytest.mark.parametrize("where", [LINK, LINK.arcs[0]])
def test_heavy_loss_is_not_taken_for_a_cut(domains, where):
    cluster, ours, *_ = started(KITE, *domains, monitor_interval=0)
    localize(ours)
    cluster.network.impair(where, RandomLoss(0.6))
    assert [localize(ours)["failed_links"] for _ in range(100)] == [[]] * 100
