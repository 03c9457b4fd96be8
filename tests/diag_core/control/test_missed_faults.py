"""Faults that are easy to miss, to forget or to name late."""

import pytest

from diag_core.link_faults import ClassLoss, RandomLoss, SizeLoss
from diag_core.plan import Options
from mininet_topos.networks import abilene, line
from tests.diag_core.control.rig import (
    KITE,
    TO_THE_LEAF,
    between,
    blamed,
    entry,
    events,
    is_healthy,
    started,
)
from tests.simulation.wire import CUT, Corrupt, Dark, LoopedBack

ABILENE = abilene()
SIDE = between(KITE, 2, 3)


def becomes(cluster, controller, link, states, limit):
    return cluster.run_until(lambda: entry(controller, link)["state"] in states, limit, 0.05)


def time_to_name(cluster, controller, link):
    began = cluster.now
    cluster.network.cut(link)
    assert cluster.run_until(lambda: link in blamed(controller, began), 10)
    return cluster.now - began


@pytest.mark.parametrize("fault", [RandomLoss(0.05), SizeLoss(1400), ClassLoss(46)], ids=repr)
@pytest.mark.parametrize("carrier", [False, True], ids=["silent", "carrier"])
def test_a_lossy_link_that_is_cut_for_a_moment_comes_back_lossy(fault, carrier):
    cluster, controller = started(KITE)
    network = cluster.network
    network.impair(SIDE, fault)
    assert becomes(cluster, controller, SIDE, ["lossy"], 60)
    network.add_fault(SIDE, CUT)
    network.set_carrier(SIDE, not carrier)
    assert becomes(cluster, controller, SIDE, ["failed"], 5)
    network.remove_fault(SIDE, CUT)
    network.set_carrier(SIDE, True)
    cluster.run(5)
    assert events(controller, "link_recovered") == []
    assert entry(controller, SIDE)["state"] == "lossy"


@pytest.mark.parametrize("fault", [SizeLoss(1400), ClassLoss(46)], ids=repr)
def test_a_measurement_does_not_clear_a_fault_that_was_marked_while_it_ran(fault):
    cluster, controller = started(KITE, probe_rate=1000)
    measuring = controller.spawn(controller.api.measure(2000, None))
    cluster.network.impair(SIDE, fault)
    assert cluster.run_until(lambda: measuring.is_done, 120, 0.1) and not measuring.error
    assert becomes(cluster, controller, SIDE, ["lossy"], 30)
    assert events(controller, "link_recovered") == []


@pytest.mark.parametrize("carrier", [False, True], ids=["silent", "carrier"])
def test_a_flapping_link_does_not_hide_a_size_fault_elsewhere(carrier):
    cluster, controller = started(ABILENE)
    flapping, small = ABILENE.links[2], ABILENE.links[9]
    cluster.network.flap(flapping, times=60, carrier=carrier)
    cluster.run(5)
    cluster.network.impair(small, SizeLoss(1400))
    assert becomes(cluster, controller, small, ["lossy"], 20)
    assert entry(controller, small)["symptom"]["mtu"] == 1400


def test_a_known_one_way_cut_with_traffic_does_not_slow_later_verdicts():
    cluster, controller, _ = started(KITE, [3, 4], [1, 2, 5])
    cluster.network.set_traffic(TO_THE_LEAF, 10e6)
    cluster.network.cut(TO_THE_LEAF.arcs[0])
    assert becomes(cluster, controller, TO_THE_LEAF, ["failed"], 5)
    cluster.run(3)
    assert time_to_name(cluster, controller, SIDE) < 0.25


