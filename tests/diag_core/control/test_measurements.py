import pytest

from diag_core.control.api import NotFound
from diag_core.errors import InputError
from tests.diag_core.control.rig import KITE, is_healthy, started


def test_a_cancelled_measurement_stops_its_probes_and_leaves_the_others_running():
    cluster, controller = started(KITE, monitor_interval=0)
    api = controller.api
    long = controller.spawn(api.measure(10_000, None, "long"))
    short = controller.spawn(api.measure(100, KITE.links[:1], "short"))
    cluster.run(0.01)
    for name, cause in (("long", "already running"), ("a/b", "id is text"), (7, "id is text")):
        with pytest.raises(InputError, match=cause):
            controller.call(api.measure(30, None, name))

    controller.call(api.cancel_measurement("long"))
    assert cluster.run_until(lambda: long.is_done and short.is_done, 30, 0.1)
    assert (long.result["status"], long.result["links"]) == ("inconclusive", [])
    assert short.result["status"] == "healthy"
    sent = api.status()["counters"]["probes_sent"]
    cluster.run(2)
    assert (api.status()["counters"]["probes_sent"], api.status()["running"]) == (sent, [])
    assert is_healthy(controller)
    with pytest.raises(NotFound):
        controller.call(api.cancel_measurement("long"))
