"""What the monitor sends, when it searches, and for how long it trusts what it has seen."""

from collections import Counter

import pytest

from diag_core.control.messages import Overloaded
from diag_core.control.probing import monitor
from diag_core.link_faults import Delay, Queue, RandomLoss
from diag_core.rules.model import ALL_OURS, Kind
from mininet_topos.networks import abilene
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
from tests.networks import network
from tests.simulation.cluster import Cluster

SIDE = between(KITE, 2, 3)
RING = network([(n, n % 24 + 1) for n in range(1, 25)])


def counters(controller):
    return controller.api.status()["counters"]


def searches(controller):
    return sum(counters(controller)["searches"].values())


def time_to_name(cluster, controller, link, limit=3):
    began = cluster.now
    cluster.network.cut(link)
    assert cluster.run_until(lambda: link in blamed(controller, began), limit, 0.002)
    return cluster.now - began


def packet_ins(cluster, seconds):
    """How many each switch sends in that time."""
    found = Counter()
    for switch in cluster.network.switches.values():

        def count(*given, dpid=switch.dpid, onward=switch.packet_in):
            found[dpid] += 1
            onward(*given)

        switch.packet_in = count
    cluster.run(seconds)
    return +found


def lose_packet_ins(cluster, dpid, count):
    """The next few of a switch's that came in over a link."""
    switch, left = cluster.network.switches[dpid], [count]

    def offer(port, *rest, onward=switch.packet_in):
        left[0] -= port < 100
        if left[0] < 0 or port >= 100:
            onward(port, *rest)

    switch.packet_in = offer


@pytest.mark.parametrize(
    ("topology", "domains", "settings", "most"),
    [
        (KITE, [], {}, 20),
        (RING, [], {}, 40),
        (RING, [], {"monitor_probes": 2}, 20),
        (RING, [], {"monitor_probes": 8, "monitor_interval": 0.2}, 40),
        (RING, [[1], range(2, 25)], {}, 20),
        (network([(n, n + 1) for n in range(1, 20, 2)]), [], {"monitor_probes": 2}, 20),
    ],
)
def test_a_calm_network_costs_what_the_settings_say_and_no_search(
    topology, domains, settings, most
):
    cluster, ours, *_ = started(topology, *domains, **settings)
    before, searched = counters(ours)["probes_sent"], searches(ours)
    cluster.run(5)
    assert 0.9 * most <= (counters(ours)["probes_sent"] - before) / 5 <= most
    assert searches(ours) == searched and is_healthy(ours)


@pytest.mark.parametrize("domain", [None, [1]])
def test_surveys_fit_within_20_packet_ins_a_second_from_each_switch(domain):
    cluster = Cluster(topology := abilene())
    cluster.network.distance = dict.fromkeys(topology.link_at, 0.005)
    installer = cluster.add()
    cluster.run(2.5)
    installer.crash()
    ours = cluster.add(domain)
    assert cluster.run_until(lambda: is_healthy(ours), 5, 0.1)
    cluster.run(1)
    found = packet_ins(cluster, 5)
    assert 12 * 5 < max(found.values()) <= 20 * 5 + 1 and found.total() <= 200 * 5


def test_a_lost_probe_is_followed_up_on_its_own_links_alone():
    cluster, ours = started(RING)
    assert 0.035 <= time_to_name(cluster, ours, RING.links[5]) < 0.1
    cluster.run(0.1)
    first, *_ = ours.api.last_search()["steps"]
    assert 12 <= first["count"] <= 26 and ours.api.status()["links"]["healthy"] == 23


def test_a_shorter_interval_shortens_the_silence_too():
    cluster, ours = started(KITE, monitor_interval=0.02, min_timeout=0.002)
    assert time_to_name(cluster, ours, SIDE) < 0.035


def test_a_known_failure_is_not_confirmed_again_and_its_repair_is_seen_at_once():
    cluster, ours = started(RING)
    known, new = RING.links[3], RING.links[15]
    time_to_name(cluster, ours, known)
    cluster.run(0.3)
    time_to_name(cluster, ours, new)
    cluster.run(0.1)
    answer = ours.api.last_search()
    assert len(answer["failed_links"]) == 2
    assert [step["kind"] for step in answer["steps"]] == ["search", "confirm"]
    assert answer["steps"][-1]["lost"] <= 4  # each way, and there and back from either end
    before = searches(ours)
    cluster.run(2)
    cluster.network.heal(known)
    cluster.run(0.15)
    assert (entry(ours, known)["state"], searches(ours)) == ("healthy", before + 1)
    assert entry(ours, new)["state"] == "failed"