@pytest.mark.parametrize("share", [0.6, 0.9])
def test_a_spell_of_loss_does_not_turn_exhaustive_off(share):
    options = Options(exhaustive=True)
    cluster, controller, other = started(ABILENE, [1], None, options=options)
    other.crash()
    cluster.network.impair(ABILENE.links[0], RandomLoss(share))
    cluster.run(6)
    cluster.network.heal(ABILENE.links[0])
    assert cluster.run_until(lambda: is_healthy(controller), 70, 0.5)
    assert controller.api.status()["warnings"] == []
    cuts = [ABILENE.links[number] for number in (3, 7, 11)]
    for link in cuts:
        cluster.network.cut(link)
    cluster.run(3)
    assert [entry(controller, link)["state"] for link in cuts] == ["failed"] * 3


@pytest.mark.parametrize("seed", [0, 1])
def test_a_link_that_is_dark_for_50_ms_in_every_second_is_not_healthy(seed):
    cluster, controller = started(KITE, seed=seed)
    cluster.network.impair(SIDE, Dark(0.05))
    assert becomes(cluster, controller, SIDE, ["lossy", "failed"], 30)
    cluster.run(20)  # it may fail and recover twice, before it counts as flapping
    since = cluster.now
    cluster.run(15)
    assert events(controller, "link_recovered", since) == []
    assert set(blamed(controller)) <= {SIDE}


def test_a_link_that_corrupts_one_byte_of_every_packet_is_lossy():
    cluster, controller = started(KITE)
    cluster.network.impair(SIDE, Corrupt(200))
    assert becomes(cluster, controller, SIDE, ["lossy"], 30)


@pytest.mark.parametrize("link", [SIDE, TO_THE_LEAF], ids=["side", "leaf"])
@pytest.mark.parametrize("traffic", [0, 10e6], ids=["idle", "busy"])
def test_a_link_whose_ends_are_looped_back_fails_as_quickly_as_a_cut(link, traffic):
    cluster, controller = started(KITE)
    cluster.network.set_traffic(link, traffic)
    cluster.network.impair(link, LoopedBack())
    assert becomes(cluster, controller, link, ["failed", "unknown"], 0.5)
    cluster.run(2)
    assert blamed(controller) == [link]


def test_a_port_that_stays_down_stays_failed_while_its_switch_is_silent():
    cluster, controller = started(KITE)
    cluster.network.cut(TO_THE_LEAF)
    cluster.network.set_carrier([TO_THE_LEAF.dst], False)
    leaf, states = cluster.network.switches[5], set()
    for _ in range(3):
        cluster.run(2)
        leaf.silence()
        for _ in range(14):
            cluster.run(0.5)
            states.add(entry(controller, TO_THE_LEAF)["state"])
        leaf.disconnect()
    cluster.run(2)
    assert states == {"failed"}
    assert events(controller, "link_flapping") == []


@pytest.mark.parametrize(
    "topology, dead", [(KITE, {2, 5}), (line(5), {4, 5})], ids=["apart", "end"]
)
def test_switches_that_died_while_the_controller_was_stopped_are_named(topology, dead):
    cluster, controller = started(topology)
    cluster.run(2)
    controller.crash()
    for dpid in dead:
        cluster.network.switches[dpid].power(False)
    since = cluster.now
    controller.start()
    cluster.run(10)
    suspects = controller.api.status()["suspect_switches"]
    assert min(dead) in suspects and set(suspects) <= dead
    assert {event["dpid"] for event in events(controller, "switch_suspect", since)} == set(suspects)
    assert not any("never" in each["reason"] for each in controller.call(controller.api.links()))


@pytest.mark.parametrize("carrier", [False, True], ids=["silent", "carrier"])
def test_a_cut_that_goes_from_one_way_to_both_raises_its_own_event(carrier):
    cluster, controller = started(KITE)
    cluster.network.cut(SIDE.arcs[0])
    cluster.run(2)
    assert entry(controller, SIDE)["direction"] == "src_to_dst"
    (cluster.network.unplug if carrier else cluster.network.cut)(SIDE)
    cluster.run(2)
    assert [each["direction"] for each in events(controller, "link_failure_widened")] == ["both"]
    assert blamed(controller) == [SIDE.arcs[0].link]
