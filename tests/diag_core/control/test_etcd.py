"""Controllers that act as one through a simulated etcd: what they share, and how they start."""

import json

import pytest

from diag_core.control.coordination.etcd import plan_store
from diag_core.control.etcd_requests import Delete, Put, Transaction
from diag_core.control.planning.coordinator import Unavailable
from diag_core.plan import Options
from diag_core.topology import Topology
from tests.diag_core.control.etcd_rig import (
    DOMAINS,
    PAPER,
    SPARE,
    await_one_plan,
    document,
    marked,
    restart,
    trio,
    without,
)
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
from tests.networks import network
from tests.simulation.cluster import Cluster
from tests.simulation.etcd import MEMBERS


def warned(controller, text):
    return any(text in each for each in controller.api.status()["warnings"])


def test_cables_are_discovered_across_domains_with_no_secret_and_planned_once():
    cluster, *all_ = trio(discovers=True)
    await_one_plan(cluster, PAPER.links)
    assert [len(events(each, "plan_changed")) for each in all_] == [1, 1, 1]


@pytest.mark.parametrize("discovers", [False, True])
def test_a_removed_link_reaches_all_within_two_seconds(discovers):
    cluster, *all_ = trio(discovers=discovers)
    cluster.network.cut(SPARE[0])
    cluster.run(1)
    all_[2].spawn(all_[2].api.remove_link(SPARE[0].src))
    cluster.run(2)
    assert all(SPARE[0] not in each.api.plan().topology.links for each in all_)
    cluster.run(10)
    await_one_plan(cluster, without(SPARE[0]))
    assert [len(events(each, "link_removed")) for each in all_] == [1, 1, 1]


def test_maintenance_and_names_reach_all_and_end_on_all():
    cluster, first, second, third = trio()
    first.spawn(first.api.set_maintenance(SPARE[0].src, True, 5, "new optics"))
    second.spawn(second.api.set_maintenance(SPARE[1].src, True))
    third.spawn(third.api.set_name(1, "core"))
    cluster.run(0.5)
    for each in (first, second, third):
        assert marked(each) == set(SPARE)
        found = entry(each, SPARE[0])
        assert (found["maintenance_note"], found["src_name"]) == ("new optics", "core")
    third.call(third.api.set_maintenance(SPARE[1].src, False))
    third.call(third.api.set_maintenance(SPARE[1].src, False))
    cluster.run(5)
    for each in (first, second, third):
        assert (marked(each), len(events(each, "maintenance_ended"))) == (set(), 2)
    cluster.run(6)
    assert [key for key in cluster.etcd.keys if "operator" in key] == ["shared/operator/names/1"]


def test_maintenance_ends_when_its_link_leaves_the_topology():
    cluster, first, second, third = trio()
    first.call(first.api.set_maintenance(SPARE[0].src, True))
    second.call(second.api.remove_link(SPARE[0].src))
    third.call(third.api.forget_topology())
    await_one_plan(cluster, PAPER.links)
    assert [marked(each) for each in cluster.controllers] == [set()] * 3


@pytest.mark.parametrize("seed", range(3))
def test_two_changes_at_once_are_both_kept(seed):
    cluster, *all_ = trio(seed=seed)
    tasks = [c.spawn(c.api.remove_link(link.src)) for c, link in zip(all_, SPARE, strict=False)]
    await_one_plan(cluster, without(*SPARE))
    assert all(task.result for task in tasks)


def test_without_etcd_diagnosis_goes_on_and_changes_are_refused():
    cluster, first, second, third = trio()
    cluster.etcd.stop()
    third.crash()
    restart(second)
    cluster.network.cut(link := between(PAPER, 4, 7))
    cluster.run(3)
    for each in (first, second):
        assert blamed(each) == [link]
        assert warned(each, "etcd is unreachable (http://etcd-")
        assert "switches_without_controller" not in each.api.status()
    api = first.api
    for change in (
        api.set_maintenance(link.src, True),
        api.set_name(1, "core"),
        api.remove_link(link.src),
        api.put_topology(document(without(link))),
        api.forget_topology(),
    ):
        with pytest.raises(Unavailable, match="nothing was changed, since etcd is unreachable"):
            first.call(change)
    cluster.etcd.resume()
    cluster.run(3)
    assert (first.api.status()["warnings"], marked(first)) == ([], set())
    assert api.plan().topology.links == PAPER.links


def test_a_first_start_with_a_file_does_not_wait_for_etcd():
    cluster = Cluster(PAPER)
    cluster.etcd.cut_off |= set(MEMBERS)
    all_ = [cluster.add(domain, etcd=MEMBERS) for domain in DOMAINS]
    assert cluster.run_until(lambda: all(map(is_healthy, all_)), 3)


