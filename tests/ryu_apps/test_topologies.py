"""Which wins at a start: the stored plan, the topology file, or changed settings."""

import json

import pytest

from diag_core.plan import Options, make_plan, plan_to_json
from mininet_topos.testbed import wait_for
from tests.networks import network
from tests.ryu_apps.rig import PAPER, SMALLER, Controller

TRIANGLE = network([(1, 2), (2, 3), (1, 3)])
ASYMMETRIC = Options(mode="asymmetric")


@pytest.fixture
def controller(tmp_path):
    with Controller(tmp_path, topology=PAPER, monitor_interval=0) as controller:
        expect(controller, PAPER, "file")
        yield controller


def expect(controller, topology, source, options=None):
    """Check the plan in use, and return how often it has changed since the start."""
    plan_id = make_plan(topology, options).plan_id

    def settled():
        status = controller.status()
        return status if status["plan_id"] and not status["running"] else None

    status = wait_for(settled, "a plan", 60)
    assert (status["plan_id"], status["topology_source"]) == (plan_id, source)
    return status["counters"]["events"].get("plan_changed", 0)


def restart(controller, file=None, **settings):
    if file:
        controller.settings["topology"].write_text(json.dumps(file))
    controller.settings |= settings
    controller.restart()
    return controller


def test_the_file_is_planned_anew_only_if_it_or_the_settings_change(controller):
    assert expect(restart(controller), PAPER, "file") == 0
    assert expect(restart(controller, SMALLER.to_json()), SMALLER, "file") == 1
    assert expect(restart(controller, mode="asymmetric"), SMALLER, "file", ASYMMETRIC) == 1
    assert expect(restart(controller, topology=None), SMALLER, "discovery", ASYMMETRIC) == 0


def test_the_operators_topology_stays_until_the_file_changes(controller):
    controller.put("/diag/topology", TRIANGLE.to_json())
    assert expect(restart(controller), TRIANGLE, "request") == 0
    assert expect(restart(controller, mode="asymmetric"), TRIANGLE, "request", ASYMMETRIC) == 1
    assert expect(restart(controller, SMALLER.to_json()), SMALLER, "file", ASYMMETRIC) == 1


def test_a_plan_stored_just_before_a_crash_does_not_pass_for_the_files(controller):
    controller.kill()
    stored = controller.state_dir / "controller-1" / "plan.json"
    stored.write_text(json.dumps(plan_to_json(make_plan(TRIANGLE))))
    expect(restart(controller), PAPER, "file")


def test_a_saved_plan_as_the_file_keeps_its_options_and_says_so(controller):
    restart(controller, plan_to_json(make_plan(TRIANGLE, ASYMMETRIC)), exhaustive=True)
    for changes in (1, 0):
        assert expect(controller, TRIANGLE, "file", ASYMMETRIC) == changes
        (warning,) = controller.status()["warnings"]
        assert "the setting exhaustive is not in effect" in warning
        if changes:
            controller.restart()
