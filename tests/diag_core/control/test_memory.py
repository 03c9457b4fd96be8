"""The runtime keeps plans from the garbage collector, so no cycle may hold a replaced one."""

import gc
import json
import weakref

from diag_core.plan import make_plan
from tests.diag_core.control.rig import KITE, TO_THE_LEAF, blamed, is_healthy, started
from tests.networks import network


def test_a_replaced_plan_is_freed_with_no_garbage_collection(monkeypatch):
    monkeypatch.setattr("tests.simulation.process._plan_once", make_plan)
    gc.disable()
    try:
        cluster, controller = started(KITE)
        ring = weakref.ref(controller.api.plan().rings[0])
        cluster.network.cut(TO_THE_LEAF)
        assert cluster.run_until(lambda: blamed(controller), 2)
        triangle = network([(1, 2), (2, 3), (1, 3)])
        controller.call(controller.api.put_topology(json.dumps(triangle.to_json()).encode()))
        assert cluster.run_until(lambda: is_healthy(controller), 10, 0.1)
        assert cluster.run_until(lambda: ring() is None, 30, 1)
    finally:
        gc.enable()
