"""When a silent switch of another controller gets its link blamed, and when it does not."""

import pytest

from diag_core.formats import link_from_json
from tests.diag_core.control.rig import (
    KITE,
    TO_THE_LEAF,
    between,
    blamed,
    entry,
    is_healthy,
    localize,
    started,
)

REST = [2, 3, 4, 5]


def leaf(cluster):
    return cluster.network.switches[5]


@pytest.mark.parametrize("interval", [0.1, 0])
def test_a_request_does_not_cut_the_grace_short(interval):
    cluster, ours, owner = started(KITE, [1], REST, restart_grace=60, monitor_interval=interval)
    assert localize(ours)["status"] == "healthy"
    leaf(cluster).power(False)
    for query in ({"first_only": True}, {}, {"strategy": "binary"}):
        answer = localize(ours, **query)
        assert (answer["status"], answer["failed_links"]) == ("inconclusive", [])
        assert "`restart_grace` gives it 60 s" in answer["reason"]
    assert ours.call(ours.api.measure(30, None))["status"] == "inconclusive"
    cluster.run(20)
    leaf(cluster).power(True)
    cluster.run(5)
    assert localize(ours)["status"] == "healthy"
    assert blamed(ours) == blamed(owner) == []


@pytest.mark.parametrize("grace", [0, 0.5, 7])
def test_the_link_to_a_silent_leaf_is_blamed_just_after_the_grace(grace):
    cluster, ours, _ = started(KITE, [1], REST, restart_grace=grace)
    cluster.network.cut(TO_THE_LEAF)
    cluster.run(grace)
    assert blamed(ours) == []
    cluster.run(0.5)
    assert blamed(ours) == [TO_THE_LEAF]


def test_a_request_waits_for_a_short_grace():
    cluster, ours, _ = started(KITE, [1], REST, monitor_interval=0)
    localize(ours)
    cluster.network.cut(TO_THE_LEAF)
    answer = localize(ours)
    assert list(map(link_from_json, answer["failed_links"])) == [TO_THE_LEAF]
    assert answer["elapsed_ms"] > 500


def test_two_restarts_are_not_one_long_silence():
    cluster, ours, _ = started(KITE, [1], REST, restart_grace=5)
    for _ in range(2):
        leaf(cluster).power(False)
        cluster.run(2)
        leaf(cluster).power(True)
        cluster.run(4)
    assert blamed(ours) == []


def test_a_stall_does_not_use_up_the_grace():
    cluster, ours, _ = started(KITE, [1], REST, restart_grace=5)
    leaf(cluster).power(False)
    cluster.run(1)
    ours.freeze()
    cluster.run(10)
    ours.thaw()
    cluster.run(2)
    assert blamed(ours) == []


def test_a_cut_beside_a_switch_that_still_forwards_needs_no_grace():
    cluster, ours, _ = started(KITE, [1], REST, restart_grace=60)
    cluster.network.cut(between(KITE, 2, 3))
    cluster.run(0.5)
    assert blamed(ours) == [between(KITE, 2, 3)]


def test_a_leaf_link_that_is_cut_during_our_restart_is_named():
    cluster, ours, _ = started(KITE, [1], REST)
    ours.crash()
    cluster.network.cut(TO_THE_LEAF)
    ours.start()
    cluster.run(4)
    assert blamed(ours) == [TO_THE_LEAF]


def test_what_was_remembered_is_dropped_if_our_own_switch_has_lost_its_rules():
    cluster, ours, owner = started(KITE, [1], REST)
    for controller in (ours, owner):
        controller.crash()
    for switch in cluster.network.switches.values():
        switch.wipe()
    ours.start()
    cluster.run(10)
    assert (blamed(ours), ours.api.status()["status"]) == ([], "inconclusive")


def test_a_switch_that_never_forwarded_is_named_with_the_doubt_and_raises_no_alarm():
    _, ours = started(KITE, [1, 2, 3, 4], monitor_interval=0)
    (failure,) = localize(ours)["failed_links"]
    assert link_from_json(failure) == TO_THE_LEAF
    assert "switch 5 is outside this controller's domain and may never" in failure["reason"]
    assert (blamed(ours), entry(ours, TO_THE_LEAF)["state"]) == ([], "unknown")


def test_a_switch_that_left_us_is_doubted_until_it_has_forwarded_some_time_later():
    cluster, ours = started(KITE)
    ours.switches.remove(leaf(cluster))
    leaf(cluster).disconnect()
    cluster.run(2)
    cluster.network.cut(TO_THE_LEAF)
    cluster.run(10)
    assert "has left this controller's domain" in entry(ours, TO_THE_LEAF)["reason"]
    cluster.network.heal(TO_THE_LEAF)
    assert cluster.run_until(lambda: is_healthy(ours), 1)
    assert blamed(ours) == []
    cluster.network.cut(TO_THE_LEAF)
    cluster.run(1.5)
    assert blamed(ours) == [TO_THE_LEAF]


def test_a_switch_that_left_us_and_goes_on_forwarding_is_trusted_again():
    cluster, ours = started(KITE)
    ours.switches.remove(leaf(cluster))
    leaf(cluster).disconnect()
    cluster.run(6)
    cluster.network.cut(TO_THE_LEAF)
    cluster.run(1.5)
    assert blamed(ours) == [TO_THE_LEAF]


@pytest.mark.parametrize("owner_dies", [False, True])
def test_a_peers_word_outlasts_the_grace(owner_dies):
    cluster, ours, owner = started(KITE, [1], REST, peers=True)
    leaf(cluster).power(False)
    cluster.run(3)
    if owner_dies:
        owner.crash()
    cluster.run(20)
    assert "by the word of controller 2" in entry(ours, TO_THE_LEAF)["reason"]
    assert blamed(ours) == []


def test_a_peers_doubt_about_our_own_switch_hides_no_cut():
    cluster, ours, other = started(KITE, [1, 2, 3, 4, 5], [5, 1], peers=True)
    other.switches.remove(leaf(cluster))
    leaf(cluster).disconnect()
    cluster.run(3)
    cluster.network.cut(TO_THE_LEAF)
    cluster.run(0.5)
    assert blamed(ours) == [TO_THE_LEAF]
