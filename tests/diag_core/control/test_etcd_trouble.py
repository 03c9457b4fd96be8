"""An etcd that is full, and a controller whose clock is wrong."""

import pytest

from diag_core.control.planning.coordinator import Unavailable
from tests.diag_core.control.etcd_rig import (
    PAPER,
    SPARE,
    await_one_plan,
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


def warnings(controller):
    return controller.api.status()["warnings"]


def test_a_full_etcd_is_named_unasked_and_refuses_changes_at_once():
    cluster, first, second, third = trio()
    first.call(first.api.set_maintenance(SPARE[1].src, True))
    cluster.etcd.is_full = True
    restart(third)
    cluster.run(4)
    for each in (first, second, third):
        [warning] = warnings(each)
        assert warning.startswith("etcd is full") and "etcdctl alarm disarm" in warning
        for change in (each.api.set_name(1, "core"), each.api.remove_link(SPARE[0].src)):
            asked_at = cluster.now
            with pytest.raises(Unavailable, match="nothing was changed, since etcd is full"):
                each.call(change)
            assert cluster.now - asked_at < 0.1
    second.call(second.api.set_maintenance(SPARE[1].src, False))  # that needs no space
    cluster.etcd.traffic.clear()
    cluster.network.cut(link := between(PAPER, 4, 7))
    cluster.run(10)
    assert cluster.etcd.traffic["messages"] < 400
    assert (blamed(first), marked(first)) == ([link], set())
    assert [each["reachable"] for each in first.api.status()["controllers"]] == [True, True, False]

    cluster.network.heal(link)
    cluster.etcd.is_full = False
    first.call(first.api.set_name(1, "core"))
    cluster.run(3)
    assert all(is_healthy(each) and not warnings(each) for each in (first, second, third))


def test_a_change_that_fills_etcd_is_refused_at_once_and_can_be_made_later():
    cluster, first, *_ = trio()
    for change in (first.api.remove_link(SPARE[0].src), first.api.set_name(1, "core")):
        cluster.etcd.is_full, asked_at = True, cluster.now
        with pytest.raises(Unavailable, match=r"nothing was changed.* etcd is full"):
            first.call(change)
        assert cluster.now - asked_at < 1
        cluster.etcd.is_full = False
        cluster.run(2)
    first.call(first.api.remove_link(SPARE[0].src))
    await_one_plan(cluster, without(SPARE[0]))


@pytest.mark.parametrize("restarted", [None, 0, 1])
def test_a_switch_that_restarts_while_etcd_is_full_is_not_taken_for_a_cut(restarted):
    cluster, first, owner = started(KITE, [1, 2, 3], [4, 5], etcd=True)
    cluster.run(2)
    cluster.etcd.is_full = True
    if restarted is not None:
        restart(cluster.controllers[restarted])
        cluster.run(8)
    cluster.network.switches[5].power(False)
    cluster.run(8)
    assert "etcd is full" in entry(first, TO_THE_LEAF)["reason"]
    assert not any(each["reachable"] for each in first.api.status()["controllers"][1:])
    cluster.etcd.is_full = False
    owner.freeze()  # so that the other learns of the space first
    cluster.run(3)
    owner.thaw()
    cluster.run(5)
    assert (blamed(first), entry(first, TO_THE_LEAF)["state"]) == ([], "unknown")


@pytest.mark.parametrize("since_full", [0, 4])
def test_a_switch_that_stalls_is_not_blamed_while_its_owner_cannot_be_asked(since_full):
    cluster, first, _ = started(KITE, [1, 2, 3], [4, 5], etcd=True)
    cluster.run(2)
    cluster.etcd.is_full = True
    cluster.run(since_full)
    cluster.network.switches[5].freeze()
    cluster.run(8)
    assert (blamed(first), entry(first, TO_THE_LEAF)["state"]) == ([], "unknown")


@pytest.mark.parametrize("error", [3600, -3600, 1.5])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_wrong_clock_moves_the_end_of_nobodys_maintenance(error, restarts):
    cluster, *all_ = trio()
    first, _, wrong = all_
    first.call(first.api.set_maintenance(SPARE[0].src, True, 10))
    cluster.run(0.5)
    wrong.clock_error = error
    if restarts:
        restart(wrong)
    cluster.run(0.5)
    wrong.call(wrong.api.set_maintenance(SPARE[1].src, True, 10))
    cluster.run(7)
    assert [marked(each) for each in all_] == [set(SPARE)] * 3
    assert any("clock is 3600 s" in each for each in warnings(wrong)) == (abs(error) > 2)
    cluster.run(12)
    for each in all_:
        assert [e["reason"] for e in events(each, "maintenance_ended")] == ["its time ran out"] * 2
    assert not any("operator" in key for key in cluster.etcd.keys)
