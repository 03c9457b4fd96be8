"""A change of plan through a simulated etcd, and all that can befall it."""

import json
from itertools import count

import pytest

from diag_core.control.etcd_requests import Delete, Transaction, under
from diag_core.control.planning.rollout import Refused
from diag_core.plan import make_plan
from diag_core.rules.model import ALL_OURS, plan_key_of
from diag_core.topology import Topology
from tests.diag_core.control.etcd_rig import (
    PAPER,
    SPARE,
    await_one_plan,
    document,
    restart,
    trio,
    without,
)
from tests.diag_core.control.rig import (
    KITE,
    TO_THE_LEAF,
    between,
    blamed,
    events,
    is_healthy,
    localize,
    started,
)
from tests.networks import network
from tests.simulation.etcd import MEMBERS

SMALLER = without(SPARE[0])
OLD, NEW = make_plan(PAPER), make_plan(Topology.build(SMALLER))


def plans_on(cluster, dpid):
    flows = cluster.network.switches[dpid].table.select(ALL_OURS)
    return {plan_key_of(flow.rule.cookie) for flow in flows} - {0}


def remove(controller, link=SPARE[0]):
    return controller.spawn(controller.api.remove_link(link.src))


def record(cluster):
    return json.loads(cluster.etcd.keys["shared/plan"].value)


def test_no_controller_uses_a_plan_whose_rules_a_switch_lacks():
    cluster, first, _, slow = trio()
    slow.freeze()
    remove(first)
    cluster.run(2)
    assert first.api.plan().plan_id == OLD.plan_id and NEW.key in plans_on(cluster, 1)
    slow.thaw()
    for _ in range(1000):
        cluster.run(0.005)
        in_use = {each.api.plan().key for each in cluster.controllers}
        assert all(in_use <= plans_on(cluster, dpid) for dpid in PAPER.arcs_from)
    await_one_plan(cluster, SMALLER)
    assert not any(events(each, "link_unobserved", 4) for each in cluster.controllers)


def test_a_change_that_waits_says_for_whom():
    cluster, first, _, slow = trio()
    slow.switches[0].latency = 1.0
    remove(first)
    expected = "a change of plan waits for controller 3"
    assert cluster.run_until(lambda: expected in first.api.status()["warnings"], 10, 0.1)


def test_one_switch_without_room_refuses_the_plan_for_all():
    cluster, first, *_ = trio()
    table = cluster.network.switches[7].table
    table.capacity = len(table.select(ALL_OURS))
    with pytest.raises(Refused, match="controller 3: switch 7 refused our rules"):
        first.call(first.api.remove_link(SPARE[0].src))
    await_one_plan(cluster, PAPER.links)


def test_old_rules_stay_while_a_live_controller_has_yet_to_leave_them():
    """It sends no probe and its one switch has another controller, so only etcd tells of it."""
    cluster, first, *_ = trio()
    quiet = cluster.add([1], etcd=MEMBERS, monitor_interval=0)
    cluster.run(3)
    remove(first)
    cluster.run_until(
        lambda: "confirmed/4" in cluster.etcd.keys and record(cluster)["next"], 5, 0.001
    )
    quiet.folder.write = lambda *_: quiet.freeze()  # at the moment of the commit
    cluster.run_until(lambda: quiet.is_frozen, 5)
    cluster.run(3.5)
    assert record(cluster)["previous"] == OLD.plan_id
    assert all(OLD.key in plans_on(cluster, dpid) for dpid in PAPER.arcs_from)
    assert cluster.run_until(lambda: OLD.key not in plans_on(cluster, 7), 10, 0.1)


def test_nothing_is_retired_while_etcd_cannot_say_who_needs_it():
    cluster, first, *_ = trio()
    remove(first)
    cluster.run_until(lambda: first.api.plan().plan_id == NEW.plan_id, 5)
    cluster.run(0.5)
    cluster.etcd.stop()
    cluster.run(20)
    assert OLD.key in plans_on(cluster, 1)
    cluster.etcd.resume()
    await_one_plan(cluster, SMALLER)


def test_a_controller_that_has_lost_its_lease_goes_on_with_the_old_plan_and_then_follows():
    cluster, first, second, away = trio()
    away.is_isolated = True
    first.call(first.api.remove_link(SPARE[0].src))
    cluster.run(20)
    assert is_healthy(away) and away.api.plan().plan_id == OLD.plan_id
    for each in (first, second):
        answer = localize(each)
        assert (answer["status"], answer["failed_links"]) == ("inconclusive", [])
    cluster.network.cut(link := between(PAPER, 2, 3))
    cluster.run(1)
    assert blamed(away) == [link]
    cluster.network.heal(link)
    cluster.etcd.compact()
    away.is_isolated = False
    await_one_plan(cluster, SMALLER)


def retire_the_plan_of_a_stalled_controller():
    cluster, first, _, away = started(KITE, [1, 2, 3], [4, 5], [1], etcd=True)
    away.is_isolated = True
    away.freeze()
    first.call(first.api.remove_link(KITE.links[0].src))
    old_key = away.api.plan().key
    assert cluster.run_until(lambda: old_key not in plans_on(cluster, 3), 20, 0.1)
    return cluster, away


