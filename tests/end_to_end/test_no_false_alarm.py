"""Troubles that are not a link's fault."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from diag_core.plan import plan_from_json
from diag_core.rules.model import Kind, of_kind
from mininet_topos.testbed import wait_for
from tests.end_to_end.checks import (
    ask,
    await_failed,
    await_healthy,
    between,
    blamed,
    events,
    localize,
    named,
    verify,
)

pytestmark = pytest.mark.ovs

BUSY = "import time\nend = time.time() + 30\nwhile time.time() < end: pass"


def keep_asking(controller, during):
    """The answers to requests made one after another while something else is done."""
    with ThreadPoolExecutor(1) as pool:
        trouble, answers = pool.submit(during), []
        while not trouble.done():
            answers.append(localize(controller))
        trouble.result()
    return answers


def assert_unblamed(controller, answers):
    assert answers
    assert [answer for answer in answers if answer["failed_links"]] == []
    await_healthy(controller)
    assert blamed(controller) == []


def test_stalls_and_overload(watched):
    bed, controller = watched

    def stall():
        for seconds in (0.03, 0.3, 3.5):
            for stop, go in [
                (controller.stall, controller.resume),
                (bed.stall_switches, bed.resume_switches),
            ]:
                stop()
                time.sleep(seconds)
                go()
                time.sleep(0.2)

    hogs = [subprocess.Popen([sys.executable, "-c", BUSY]) for _ in range(3)]
    try:
        answers = keep_asking(controller, stall)
    finally:
        for hog in hogs:
            hog.kill()
            hog.wait()
    assert_unblamed(controller, answers)


def test_lost_rules_are_repaired(watched):
    bed, controller = watched
    key = plan_from_json(controller.get("/diag/plan")).compiler.plan_key
    before = {dpid: bed.flows(dpid) for dpid in bed.wiring.dpids}
    kinds = (Kind.RING, Kind.REVERSE_RING, Kind.BOUNCE_BACK, Kind.LOOPBACK, Kind.GUARD)

    def lose():
        for dpid, cookie in enumerate(["0/0", *(str(of_kind(k, key)) for k in kinds), "0/0"], 1):
            bed.delete_flows(dpid, cookie)
        bed.ofctl("mod-flows", 3, f"cookie={of_kind(Kind.RING, key)},actions=drop")
        wait_for(lambda: all(bed.flows(d) == flows for d, flows in before.items()), "the repair")

    assert_unblamed(controller, keep_asking(controller, lose))
    assert {event["dpid"] for event in events(controller, "rules_repaired")} >= {1, 2, 3, 4, 5, 7}


def test_switches_restart(watched):
    bed, controller = watched

    def restart():
        for dpid in (1, 6):
            bed.restart_switch(dpid, down_for=1)
            controller.wait_ready()

    assert_unblamed(controller, keep_asking(controller, restart))


def test_changes_in_the_middle_of_searches_leave_the_right_state(watched):
    bed, controller = watched
    cut, flapping = between(bed, 3, 4), between(bed, 1, 5)
    bed.cut(cut)

    def disturb():
        whole = bed.topology.to_json()
        smaller = {"links": [k.to_json() for k in bed.topology.links if k != between(bed, 2, 5)]}
        for topology in (smaller, whole):
            ask(controller, "PUT", "/diag/topology", topology)
            bed.cut_carrier(flapping)
            bed.disconnect(4)
            bed.heal(flapping)
            bed.reconnect(4)

    for answer in keep_asking(controller, disturb):
        assert named(answer) <= {cut, flapping}
    controller.wait_ready()
    await_failed(controller, cut)
    assert set(blamed(controller)) <= {cut, flapping}
    assert named(localize(controller)) == {cut}
    assert bed.count_flows("0x52d1100000000000/0xfffffc0000000000") == 40


def test_one_percent_loss_is_no_failure(watched):
    bed, controller = watched
    for link in bed.topology.links:
        bed.cut(link, loss=0.01)
    answers = [verify(controller) for _ in range(60)] + [localize(controller) for _ in range(60)]
    assert any(answer["rounds"] > 1 for answer in answers)
    assert [answer for answer in answers if answer["failed_links"]] == []
    assert events(controller, "link_failed") == []  # the monitor may rightly call some lossy
