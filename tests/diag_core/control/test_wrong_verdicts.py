"""Sound links and switches that are easy to blame."""

import pytest

from diag_core.link_faults import Delay, Queue, RandomLoss
from mininet_topos.networks import abilene
from tests.diag_core.control.rig import KITE, TO_THE_LEAF, between, blamed, entry, events, started
from tests.simulation.wire import PriorityTag

SIDE = between(KITE, 2, 3)

UPSETS = {
    "stalls": (lambda switch: switch.freeze(), lambda switch: switch.thaw()),
    "loses its flows": (lambda switch: switch.wipe(), lambda switch: None),
    "blocks a port": (lambda switch: switch.block(1), lambda switch: switch.block(1, False)),
}


@pytest.mark.parametrize("shared", ["peers", "etcd"])
@pytest.mark.parametrize("dpid", [2, 5])
@pytest.mark.parametrize("upset", UPSETS)
def test_a_foreign_switch_in_trouble_gets_no_link_blamed(upset, dpid, shared):
    cluster, ours, owner = started(KITE, [1, 3], [2, 4, 5], **{shared: True})
    begin, end = UPSETS[upset]
    for pause in (0.1, 0.45, 0.8):  # the owner looks at its switches once a second
        cluster.run(pause)
        begin(cluster.network.switches[dpid])
        cluster.run(5)
        end(cluster.network.switches[dpid])
        cluster.run(4)
    assert blamed(ours) == blamed(owner) == []


@pytest.mark.parametrize("shared", ["peers", "etcd"])
@pytest.mark.parametrize("trouble", ["crash", "freeze"])
def test_the_wait_for_an_owner_that_does_not_answer_is_bounded(trouble, shared):
    cluster, ours, owner = started(KITE, [1, 3], [2, 4, 5], **{shared: True})
    getattr(owner, trouble)()
    cluster.network.cut(TO_THE_LEAF)
    cluster.run(4)
    assert blamed(ours) == [TO_THE_LEAF]


@pytest.mark.parametrize("pause", [0, 0.15, 0.3])
def test_a_tunnel_under_a_limit_on_packet_ins_is_not_failed(pause):
    cluster, ours, _ = started(KITE, [5], [1, 2, 3, 4], restart_grace=0)
    cluster.network.lag_counters(TO_THE_LEAF)
    cluster.run(pause)
    cluster.network.switches[5].flooded.add(1)
    cluster.run(10)
    assert blamed(ours) == []


def test_a_tunnel_between_our_switches_under_a_limit_on_packet_ins_is_not_failed():
    cluster, controller = started(KITE)
    cluster.network.lag_counters(TO_THE_LEAF)
    for dpid, port in TO_THE_LEAF:
        cluster.network.switches[dpid].flooded.add(port)
    cluster.run(10)
    assert blamed(controller) == []


@pytest.mark.parametrize("domains", [[None], [[5], [1, 2, 3, 4]]], ids=["all", "leaf"])
def test_a_limit_on_packet_ins_makes_no_switch_suspect(domains):
    cluster, controller, *_ = started(KITE, *domains)
    for dpid, port in TO_THE_LEAF:
        cluster.network.switches[dpid].flooded.add(port)
    cluster.run(10)
    assert events(controller, "switch_suspect") == []


@pytest.mark.parametrize("link", [SIDE, TO_THE_LEAF], ids=["side", "leaf"])
def test_an_idle_link_whose_delay_rises_by_30_ms_each_way_is_not_failed(link):
    cluster, controller = started(KITE)
    cluster.run(3)
    cluster.network.impair(link, Delay(0.03))
    cluster.run(5)
    assert blamed(controller) == []


def test_our_probes_do_not_keep_a_slow_link_lossy_after_its_congestion():
    cluster, controller = started(KITE)
    cluster.network.impair(SIDE, Queue(rate=2e6, limit=0.05))
    cluster.network.set_traffic(SIDE, 2.6e6)
    assert cluster.run_until(lambda: entry(controller, SIDE)["state"] == "lossy", 60, 0.5)
    cluster.network.set_traffic(SIDE, 0)
    assert cluster.run_until(lambda: entry(controller, SIDE)["state"] == "healthy", 30, 0.5)
    since = cluster.now
    cluster.run(10)
    assert events(controller, "link_lossy", since) == blamed(controller) == []


def test_a_measurement_does_not_overflow_the_queue_of_an_idle_slow_link():
    cluster, controller = started(KITE)
    cluster.network.impair(SIDE, Queue(rate=2e6, limit=0.02))
    cluster.run(3)
    measured = controller.call(controller.api.measure(1000, None))
    assert {each["state"] for each in measured["links"]} == {"healthy"}


@pytest.mark.parametrize("topology", [KITE, abilene()], ids=["kite", "abilene"])
def test_a_link_that_adds_a_priority_tag_is_healthy(topology):
    cluster, controller = started(topology)
    cluster.network.impair(topology.links[1], PriorityTag())
    cluster.run(8)
    assert controller.api.status()["status"] == "healthy"
    assert blamed(controller) == events(controller, "link_unobserved") == []


@pytest.mark.parametrize("by", [-3600, 3600])
def test_a_clock_that_is_set_changes_no_verdict(by):
    cluster, controller = started(KITE)
    cluster.network.cut(SIDE)
    cluster.run(2)
    controller.clock_error = by
    cluster.network.impair(SIDE, RandomLoss(0.9))
    assert cluster.run_until(lambda: entry(controller, SIDE)["state"] == "lossy", 60, 0.5)
    assert blamed(controller) == [SIDE]
