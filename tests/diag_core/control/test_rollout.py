"""Changes of plan, above all beside a controller that has not made them."""

import json

import pytest

from diag_core.control.planning.rollout import PlannerFailed, Refused
from diag_core.plan import make_plan
from diag_core.rules.model import ALL_OURS, plan_key_of
from diag_core.topology import Topology
from tests.diag_core.control.rig import blamed, entry, events, is_healthy, localize, started
from tests.networks import paper
from tests.simulation.cluster import Cluster

PAPER = paper()
OURS, THEIRS = [1, 2, 5], [3, 4, 6, 7]
SPARE = PAPER.links[0], PAPER.links[5]
FIRST_KEY = make_plan(PAPER).key


def without(*links):
    return json.dumps(Topology.build(set(PAPER.links) - set(links)).to_json()).encode()


def plans_on(cluster, dpids):
    flows = [f for dpid in dpids for f in cluster.network.switches[dpid].table.select(ALL_OURS)]
    return {plan_key_of(flow.rule.cookie) for flow in flows} - {0}


def assert_undisturbed(cluster, other):
    cluster.run(30)
    assert (blamed(other), events(other, "link_unobserved", 3)) == ([], [])
    assert localize(other)["status"] == "healthy"


@pytest.mark.parametrize("peers", [False, True])
@pytest.mark.parametrize("restarts", [False, True])
def test_removing_links_in_turn_leaves_the_rules_that_another_controller_uses(peers, restarts):
    cluster, ours, other = started(PAPER, OURS, THEIRS, peers=peers)
    for link in SPARE:
        ours.call(ours.api.remove_link(link.src))
        if restarts:
            ours.crash()
            ours.start()
        cluster.run(5)
    assert_undisturbed(cluster, other)
    assert blamed(ours) == []

    other.call(other.api.put_topology(without(*SPARE)))
    assert cluster.run_until(lambda: len(plans_on(cluster, OURS + THEIRS)) == 1, 20, 0.5)
    assert is_healthy(ours) and is_healthy(other)


def test_forgetting_the_topology_leaves_the_rules_that_another_controller_uses():
    cluster = Cluster(PAPER)
    ours, other = cluster.add(OURS, discovers=True), cluster.add(THEIRS)
    ours.call(ours.api.put_topology(without()))
    cluster.run(3)
    other.events.clear()
    ours.call(ours.api.forget_topology())
    assert_undisturbed(cluster, other)
    assert len(ours.api.plan().topology.links) == 3  # those of its own domain


def test_a_controller_that_shares_our_switch_keeps_its_plan_while_it_uses_it():
    cluster, ours, other = started(PAPER, OURS + THEIRS, [1])
    ours.call(ours.api.remove_link(SPARE[0].src))
    assert_undisturbed(cluster, other)
    other.crash()
    assert cluster.run_until(lambda: FIRST_KEY not in plans_on(cluster, THEIRS), 130, 1)


def test_a_refused_change_removes_no_older_plans_rules():
    cluster, ours, other = started(PAPER, OURS, THEIRS)
    ours.call(ours.api.remove_link(SPARE[0].src))
    table = cluster.network.switches[2].table
    table.capacity = len(table) + 3
    with pytest.raises(Refused, match="switch 2 refused our rules"):
        ours.call(ours.api.remove_link(SPARE[1].src))
    assert_undisturbed(cluster, other)


def test_a_search_that_its_plan_outlives_starts_again_on_the_new_one():
    cluster, ours = started(PAPER, monitor_interval=0, min_timeout=1)
    cluster.network.cut(SPARE[0])
    change = ours.spawn(ours.api.put_topology(without(SPARE[0])))
    answer = localize(ours)
    assert (answer["status"], answer["plan_id"]) == ("healthy", change.result["plan_id"])
    assert blamed(ours) == []


def test_a_change_that_the_disk_refuses_says_so_and_is_written_later():
    cluster, ours = started(PAPER)
    ours.folder.is_full = True
    answer = ours.call(ours.api.put_topology(without(SPARE[0])))
    marked = ours.call(ours.api.set_maintenance(SPARE[1].src, True))
    for (warning,) in (answer["warnings"], marked["warnings"]):
        assert "not saved" in warning and "No space left" in warning
    cluster.run(5)
    ours.folder.is_full = False
    cluster.run(1.5)
    assert ours.api.status()["errors"] == []
    ours.crash()
    ours.start()
    assert ours.api.plan().plan_id == answer["plan_id"]
    assert entry(ours, SPARE[1])["maintenance"]


@pytest.mark.parametrize("discovers", [False, True])
def test_the_first_plan_is_tried_again_when_the_planner_dies(discovers):
    cluster = Cluster(PAPER)
    ours = cluster.add(discovers=discovers)
    ours.planner_deaths = 3
    assert cluster.run_until(lambda: ours.api.status()["errors"], 5)
    assert "planning failed: its process was killed" in ours.api.status()["reason"]
    assert cluster.run_until(lambda: is_healthy(ours), 15)
    assert ours.api.status()["errors"] == []


def test_a_request_whose_planner_dies_changes_nothing():
    _, ours = started(PAPER)
    ours.planner_deaths = 1
    with pytest.raises(PlannerFailed):
        ours.call(ours.api.remove_link(SPARE[0].src))
    assert ours.api.plan().topology == PAPER


def test_a_switch_that_keeps_reconnecting_is_named_and_blocks_no_first_plan():
    cluster = Cluster(PAPER)
    ours = cluster.add(discovers=True)
    for _ in range(8):
        cluster.run(1)
        cluster.network.switches[7].disconnect()
    status = ours.api.status()
    assert status["plan_id"]
    assert any("switch 7 keeps reconnecting" in warning for warning in status["warnings"])


def test_a_cable_whose_plan_is_refused_is_reported_and_can_be_deleted():
    cluster = Cluster(PAPER)
    cluster.network.unplug(SPARE[0])
    ours = cluster.add(discovers=True)
    assert cluster.run_until(lambda: is_healthy(ours), 10)
    table = cluster.network.switches[2].table
    table.capacity = len(table) + 3
    cluster.network.heal(SPARE[0])
    cluster.run(5)
    (error,) = ours.api.status()["errors"]
    assert error.startswith("the discovered topology is not in use: switch 2 refused")
    cluster.network.unplug(SPARE[0])
    ours.call(ours.api.remove_link(SPARE[0].src))
    cluster.run(3)
    assert ours.api.status()["errors"] == []
    assert is_healthy(ours)