@pytest.mark.parametrize("is_noticed", [True, False])
def test_a_controller_catches_up_after_a_compaction(is_noticed):
    cluster, first, _, away = trio()
    if is_noticed:
        away.is_isolated = True
    else:
        cluster.etcd.drop_watches()
    first.call(first.api.set_maintenance(SPARE[0].src, True))
    first.call(first.api.set_maintenance(SPARE[1].src, True))
    cluster.run(8 if is_noticed else 0)
    cluster.etcd.compact()
    assert marked(away) == set()
    away.is_isolated = False
    assert cluster.run_until(lambda: marked(away) == set(SPARE), 25, 0.5)


def test_an_etcd_that_has_lost_its_data_is_filled_again():
    cluster, first, *_ = trio(discovers=True)
    first.call(first.api.set_maintenance(SPARE[0].src, True))
    cluster.etcd.wipe()
    assert cluster.run_until(lambda: "shared/plan" in cluster.etcd.keys, 5, 0.001)
    assert "shared/cabling/7" in cluster.etcd.keys  # or a newcomer would plan what little it sees
    cluster.run(5)
    newcomer = cluster.add([1], discovers=True, etcd=MEMBERS)
    await_one_plan(cluster, PAPER.links)
    assert marked(newcomer) == {SPARE[0]}
    assert len(events(first, "plan_changed")) == 1


def test_controllers_that_move_from_peers_to_etcd_bring_their_plan_and_maintenance():
    cluster, *all_ = started(PAPER, *DOMAINS[:2], DOMAINS[2], peers=True, discovers=True)
    for each, link in zip(all_, SPARE, strict=False):
        each.call(each.api.set_maintenance(link.src, True))
    for each in all_:
        restart(each, peers=(), etcd=MEMBERS)
        cluster.run(3)
    await_one_plan(cluster, PAPER.links)
    for each in all_:
        assert (marked(each), blamed(each)) == (set(SPARE), [])
        assert len(events(each, "plan_changed")) == 1


def test_a_duplicate_id_is_refused_by_name_and_a_restart_is_not():
    cluster, first, second, _ = trio()
    restart(second)
    cluster.run(0.2)
    assert second.api.status()["errors"] == [] and not warned(second, "etcd")

    twin = cluster.add([1], discovers=True, etcd=MEMBERS)
    restart(twin, controller_id=2)
    cluster.run(10)
    [error] = twin.api.status()["errors"]
    assert "controller_id 2 is already in use by the controller at http://controller-2" in error
    assert twin.api.status()["plan_id"] is None
    with pytest.raises(Unavailable, match="controller_id 2"):
        twin.call(twin.api.forget_topology())
    assert [each["domain"] for each in first.api.status()["controllers"]] == DOMAINS

    second.crash()
    assert cluster.run_until(lambda: twin.api.status()["plan_id"], 10, 0.1)
    assert twin.api.status()["errors"] == []


def test_the_status_lists_every_controller_and_the_switches_that_have_none():
    cluster, first, second, third = trio()
    status = first.api.status()
    assert [(c["controller_id"], c["same_plan"]) for c in status["controllers"]] == [
        (number, True) for number in (1, 2, 3)
    ]
    assert status["switches_without_controller"] == []
    third.call(third.node.leave())
    third.crash()
    restart(first)
    cluster.run(2)
    status = first.api.status()
    assert status["switches_without_controller"] == [4, 7]
    assert (status["controllers"][2]["reachable"], status["controllers"][2]["domain"]) == (
        False,
        [4, 7],
    )

    second.switches += third.switches
    restart(second)
    cluster.run(3)
    first.call(first.api.remove_link(SPARE[0].src))
    cluster.run(1)
    assert [each["controller_id"] for each in first.api.status()["controllers"]] == [1, 2]


def test_discovery_keeps_the_plan_that_a_dead_controllers_switches_hold():
    cluster, first, _, third = trio(discovers=True)
    cluster.network.unplug(SPARE[0])
    first.call(first.api.remove_link(SPARE[0].src))
    third.crash()
    cluster.run(8)
    cluster.network.heal(SPARE[0])
    cluster.run(10)
    assert warned(first, "switch 4 has no controller, and controller 3 is gone")
    third.start()
    await_one_plan(cluster, PAPER.links)


@pytest.mark.parametrize("is_watch_dead", [False, True])
def test_a_foreign_switch_that_restarts_is_not_taken_for_a_cut(is_watch_dead):
    cluster, first, _ = started(KITE, [1, 2, 3], [4, 5], etcd=True)
    cluster.run(2)
    if is_watch_dead:
        cluster.etcd.drop_watches()
    cluster.network.switches[5].power(False)
    cluster.run(4)
    assert (blamed(first), entry(first, TO_THE_LEAF)["state"]) == ([], "unknown")