def test_a_cut_is_named_beside_a_search_that_waits_for_a_busy_link():
    cluster, ours = started(RING)
    busy = RING.links[3]
    cluster.network.impair(busy, Queue(rate=2e6, limit=1, burst=0.9, every=30))
    cluster.run(0.1)
    assert time_to_name(cluster, ours, RING.links[17]) < 0.2
    cluster.run(2)
    assert (blamed(ours), entry(ours, busy)["state"]) == ([RING.links[17]], "healthy")
    assert entry(ours, RING.links[17])["state"] == "failed"


def test_a_cut_that_ends_during_its_search_does_not_stay_failed():
    cluster, ours, _ = started(KITE, [1], [2, 3, 4, 5], restart_grace=0)
    for pause in range(12):
        cluster.network.cut(SIDE)
        cluster.run(0.06 + 0.01 * pause)
        cluster.network.heal(SIDE)
        cluster.run(0.2)
        assert entry(ours, SIDE)["state"] == "healthy" or entry(ours, SIDE)["flapping"]


def test_a_port_that_goes_down_and_up_is_searched_at_once():
    cluster, ours = started(KITE, monitor_interval=5)
    cluster.network.unplug(SIDE)
    cluster.run(0.1)
    assert ours.api.last_search()["status"] == "failed"
    cluster.network.heal(SIDE)
    cluster.run(0.1)
    assert is_healthy(ours)


def test_a_search_that_finds_nothing_is_paid_for_by_a_slower_watch():
    cluster, ours = started(KITE, monitor_probes=2)
    cluster.network.impair(SIDE, Delay(0.007))
    cluster.run(0.3)
    before = counters(ours)["probes_sent"]
    cluster.run(2)
    assert counters(ours)["probes_sent"] - before == pytest.approx(2 * 16, abs=2)


def test_searches_that_keep_finding_nothing_take_at_most_half_of_the_time():
    cluster, ours, _ = started(KITE, [1], [2, 3, 4, 5])
    before = counters(ours)["search_seconds"]
    for _ in range(300):
        ours.node._probing.monitor.request_search()
        cluster.run(0.001)
    assert 0.1 < counters(ours)["search_seconds"] - before <= 0.18


def test_an_open_question_is_looked_at_ever_more_rarely():
    cluster, ours = started(KITE)
    cluster.network.switches[5].power(False)
    counts = []
    for seconds in (2, 6, 4):
        before = searches(ours)
        cluster.run(seconds)
        counts.append(searches(ours) - before)
    assert counts[0] >= 4 and counts[2] == 1 and ours.api.status()["suspect_switches"] == [5]


def test_the_link_to_a_foreign_leaf_is_blamed_when_the_grace_ends():
    cluster, ours, _ = started(KITE, [1], [2, 3, 4, 5], restart_grace=0.7)
    assert 0.8 < time_to_name(cluster, ours, TO_THE_LEAF) < 1.05


def test_a_link_is_released_when_its_hold_down_has_passed():
    cluster, ours = started(KITE)
    for _ in range(3):
        time_to_name(cluster, ours, SIDE)
        cluster.network.heal(SIDE)
        cluster.run(0.3)
    cluster.run(1.6)
    assert entry(ours, SIDE)["state"] == "failed"
    cluster.run(0.5)
    assert is_healthy(ours)


def test_a_failed_link_that_carries_a_few_probes_is_examined():
    cluster, ours = started(KITE)
    time_to_name(cluster, ours, SIDE)
    cluster.network.impair(SIDE, RandomLoss(0.6))
    assert cluster.run_until(lambda: entry(ours, SIDE)["state"] == "lossy", 5, 0.1)
    assert events(ours, "link_recovered") == []


