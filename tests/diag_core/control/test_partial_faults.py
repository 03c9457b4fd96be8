"""Links that half work, found by whole controllers in virtual time."""

import os
from random import Random

import pytest

from benchmarks.live.grey import ROWS
from diag_core.formats import link_from_json
from diag_core.link_faults import (
    ClassLoss,
    FlowLoss,
    RandomLoss,
    SizeLoss,
    senders,
)
from diag_core.plan import Options
from diag_core.topology import Link
from mininet_topos.networks import abilene, line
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
from tests.simulation.symptoms import misdescriptions

ABILENE = abilene()
TRIALS = int(os.environ.get("TRIALS", "2"))  # of each fault; 20 take some minutes
SIDE = between(KITE, 2, 3)


def watching(topology, lone=None, **settings):
    """A controller of every switch, or of a lone one in a dead controller's domain."""
    cluster, *controllers = started(topology, *([None, [lone]] if lone else []), **settings)
    if lone:
        controllers[0].crash()
    return cluster, controllers[-1]


def story(controller, since):
    return [
        (event["type"], Link.between(*link_from_json(event["link"])) if "link" in event else None)
        for at, event in controller.events
        if at >= since
    ]


def marked(cluster, controller, links, limit):
    return cluster.run_until(
        lambda: all(entry(controller, link)["state"] == "lossy" for link in links), limit, 0.1
    )


def tap(cluster):
    """A list that grows by the time and frame of each packet-out."""
    sent = []
    for switch in cluster.network.switches.values():

        def send(switch, port, frame, in_port, onward=switch._send_frame):
            sent.append((cluster.now, frame))
            onward(switch, port, frame, in_port)

        switch._send_frame = send
    return sent


