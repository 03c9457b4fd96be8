"""What is asked all the time takes no more steps in a very large network than in a small one."""

import json
import sys

from diag_core.simulator.cluster import Cluster
from diag_core.verdict import Failure, Verdict
from ryu_apps.rest import metrics
from tests.diag_core.control.rig import KITE
from tests.networks import network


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
    controller.node._links.apply(verdict, 0, 0, complete=True)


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
    for small, large in zip(steps(2048), steps(65536), strict=True):
        assert 0 < large <= small + 20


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