def test_a_damaged_rule_is_mended_before_any_probe_is_shortened():
    cluster, ours = started(KITE)
    table = cluster.network.switches[4].table
    rule = next(flow.rule for flow in table.select(ALL_OURS) if flow.rule.kind == Kind.RING)
    table.add(rule._replace(actions=()), -9)
    assert cluster.run_until(lambda: events(ours, "rules_repaired"), 0.6)
    cluster.run(1)
    assert is_healthy(ours) and ours.api.status()["warnings"] == []


def test_probes_that_are_too_long_are_shortened_and_tried_again_later():
    cluster = Cluster(RING)
    cluster.network.patch_limit = 20
    ours = cluster.add(monitor_probes=2, monitor_interval=0.5)
    cluster.run(8)
    (warning,) = ours.api.status()["warnings"]
    assert warning.startswith("long probes do not come back although each link carries short ones")
    before = searches(ours)
    cluster.run(55)
    assert searches(ours) == before and is_healthy(ours) and ours.api.status()["warnings"]
    cluster.network.patch_limit = 100
    cluster.run(60)
    assert ours.api.status()["warnings"] == []


@pytest.mark.parametrize(("cause", "said"), [("", "its timers run late"), ("an app", "an app")])
def test_a_stall_does_not_prolong_healthy(cause, said):
    cluster, ours = started(KITE)
    ours.node.handle(Overloaded(cause, is_stuck=False))
    ours.freeze()
    cluster.run(1.05)
    assert is_healthy(ours)
    cluster.run(0.2)
    status = ours.api.status()
    assert (status["status"], status["reason"]) == (
        "inconclusive",
        f"the controller is overloaded: {said}",
    )
    ours.thaw()
    cluster.run(1)
    assert is_healthy(ours) and events(ours, "link_unobserved") == []


def test_links_whose_probes_stay_out_become_unknown_and_the_others_stay_healthy():
    cluster, ours = started(RING, min_timeout=2)
    cluster.network.cut(RING.links[3])
    cluster.run(1.6)
    assert ours.api.status()["links"]["unknown"] == 0
    cluster.run(0.7)
    assert 0 < ours.api.status()["links"]["unknown"] < 24
    assert ours.api.status()["reason"].endswith("the monitor has not finished a check lately")
    cluster.run(4)
    assert ours.api.status()["links"] == {"healthy": 23, "failed": 1, "lossy": 0, "unknown": 0}


def test_with_no_monitor_nothing_is_sent_and_healthy_lasts_a_minute_after_a_check():
    cluster, ours = started(KITE, monitor_interval=0)
    localize(ours, first_only=True)
    cluster.run(59.5)
    assert is_healthy(ours)
    cluster.run(1.5)
    status = ours.api.status()
    assert status["reason"] == "the monitor is off, and the last check was 61 s ago"
    assert (status["counters"]["probes_sent"], status["links"]["healthy"]) == (2, 5)


def test_an_internal_error_takes_healthy_away_and_the_search_is_tried_again(monkeypatch):
    cluster, ours = started(KITE)
    with monkeypatch.context() as patch:
        patch.setattr(monitor, "localize", lambda *_: 1 / 0)
        lose_packet_ins(cluster, 1, 1)
        cluster.run(0.2)
        status = ours.api.status()
        assert status["reason"].endswith("unknown: the monitor has met an internal error")
        assert "internal error in the monitor's search: ZeroDivisionError" in status["errors"][0]
        assert len(ours.faults) < 4
    cluster.run(1)
    assert is_healthy(ours) and ours.api.status()["errors"] == []


def test_a_new_plan_is_watched_at_once_and_the_old_one_no_longer():
    cluster, ours = started(KITE)
    cluster.network.cut(SIDE)
    ours.call(ours.api.remove_link(SIDE.src))
    cluster.run(0.5)
    assert is_healthy(ours) and ours.faults == []
    assert time_to_name(cluster, ours, TO_THE_LEAF) < 0.1


def test_the_watch_slows_down_for_switches_that_fall_behind():
    cluster, ours = started(KITE, monitor_probes=2)
    for step in range(1, 31):
        cluster.network.hop_time = 0.004 * step  # a lap ends up taking 0.8 s
        cluster.run(0.2)
    cluster.run(20)  # while it times the links
    before = counters(ours)["probes_sent"]
    cluster.run(4)
    assert 5 < (counters(ours)["probes_sent"] - before) / 4 < 12 and is_healthy(ours)
