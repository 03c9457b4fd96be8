import pytest

from diag_core.rules.model import Field, Rule
from tests.diag_core.control.rig import (
    KITE,
    TO_THE_LEAF,
    between,
    blamed,
    entry,
    events,
    is_healthy,
    localize,
    started,
)

SPARE = between(KITE, 2, 3)


def block(cluster, end, on=True):
    cluster.network.switches[end.dpid].block(end.port, on)


@pytest.mark.parametrize("ends", [SPARE[:1], SPARE[1:], SPARE])
def test_a_blocked_link_is_unknown_and_hides_no_cut(ends):
    cluster, controller = started(KITE)
    for end in ends:
        block(cluster, end)
    cluster.run(3)
    assert entry(controller, SPARE)["state"] == "unknown"
    assert "is blocked" in entry(controller, SPARE)["reason"]
    assert localize(controller)["status"] == "inconclusive"

    cluster.network.cut(TO_THE_LEAF)
    cluster.run(0.5)
    assert blamed(controller) == [TO_THE_LEAF]
    for strategy in ("binary", "parallel"):
        (failure,) = localize(controller, strategy=strategy)["failed_links"]
        assert failure["dst"]["dpid"] == 5

    cluster.network.heal(TO_THE_LEAF)
    for end in ends:
        block(cluster, end, False)
    assert cluster.run_until(lambda: is_healthy(controller), 1)


def test_a_cut_is_named_once_its_port_is_unblocked():
    cluster, controller = started(KITE)
    block(cluster, SPARE.src)
    cluster.network.cut(SPARE)
    cluster.run(5)
    assert not blamed(controller)
    block(cluster, SPARE.src, False)
    cluster.run(2.5)
    assert blamed(controller) == [SPARE]


@pytest.mark.parametrize("end", SPARE)
def test_a_block_that_ends_at_any_moment_of_the_search_is_no_cut(end):
    cluster, controller = started(KITE)
    for milliseconds in range(10, 160, 2):
        block(cluster, end)
        cluster.run(milliseconds / 1000)
        block(cluster, end, False)
        cluster.run(1)
        assert not blamed(controller), milliseconds
    assert is_healthy(controller)


def test_a_lasting_block_causes_no_further_searches():
    cluster, controller = started(KITE)
    block(cluster, SPARE.src)
    cluster.run(3)
    before = controller.api.status()["counters"]["searches"]
    cluster.run(20)
    assert controller.api.status()["counters"]["searches"] == before


def test_a_rule_that_outlives_the_block_by_a_moment_is_no_cut():
    cluster, controller = started(KITE)
    block(cluster, SPARE.src)
    cluster.network.cut(SPARE)
    cluster.run(3)
    block(cluster, SPARE.src, False)
    cluster.network.switches[SPARE.src.dpid].set_port(SPARE.src.port, True)
    cluster.run(0.3)
    cluster.network.heal(SPARE)
    cluster.run(2)
    assert is_healthy(controller) and not blamed(controller)


def test_the_switch_behind_our_blocked_port_is_not_suspect():
    cluster, controller, _ = started(KITE, [1, 2, 3, 4], [5])
    block(cluster, TO_THE_LEAF.src)
    cluster.run(10)
    assert not blamed(controller) and not events(controller, "switch_suspect")


@pytest.mark.parametrize("end", SPARE)
def test_a_blocked_port_that_still_counts_frames_delays_no_verdict(end):
    cluster, controller = started(KITE)
    block(cluster, end)
    drop = Rule(end.dpid, 0, 65534, (Field("in_port", end.port),), ())
    cluster.network.switches[end.dpid].table.add(drop, cluster.now)
    cluster.run(5)
    cluster.network.cut(TO_THE_LEAF)
    cluster.run(0.5)
    assert blamed(controller) == [TO_THE_LEAF]


def test_a_peer_tells_of_its_blocked_port():
    cluster, one, other = started(KITE, [1], [2, 3, 4, 5], peers=True, monitor_interval=0)
    block(cluster, SPARE.src)
    cluster.run(3)
    answer = localize(one)
    assert answer["status"] == "inconclusive" and "is blocked" in answer["reason"]
    assert not blamed(one) and not blamed(other)
