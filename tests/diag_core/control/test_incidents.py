"""What the metrics keep for the alerts: brief failures, and switches that have lost us."""

import pytest

from tests.diag_core.control.rig import KITE, TO_THE_LEAF, started


def listed(controller, kind):
    return controller.api.link_summary(10)[kind]


def test_a_brief_failure_and_its_suspect_are_remembered_for_a_minute():
    cluster, ours = started(KITE)
    cluster.network.cut(TO_THE_LEAF)
    cluster.run(2)
    cluster.network.heal(TO_THE_LEAF)
    cluster.run(55)
    [link] = listed(ours, "recent_failures")
    assert (link["dst"], link["state"]) == (TO_THE_LEAF.dst.to_json(), "healthy")
    assert listed(ours, "recent_suspects") == [{"dpid": 5, "maintenance": False}]
    cluster.run(6)
    assert listed(ours, "recent_failures") == listed(ours, "recent_suspects") == []


@pytest.mark.parametrize("is_taken_over", [False, True])
def test_a_switch_that_does_not_return_after_a_restart_is_missed(is_taken_over):
    cluster, ours, other = started(KITE, [1, 2, 3], [4, 5], peers=True, monitor_interval=0)
    ours.call(ours.node.save())
    lost = ours.switches.pop()
    other.switches += [lost] * is_taken_over
    for each in (ours, other):
        each.crash()
        each.start()
    cluster.run(9)
    assert listed(ours, "disconnected") == []
    cluster.run(2)
    assert [each["dpid"] for each in listed(ours, "disconnected")] == [3] * (not is_taken_over)
    warning = "switch 3 has lost its connection to this controller"
    assert ours.api.status()["warnings"] == [warning] * (not is_taken_over)
