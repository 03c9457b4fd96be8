"""What is asked all the time takes no more steps in a very large network than in a small one."""

import json
import sys

from diag_core.control.messages import AskSwitch
from diag_core.plan import make_plan
from diag_core.search.watch import laps
from diag_core.verdict import Failure, Verdict
from ryu_apps.rest import metrics
from tests.diag_core.control.rig import KITE, started
from tests.networks import network
from tests.simulation.cluster import Cluster


def lines_run(function):
    count, before = 0, sys.gettrace()

    def trace(frame, event, argument):
        nonlocal count
        count += event == "line"
        return trace

    sys.settrace(trace)
    try:
        function()
    finally:
        sys.settrace(before)
    return count


def controller_of_a_ring(size):
    """It has no switch, so every link is unknown until the test gives it a verdict."""
    ring, cluster = network((n, n % size + 1) for n in range(1, size + 1)), Cluster(KITE)
    controller = cluster.add(discovers=True, monitor_interval=0)
    controller.switches.clear()
    controller.call(controller.api.put_topology(json.dumps(ring.to_json()).encode()))
    return controller, ring.links


def fail(controller, links, failed, **more):
    failures = tuple(Failure(link.arcs[0], "both", "probes stop") for link in failed)
    verdict = Verdict("failed", failures=failures, healthy=frozenset(links) - set(failed), **more)
    controller.call(controller.node._links.take_verdict(verdict, controller.monotonic(), True))


def scrape(controller):
    return metrics.render(controller.api.status(), controller.api.link_summary(metrics.MAX_LISTED))


def steps(size):
    controller, links = controller_of_a_ring(size)
    questions = (
        controller.api.status,
        lambda: scrape(controller),
        lambda: controller.node._links.in_state("failed"),
    )
    scrape(controller)
    while_unknown = [*map(lines_run, questions)]
    fail(controller, links, links[:2], suspect_switches=(1,))
    assert f'links{{maintenance="false",state="healthy"}} {size - 2}.0'.encode() in scrape(
        controller
    )
    return [*while_unknown, *map(lines_run, questions)]


def test_the_status_the_metrics_and_the_failed_links_walk_no_plan():
    for small, large in zip(steps(2048), steps(16384), strict=True):
        assert 0 < large <= small + 20


def test_the_laps_of_a_domain_walk_no_ring_beyond_it():
    _, controller = started(KITE)

    def steps_beside(size):
        ring = [(10 + n, 10 + (n + 1) % size) for n in range(size)]
        plan = make_plan(network([*((k.src.dpid, k.dst.dpid) for k in KITE.links), *ring]))
        domain, _ = controller.node._domain, plan.topology.arcs_from  # a rollout caches it
        return lines_run(lambda: laps(plan, domain.ready_dpids()))

    steps_beside(3)
    assert steps_beside(1000) == steps_beside(3) > 0


def test_many_switches_are_checked_a_few_in_each_turn():
    _, controller = started(network((n, n % 40 + 1) for n in range(1, 41)))
    controller.node._domain.request_sync()
    jobs = [[getattr(each, "job", None) for each in controller.node.poll()] for _ in range(6)]
    asked = [sum(isinstance(job, AskSwitch) for job in turn) for turn in jobs]
    assert (max(asked), sum(asked)) == (8, 40)


def test_series_are_bounded_and_those_that_alert_come_first():
    controller, links = controller_of_a_ring(12)

    def listed(most):
        summary = controller.api.link_summary(most)
        return [(each["state"], each["maintenance"]) for each in summary["links"]]

    for link in links[:3]:
        controller.call(controller.api.set_maintenance(link.src, True))
    assert listed(10) == [("unknown", False)] * 9 + [("unknown", True)]
    fail(controller, links, [*links[:3], links[-1]], suspect_switches=(1, 2, 3))
    assert listed(2) == [("failed", False), ("failed", True)]
    assert (len(listed(11)), len(listed(12))) == (4, 12)
    assert len(controller.api.link_summary(2)["suspects"]) == 2