@pytest.mark.parametrize("restarts", [False, True])
def test_a_controller_whose_plan_was_retired_while_it_was_away_blames_nothing(restarts):
    cluster, away = retire_the_plan_of_a_stalled_controller()
    away.thaw()
    if restarts:
        restart(away)
    cluster.run(10)
    assert (blamed(away), localize(away)["failed_links"]) == ([], [])
    away.is_isolated = False
    await_one_plan(cluster, KITE.links[1:])


def test_a_controller_that_knows_of_a_newer_plan_but_cannot_get_it_blames_nothing():
    cluster, away = retire_the_plan_of_a_stalled_controller()
    for other in cluster.controllers[:2]:
        other.crash()
    cluster.etcd.perform(Transaction([Delete(*under("plans/"))]))
    cluster.run(7)
    away.is_isolated = False
    away.thaw()
    cluster.run(10)
    assert away.api.status()["errors"]
    assert (blamed(away), localize(away)["failed_links"]) == ([], [])


def test_the_switches_of_a_controller_that_is_back_but_behind_are_not_taken_for_cuts():
    cluster, first, away = started(KITE, [1, 2, 3], [4, 5], etcd=True)
    away.is_isolated = True
    first.call(first.api.remove_link(KITE.links[0].src))
    cluster.etcd.perform(Transaction([Delete(*under("plans/"))]))
    away.is_isolated = False
    cluster.run(5)
    [other] = first.call(first.api.peers())
    assert (other["reachable"], other["same_plan"]) == (True, False)
    assert localize(first)["failed_links"] == []


def test_a_leaf_in_a_dead_domain_is_still_watched():
    cluster, first, second = started(KITE, [1, 2, 3], [4, 5], etcd=True)
    cluster.etcd.stop()
    second.crash()
    cluster.run(10)
    cluster.network.cut(TO_THE_LEAF)
    cluster.run(1.5)
    assert blamed(first) == [TO_THE_LEAF]


def test_a_purged_controller_follows_but_stays_purged():
    cluster, first, _, third = trio()
    third.call(third.api.set_purged(True))
    first.call(first.api.remove_link(SPARE[0].src))
    cluster.run(3)
    assert (third.api.plan().plan_id, plans_on(cluster, 7)) == (NEW.plan_id, set())
    third.call(third.api.set_purged(False))
    await_one_plan(cluster, SMALLER)


def crash(cluster, victim, step):
    victim.crash()
    cluster.run(7 if step % 2 else 0)  # with its lease expired, or not
    victim.start()


def lose_lease(cluster, victim, _):
    cluster.etcd.expire(cluster.etcd.keys[f"ids/{victim.settings.controller_id}"].lease)


def partition(cluster, victim, _):
    victim.is_isolated = True
    cluster.run(7)
    victim.is_isolated = False


def lose_leader(cluster, *_):
    """The request is done, and its answer is lost."""
    cluster.etcd.answers_lost = 1.0
    cluster.run(1)
    cluster.etcd.resume()
    cluster.etcd.stop(MEMBERS[0])


@pytest.mark.parametrize(
    ("fault", "victim"),
    [(crash, 0), (crash, 1), (lose_lease, 0), (partition, 0), (partition, 1), (lose_leader, 0)],
)
def test_a_fault_at_each_step_of_a_rollout_ends_on_one_plan(fault, victim):
    """A step is a write to etcd. The first controller makes the change."""
    for step in count():
        cluster, first, _ = started(KITE, [1, 2, 3], [4, 5], etcd=True, monitor_interval=0.5)
        last = cluster.etcd.revision + step
        task = remove(first, KITE.links[0])
        if not cluster.run_until(lambda: cluster.etcd.revision >= last, 1.5, 0.0005):  # noqa: B023
            break
        fault(cluster, cluster.controllers[victim], step)
        cluster.run(6)
        assert task.is_done and not task.error
        is_made = task.result or first.api.plan().topology.links != KITE.links
        await_one_plan(cluster, KITE.links[1:] if is_made else KITE.links)
    assert step > 8


def traffic_of(count):
    """With one switch each: at rest, for a change of maintenance, and for a change of plan."""
    ring = network((n, n % 50 + 1) for n in range(1, 51))
    domains = [list(range(first, 51, count)) for first in range(1, count + 1)]
    cluster, first, *_ = started(ring, *domains, etcd=True, monitor_interval=0)
    found = []
    for work in (
        lambda: None,
        lambda: first.call(first.api.set_maintenance(ring.links[1].src, True)),
        lambda: first.call(first.api.put_topology(document(ring.links[1:]))),
    ):
        cluster.etcd.traffic.clear()
        end = cluster.now + 3
        work()
        cluster.run(end - cluster.now)
        found += [cluster.etcd.traffic[unit] for unit in ("messages", "bytes")]
    assert {len(each.api.plan().topology.links) for each in cluster.controllers} == {49}
    assert all(each["same_plan"] for each in first.api.status()["controllers"])
    return found


def test_traffic_grows_in_proportion_to_the_number_of_controllers():
    few, many = traffic_of(10), traffic_of(50)
    print("messages", few[::2], many[::2], "bytes", few[1::2], many[1::2])
    assert all(4 < large / small < 6 for small, large in zip(few, many, strict=True))
