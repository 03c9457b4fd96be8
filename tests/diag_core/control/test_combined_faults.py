"""Pairs of faults that the seeds have found to go wrong together."""

import pytest

from diag_core.link_faults import Delay, Queue, RandomLoss
from diag_core.plan import Options
from tests.diag_core.control.rig import KITE, TO_THE_LEAF, between, blamed, entry, events, started
from tests.simulation.wire import CUT, LoopedBack, PriorityTag

SIDE = between(KITE, 2, 3)


def time_to_name(cluster, controller, where):
    began = cluster.now
    cluster.network.cut(where)
    assert cluster.run_until(lambda: blamed(controller, began), 10)
    return cluster.now - began


def test_a_switch_that_has_stalled_does_not_slow_the_verdicts_on_its_links():
    cluster, controller, _ = started(KITE, [1, 2, 3, 4], [5], peers=True)
    cluster.network.switches[5].freeze()
    cluster.run(2.5)
    cluster.network.switches[5].thaw()
    cluster.run(3)
    assert time_to_name(cluster, controller, TO_THE_LEAF) < 1.2


def test_a_cut_that_widens_while_its_direction_cannot_be_seen_raises_its_event():
    cluster, controller = started(KITE)
    cluster.network.cut(SIDE.arcs[0])
    cluster.run(1)
    cluster.network.switches[2].power(False)
    cluster.run(1)
    cluster.network.cut(SIDE)
    cluster.network.switches[2].power(True)
    cluster.run(3)
    assert len(events(controller, "link_failure_widened")) == 1


def test_a_queue_on_the_arc_that_works_does_not_widen_a_cut():
    cluster, controller = started(KITE)
    cluster.network.cut(SIDE.arcs[0])
    cluster.run(1)
    cluster.network.impair(SIDE.arcs[1], Queue(2e6, burst=0.35))
    cluster.run(10)
    assert events(controller, "link_failure_widened") == []


@pytest.mark.parametrize("arc", SIDE.arcs)
def test_a_cut_of_a_link_that_stops_source_routed_probes_is_seen_to_narrow(arc):
    cluster, controller = started(KITE, options=Options(exhaustive=True))
    cluster.network.impair(SIDE, PriorityTag(), CUT)
    cluster.run(1)
    cluster.network.remove_fault(arc, CUT)
    cluster.run(1)
    assert entry(controller, SIDE)["direction"] == "src_to_dst"


def test_a_link_that_stops_source_routed_probes_recovers_from_a_cut():
    cluster, controller = started(KITE, options=Options(exhaustive=True))
    cluster.network.impair(SIDE, PriorityTag(), CUT)
    cluster.run(1)
    cluster.network.remove_fault(SIDE, CUT)
    cluster.run(1)
    assert entry(controller, SIDE)["state"] == "healthy"


def test_the_wait_on_a_busy_port_is_not_repeated_after_the_grace():
    cluster, controller, _ = started(KITE, [1, 2, 3, 4], [5])
    cluster.network.set_traffic(TO_THE_LEAF, 10e6)
    assert time_to_name(cluster, controller, TO_THE_LEAF.arcs[0]) < 2.5


def test_a_slow_link_that_is_looped_back_is_named_quickly():
    cluster, controller = started(KITE)
    cluster.network.impair(SIDE, Delay(0.022))
    cluster.run(5)
    cluster.network.add_fault(SIDE, LoopedBack())
    cluster.run(0.7)
    assert blamed(controller) == [SIDE]


def test_a_replan_while_losses_are_counted_is_no_internal_error():
    cluster, controller = started(KITE)
    cluster.network.unplug(SIDE)
    for pause in (0.1, 0.2, 0.4, 0.8):
        cluster.network.impair(TO_THE_LEAF, RandomLoss(0.1))
        cluster.run(pause)
        controller.call(controller.api.remove_link(SIDE.src))
        cluster.run(pause)
        controller.call(controller.api.forget_topology())
    assert controller.faults == []


def test_a_switch_that_is_stalled_does_not_hold_up_the_check_of_other_links():
    cluster, controller = started(KITE)
    cluster.network.switches[5].freeze()
    cluster.run(2)
    assert entry(controller, SIDE)["state"] == "healthy"
    assert "has not finished" not in entry(controller, TO_THE_LEAF)["reason"]