@pytest.mark.parametrize("lone", [None, 4], ids=["every switch", "one switch"])
@pytest.mark.parametrize("name", ROWS)
def test_each_fault_is_marked_in_time_in_19_of_20_trials(name, lone):
    cluster, controller = watching(ABILENE, lone)
    row, random, late = ROWS[name], Random(name), 0
    for number in range(TRIALS):
        link = ABILENE.links[5 * number % len(ABILENE.links)]
        where = link if number % 2 else random.choice(link.arcs)
        cluster.run(random.random())
        since = cluster.now
        cluster.network.impair(where, row.fault)
        assert cluster.run_until(lambda: events(controller, "link_lossy", since), 3 * row.lone, 0.1)  # noqa: B023
        late += cluster.now - since > (row.lone if lone else row.full)
        ends = senders(ABILENE, where)
        assert list(misdescriptions(entry(controller, link), row.fault, ends)) == []
        assert lone or entry(controller, link)["direction"] != "unknown"
        cluster.network.heal(link)
        assert cluster.run_until(lambda: is_healthy(controller), 30, 0.25)
        assert story(controller, since) == [("link_lossy", link), ("link_recovered", link)]
    assert late <= max(1, TRIALS // 20)


def test_two_laps_cost_20_probes_a_second_of_which_4_are_full_size():
    cluster, _ = watching(ABILENE, monitor_probes=2)
    sent = tap(cluster)
    cluster.run(30)
    frames = [frame for _, frame in sent]
    assert 500 < len(frames) <= 601
    assert 60 < sum(len(frame) == 1514 for frame in frames) <= 120
    assert {frame[15] >> 2 for frame in frames} == {0, 46, 48}
    assert len({frame[34:36] for frame in frames}) > 500
    assert {frame[26] for frame in frames} == {240}


def test_the_settings_say_what_a_link_should_carry():
    cluster, controller = watching(KITE, mtu=9000, classes=(10, 18, 26))
    cluster.network.impair(SIDE, ClassLoss(10), ClassLoss(26), ClassLoss(0))
    cluster.network.impair(TO_THE_LEAF, SizeLoss(8999))
    assert marked(cluster, controller, [SIDE, TO_THE_LEAF], 6)
    assert entry(controller, SIDE)["reason"] == "it loses every packet with DSCP 10 or 26"
    text = entry(controller, TO_THE_LEAF)["symptom"]["text"]
    assert text == "carries packets up to 8,999 bytes, not 9,000"


@pytest.mark.parametrize(
    "options",
    [Options(mode="asymmetric"), Options(both_directions=False), Options(exhaustive=True)],
)
@pytest.mark.parametrize("fault", [RandomLoss(0.2), SizeLoss(1000)])
def test_every_kind_of_plan_will_do(options, fault):
    cluster, controller = watching(KITE, 1, options=options)
    for link in (SIDE, TO_THE_LEAF):
        cluster.network.impair(link.arcs[1], fault)
        assert marked(cluster, controller, [link], 10)
        assert list(misdescriptions(entry(controller, link), fault, [link.dst])) == []
        cluster.network.heal(link)
        assert cluster.run_until(lambda: is_healthy(controller), 30, 0.25)


def test_a_lossy_link_is_in_every_verdict_and_outlives_a_restart():
    cluster, controller = watching(KITE)
    cluster.network.impair(SIDE.arcs[1], SizeLoss(1400))
    assert marked(cluster, controller, [SIDE], 3)
    cluster.run(3)
    before = entry(controller, SIDE)
    controller.crash()
    controller.start()
    cluster.run(40)
    assert entry(controller, SIDE) == before
    answer = localize(controller)
    assert (answer["status"], answer["failed_links"]) == ("inconclusive", [])
    assert answer["reason"].endswith("carries packets up to 1,400 bytes, not 1,500")
    assert [each["symptom"] for each in answer["lossy_links"]] == [before["symptom"]]
    measured = controller.call(controller.api.measure(200, [SIDE]))
    assert (measured["status"], entry(controller, SIDE)["state"]) == ("failed", "lossy")


def test_a_new_symptom_is_announced_with_no_recovery_between():
    cluster, controller = watching(KITE)
    for fault in (SizeLoss(1400), SizeLoss(1200), ClassLoss(46), RandomLoss(0.3)):
        since = cluster.now
        cluster.network.impair(SIDE, fault)
        cluster.run(8)
        assert story(controller, since) == [("link_lossy", SIDE)]
        assert list(misdescriptions(entry(controller, SIDE), fault, SIDE)) == []


PAIRS = [
    (RandomLoss(0.2), RandomLoss(0.3)),
    (RandomLoss(0.6), SizeLoss(1300)),
    (SizeLoss(1400), SizeLoss(1300)),
    (SizeLoss(1400), RandomLoss(0.05)),
    (ClassLoss(0), ClassLoss(46)),
    (FlowLoss(4), ClassLoss(0)),
    (RandomLoss(0.2), FlowLoss(4)),
    (FlowLoss(4), RandomLoss(0.3)),
]


@pytest.mark.parametrize("lone", [None, 1])
@pytest.mark.parametrize("faults", PAIRS, ids=str)
def test_two_faults_at_once_are_both_named_even_one_behind_the_other(faults, lone):
    topology = line(6)
    cluster, controller = watching(topology, lone)
    staged, since = dict(zip(topology.links[1::2], faults, strict=True)), cluster.now
    for link, fault in staged.items():
        cluster.network.impair(link, fault)
    assert marked(cluster, controller, staged, 30)
    cluster.run(5)
    for link, fault in staged.items():
        assert list(misdescriptions(entry(controller, link), fault, link)) == []
    told = {each for each in story(controller, since) if "observed" not in each[0]}
    assert told == {("link_lossy", link) for link in staged}


@pytest.mark.parametrize("lone", [None, 1])
@pytest.mark.parametrize("fault", [RandomLoss(0.6), SizeLoss(1400), FlowLoss(4)], ids=str)
def test_a_lossy_link_does_not_hold_up_the_naming_of_a_cut(fault, lone):
    lossy, *others = ABILENE.links[4:11]

    def delay(*faults):
        cluster, controller = watching(ABILENE, lone)
        cluster.network.impair(lossy, *faults)
        cluster.run(5)
        delays = []
        for number, link in enumerate(others):
            cluster.run(1 + 0.027 * number)
            since = cluster.now
            cluster.network.cut(link)
            assert cluster.run_until(lambda: blamed(controller, since), 5)  # noqa: B023
            delays.append(cluster.now - since)
            cluster.network.heal(link)
        assert blamed(controller) == others
        return sum(delays) / len(delays)

    assert delay(fault) < delay() + (0.15 if lone else 0.02)  # a lone switch must probe through it


@pytest.mark.parametrize("lone", [None, 1])
def test_a_partial_fault_is_found_beside_a_cut(lone):
    cluster, controller = watching(KITE, lone)
    cluster.network.cut(SIDE)
    cluster.network.impair(TO_THE_LEAF, RandomLoss(0.2))
    assert marked(cluster, controller, [TO_THE_LEAF], 10)
    assert blamed(controller) == [SIDE]


@pytest.mark.parametrize("lone", [None, 1])
@pytest.mark.parametrize("share", [0.6, 0.9])
def test_heavy_loss_never_fails_and_recovers_in_turn_but_a_cut_of_it_is_named(share, lone):
    cluster, controller = watching(KITE, lone)
    cluster.network.impair(SIDE, RandomLoss(share))
    cluster.run(25)
    assert entry(controller, SIDE)["state"] == "lossy"
    assert blamed(controller) in ([], [SIDE])
    assert events(controller, "link_recovered") == []
    cluster.network.cut(SIDE)
    assert cluster.run_until(lambda: entry(controller, SIDE)["state"] == "failed", 15, 0.1)
    cluster.network.heal(SIDE)
    assert cluster.run_until(lambda: is_healthy(controller), 6)  # it is examined first


def test_short_cuts_during_a_burst_mark_nothing():
    cluster, controller = watching(KITE, 1)
    for _ in range(10):
        for pause in (0.07, 0.05, 0.05, 0.05, 0.05):
            cluster.network.cut(TO_THE_LEAF)
            cluster.run(0.03)
            cluster.network.heal(TO_THE_LEAF)
            cluster.run(pause)
        cluster.run(10)
    assert events(controller, "link_lossy") == []


def test_bursts_keep_within_the_probe_rate():
    cluster, controller = watching(KITE, probe_rate=300)
    sent = tap(cluster)
    cluster.network.impair(SIDE, RandomLoss(0.2))
    assert marked(cluster, controller, [SIDE], 20)
    times = [when for when, _ in sent]
    assert min(late - early for early, late in zip(times, times[340:], strict=False)) > 1
