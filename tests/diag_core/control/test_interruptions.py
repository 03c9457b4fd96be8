"""A stall, a new plan or a lost table in the middle of a search."""

import json

import pytest

from diag_core.control.messages import Compute
from diag_core.control.probing.runner import Runner
from diag_core.link_faults import Delay
from diag_core.search.localize import Query
from diag_core.search.requests import SendProbes
from diag_core.search.watch import laps
from diag_core.topology import Topology
from tests.diag_core.control.clock import ManualContext
from tests.diag_core.control.rig import KITE, TO_THE_LEAF, between, blamed, is_healthy, started

SPARE = between(KITE, 2, 3)
WITHOUT_SPARE = json.dumps(Topology.build(set(KITE.links) - {SPARE}).to_json()).encode()


def unhealthy_searches(controller):
    return controller.api.status()["counters"]["searches"] | {"healthy": 0}


def run_search(controller, search):
    """Start `search(lap)` as the controller runs its own."""
    active = controller.node._rollout.current
    ((lap, _),) = laps(active.plan, [1]).values()
    return controller.spawn(Runner(controller.node._probing._tools, active).run(search(lap)))


@pytest.mark.parametrize("allowance", [None, 0.1])
@pytest.mark.parametrize("switches_too", [False, True])
def test_a_probe_that_a_stall_held_up_is_not_lost(allowance, switches_too):
    cluster, ours = started(KITE, monitor_interval=0)
    cluster.network.impair(TO_THE_LEAF, Delay(0.02))
    stalled = [ours, *cluster.network.switches.values()] if switches_too else [ours]

    def search(lap):
        return (yield SendProbes([lap], 0.1, allowances={lap: allowance} if allowance else {}))

    task = run_search(ours, search)
    cluster.run(0.005)
    for each in stalled:
        each.freeze()
    cluster.run(1)
    for each in stalled:
        each.thaw()
    cluster.run(0.2)
    assert len(task.result) == 1


def test_a_job_does_not_time_out_while_we_are_stalled():
    context = ManualContext()
    task = context.spawn(context.call(Compute(list), timeout=1))
    context.advance(0.1)
    context.stall(30)
    assert not task.is_done
    context.advance(1)
    assert isinstance(task.error, TimeoutError)


@pytest.mark.parametrize("interval", [0.1, 0], ids=["monitor", "request"])
def test_a_table_that_is_wiped_just_before_a_search_gets_no_link_blamed(interval):
    cluster, ours = started(KITE, monitor_interval=interval)
    cluster.network.switches[5].wipe()
    if not interval:
        assert ours.call(ours.api.localize("localize", Query()))["failed_links"] == []
    cluster.run(1)
    assert blamed(ours) == [] and is_healthy(ours)


def test_the_monitor_drops_a_search_whose_plan_is_replaced():
    cluster, ours = started(KITE, min_timeout=1)
    cluster.network.cut(SPARE)
    assert cluster.run_until(lambda: ours.api.status()["running"], 3)
    before = unhealthy_searches(ours)
    ours.call(ours.api.put_topology(WITHOUT_SPARE))
    cluster.run(8)
    assert unhealthy_searches(ours) == before
    assert (blamed(ours), ours.faults, is_healthy(ours)) == ([], [], True)


def test_a_measurement_whose_plan_is_replaced_says_so():
    cluster, ours = started(KITE, monitor_interval=0, min_timeout=1)
    cluster.network.cut(SPARE)
    ours.spawn(ours.api.put_topology(WITHOUT_SPARE))
    answer = ours.call(ours.api.measure(30, None))
    assert answer["reason"] == "the plan was replaced during the measurement"