def test_a_restart_does_not_undo_a_change_but_an_edited_file_does():
    cluster, first, second, third = trio()
    first.call(first.api.remove_link(SPARE[0].src))
    restart(second)
    cluster.add([1], etcd=MEMBERS)
    cluster.run(5)
    await_one_plan(cluster, without(SPARE[0]))

    cluster.etcd.stop()
    third.topology_file = document(without(SPARE[1]))
    restart(third)
    cluster.run(10)
    restart(third)
    assert list(third.api.plan().topology.links) == without(SPARE[0])
    cluster.etcd.resume()
    await_one_plan(cluster, without(SPARE[1]))
    restart(first)
    cluster.run(5)
    await_one_plan(cluster, without(SPARE[1]))
    assert warned(first, "give another plan than the shared one")
    assert not warned(third, "another plan")


def test_a_newcomers_file_ends_discovery():
    cluster, first, *_ = trio(discovers=True)
    cluster.add([1], etcd=MEMBERS)
    assert cluster.run_until(lambda: first.api.status()["topology_source"] == "file", 5)


def test_an_edited_option_reaches_all_and_the_others_say_that_theirs_is_not_in_effect():
    cluster, first, second, _ = trio(discovers=True)
    restart(first, options=Options(mode="asymmetric"))
    assert cluster.run_until(lambda: second.api.plan().options.mode == "asymmetric", 5)
    assert warned(second, "the setting mode is not in effect: the shared plan has asymmetric")


def test_a_plan_in_many_pieces_is_shared_and_its_pieces_go_with_it(monkeypatch):
    monkeypatch.setattr(plan_store, "PIECE_BYTES", 64)
    cluster, first, *_ = trio()
    first.call(first.api.remove_link(SPARE[0].src))
    await_one_plan(cluster, without(SPARE[0]))
    pieces = [key.split("/")[1] for key in cluster.etcd.keys if key.startswith("plans/")]
    assert len(pieces) > 3 and len(set(pieces)) == 1


def test_the_cabling_of_more_switches_than_one_transaction_takes_is_shared():
    ring = network((n, n % 140 + 1) for n in range(1, 141))
    cluster = Cluster(ring)
    cluster.etcd.stop()
    cluster.add(discovers=True, etcd=MEMBERS, monitor_interval=0)
    cluster.run(3)
    cluster.etcd.resume()
    cluster.run(3)
    assert sum(key.startswith("shared/cabling/") for key in cluster.etcd.keys) == 140


@pytest.mark.parametrize(
    ("value", "complaint"),
    [
        (b'{"version": 2}', "has version 2, and this release reads 1: upgrade ringdiag"),
        (b"\xff", "is damaged"),
        (b"[1]", "is damaged"),
        (b'{"version": 1, "current": 7, "rows": [[1]], "value": {"until": "x"}}', "is damaged"),
    ],
)
def test_a_value_that_cannot_be_read_is_named_and_left_alone(value, complaint):
    cluster, first, second, _ = trio(discovers=True)
    keys = ["plan", "secret", "cabling/1", "reports/9", "seen/9", "operator/maintenance/1"]
    keys = [f"shared/{key}" for key in keys]
    cluster.etcd.perform(Transaction([Put(key, value) for key in keys]))
    restart(second)
    cluster.run(5)
    for each in (first, second):
        errors = each.api.status()["errors"]
        assert sorted(error.split()[2] for error in errors) == sorted(
            f"/ringdiag/{k}" for k in keys
        )
        assert all(complaint in error for error in errors)
        assert is_healthy(each) and not each.faults
    with pytest.raises(Unavailable, match=complaint):
        first.call(first.api.remove_link(SPARE[0].src))
    assert {cluster.etcd.keys[key].value for key in keys} == {value}

    cluster.etcd.perform(Transaction([Delete(key) for key in keys]))
    cluster.run(2)
    first.call(first.api.put_topology(document(without(SPARE[0]))))
    await_one_plan(cluster, without(SPARE[0]))
    assert first.api.status()["errors"] == []


def test_a_plan_whose_piece_is_gone_is_an_error_that_a_new_topology_cures():
    cluster, *_ = trio()
    cluster.etcd.perform(Transaction([Delete("plans/", "plans0")]))
    newcomer = cluster.add([1], discovers=True, etcd=MEMBERS)
    cluster.run(10)
    [error] = newcomer.api.status()["errors"]
    assert "lacks its piece" in error
    newcomer.call(newcomer.api.put_topology(document(PAPER.links)))
    await_one_plan(cluster, PAPER.links)


def test_every_value_has_a_version_and_names_in_a_topology_are_shared():
    cluster, first, second, _ = trio()
    switches = [each._replace(name=f"n{each.dpid}") for each in PAPER.switches]
    named = Topology.build(PAPER.links, switches)
    first.call(first.api.put_topology(json.dumps(named.to_json()).encode()))
    first.call(first.api.set_name(1, "core"))
    cluster.run(1)
    assert [each.name for each in second.api.topology().switches][:2] == ["core", "n2"]
    small = [each for key, each in cluster.etcd.keys.items() if not key.startswith("plans/")]
    assert {json.loads(each.value)["version"] for each in small} == {1}
