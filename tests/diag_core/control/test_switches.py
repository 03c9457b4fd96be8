"""Switches that connect late, or lack a feature."""

import pytest

from diag_core.control.switches.domain import Domain
from diag_core.rules.model import CONTROLLER, TABLE, Rule
from tests.diag_core.control.rig import (
    KITE,
    TO_THE_LEAF,
    blamed,
    events,
    is_healthy,
    localize,
    started,
)
from tests.simulation.cluster import Cluster


@pytest.mark.parametrize("discovers", [False, True])
@pytest.mark.parametrize("order", [(1, 2, 3, 4, 5), (5, 4, 3, 2, 1), (2, 5, 1, 4, 3)])
def test_switches_that_first_connect_far_apart_raise_no_alarm(order, discovers):
    cluster = Cluster(KITE)
    for switch in cluster.network.switches.values():
        switch.power(False)
    controller = cluster.add(None, discovers)
    for dpid in order:
        cluster.network.switches[dpid].power(True)
        cluster.run(2)
    assert cluster.run_until(lambda: is_healthy(controller), 10, 0.1)
    assert not events(controller, "switch_suspect") and not blamed(controller)


@pytest.mark.parametrize("is_at_first", [True, False])
def test_with_no_packet_out_to_the_table_a_cut_is_still_named(is_at_first):
    cluster = Cluster(KITE)
    controller = cluster.add()
    cluster.run(0 if is_at_first else 3)
    for switch in cluster.network.switches.values():
        switch.refused_ports = {TABLE}
    cluster.run(3)
    cluster.network.cut(TO_THE_LEAF)
    cluster.run(0.5 if is_at_first else 5)
    assert blamed(controller) == [TO_THE_LEAF] and not controller.api.status()["errors"]


@pytest.mark.parametrize("refused", [{1}, {1, 2, TABLE, CONTROLLER}])
def test_a_probe_that_the_switch_will_not_send_blames_no_link(refused):
    cluster, controller, _ = started(KITE, [5], [1, 2, 3, 4])
    cluster.network.switches[5].refused_ports = refused
    cluster.run(10)
    [error] = controller.api.status()["errors"]
    assert error.startswith("switch 5 refuses packet-outs")
    assert len(events(controller, "switch_error")) == 1
    assert localize(controller)["status"] == "inconclusive" and not blamed(controller)
    cluster.network.switches[5].refused_ports = set()
    assert cluster.run_until(lambda: is_healthy(controller), 3)


def test_a_rule_above_ours_is_named_and_not_worked_around():
    cluster = Cluster(KITE)
    cluster.network.switches[5].table.add(Rule(5, 7, 65535, (), ()), 0)
    controller = cluster.add()
    cluster.run(10)
    [error] = controller.api.status()["errors"]
    assert "another app's rule of priority 65535" in error and not blamed(controller)


def test_a_switch_whose_packet_ins_are_slow_passes_its_self_test():
    cluster = Cluster(KITE)
    slow = cluster.network.switches[5]
    hand_over = slow._hand_over
    slow._hand_over = lambda *packet: cluster.timeline.after(2.5, hand_over, *packet)
    controller = cluster.add()
    assert cluster.run_until(lambda: events(controller, "switch_error"), 5)
    assert cluster.run_until(lambda: controller.api.status()["ready"], 5, 0.1)


@pytest.mark.parametrize("trouble", ["silent", "refused"])
def test_a_switch_in_trouble_is_soon_tried_again_however_rare_the_checks(trouble, monkeypatch):
    """Among 5,000 switches, each is checked every 100 s."""
    monkeypatch.setattr(Domain, "check_interval", 100.0)
    cluster = Cluster(KITE)
    switch = cluster.network.switches[5]
    if trouble == "silent":
        switch._obey = lambda *_: None
    else:
        switch.refused_ports = {TABLE, CONTROLLER}
    controller = cluster.add()
    cluster.run(5)
    assert controller.api.status()["switches"][-1]["state"] == trouble
    vars(switch).pop("_obey", None)
    switch.refused_ports = set()
    assert cluster.run_until(lambda: controller.api.status()["ready"], 10, 0.1)
