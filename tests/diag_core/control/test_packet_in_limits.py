"""A switch that drops or holds up packet-ins gets no link blamed."""

from collections import deque
from random import Random

import pytest

from diag_core.control.probing.runner import Runner
from diag_core.link_faults import RandomLoss
from diag_core.rules.model import CONTROLLER
from diag_core.search.requests import Arrival, Straggler
from tests.diag_core.control.rig import KITE, entry, events
from tests.diag_core.control.test_partial_faults import SIDE, marked, story, watching

BURST = 25  # packet-ins that a limited switch lets through at once


def limit_packet_ins(cluster, rate, depth):
    """As Open vSwitch does: a queue for each port, served in turn, and the longest loses."""
    for switch in cluster.network.switches.values():
        _Limiter(cluster.timeline, switch, rate, depth)


class _Limiter:
    def __init__(self, timeline, switch, rate, depth):
        self.timeline, self.rate, self.depth, self.onward = timeline, rate, depth, switch.packet_in
        self.queues, self.tokens = {}, BURST
        switch.packet_in = self.offer

    def offer(self, port, *rest):
        if self.tokens:
            self.tokens -= 1
            self.onward(port, *rest)
            if self.tokens == BURST - 1:
                self.timeline.after(1 / self.rate, self.serve)
            return
        self.queues.setdefault(port, deque()).append(rest)
        if sum(map(len, self.queues.values())) > self.depth:
            max(self.queues.values(), key=len).pop()

    def serve(self):
        if port := next((port for port, queue in self.queues.items() if queue), None):
            self.queues[port] = self.queues.pop(port)
            self.onward(port, *self.queues[port].popleft())
        else:
            self.tokens += 1
        if self.tokens < BURST:
            self.timeline.after(1 / self.rate, self.serve)


def hinder_ports(cluster, dpid, delay):
    """Packet-ins from real ports wait for `delay()` seconds, or are dropped if that is None."""
    switch = cluster.network.switches[dpid]
    onward = switch.packet_in

    def offer(port, *rest):
        if (wait := 0 if port == CONTROLLER else delay()) is not None:
            cluster.timeline.after(wait, onward, port, *rest)

    switch.packet_in = offer


@pytest.mark.parametrize("lone", [None, 1])
@pytest.mark.parametrize("depth", [0, 25], ids=["policer", "queue"])
def test_a_limit_on_packet_ins_slows_bursts_and_marks_nothing_else(depth, lone):
    cluster, controller = watching(KITE, lone)
    limit_packet_ins(cluster, 100, depth)
    measured = controller.call(controller.api.measure(200, None))
    assert {each["state"] for each in measured["links"]} == {"healthy"}
    cluster.network.impair(SIDE, RandomLoss(0.2))
    assert marked(cluster, controller, [SIDE], 180)
    cluster.run(20)
    alarms = [each for each in story(controller, 0) if each[0] in ("link_lossy", "link_failed")]
    assert alarms == [("link_lossy", SIDE)]


def test_a_repaired_link_is_cleared_under_a_limit():
    cluster, controller = watching(KITE)
    limit_packet_ins(cluster, 200, 25)
    cluster.network.impair(SIDE, RandomLoss(0.2))
    assert marked(cluster, controller, [SIDE], 60)
    cluster.network.heal(SIDE)
    assert cluster.run_until(lambda: entry(controller, SIDE)["state"] == "healthy", 120, 0.5)


def test_drops_from_the_queue_of_a_port_are_not_the_loss_of_its_link():
    cluster, controller = watching(KITE, 1)
    random = Random(1)
    hinder_ports(cluster, 1, lambda: None if random.random() < 0.1 else 0)
    cluster.run(60)
    assert events(controller, "link_lossy") == []


def test_a_wait_in_the_queue_of_a_port_is_not_the_delay_of_its_link():
    cluster, controller = watching(KITE, 1)
    cluster.run(10)
    hinder_ports(cluster, 1, lambda: 0.03)
    cluster.run(20)
    assert events(controller, "link_slow") == []


def test_a_probe_held_up_since_an_earlier_batch_arrives_as_a_straggler(monkeypatch):
    cluster, _ = watching(KITE, 1)
    late, send = [], Runner._send

    async def spy(tracker, batch):
        began, arrivals = cluster.now, await send(tracker, batch)
        if any(probe.hops for probe in batch.probes):
            late.extend((each, each.rtt > cluster.now - began) for each in arrivals)
        return arrivals

    monkeypatch.setattr(Runner, "_send", spy)
    hinder_ports(cluster, 1, lambda: 0.3)
    cluster.run(5)
    assert {type(each) for each, is_older in late if is_older} == {Straggler}
    assert Arrival in {type(each) for each, _ in late}


def test_a_port_that_hands_nothing_back_does_not_stop_a_measurement():
    cluster, controller = watching(KITE, 1, monitor_interval=0)
    cluster.network.switches[1].flooded.add(1)
    states = [each["state"] for each in controller.call(controller.api.measure(100, None))["links"]]
    assert "healthy" in states and "lossy" not in states
