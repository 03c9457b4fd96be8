from contextlib import ExitStack

import pytest

from mininet_topos.networks import resolve
from mininet_topos.testbed import Testbed
from tests.end_to_end.checks import ask, await_healthy, start_all


@pytest.fixture
def network():
    """Starts a named network. Whatever the test does, no controller may log a traceback."""
    with ExitStack() as stack:
        beds = []

        def start(spec="paper", **options):
            topology = resolve(spec) if isinstance(spec, str) else spec
            beds.append(stack.enter_context(Testbed(topology, **options)))
            return beds[-1]

        yield start
        for controller in (each for bed in beds for each in bed.controllers):
            print(controller.log)
            assert "Traceback" not in controller.log
            if controller.running:
                ask(controller, "GET", "/diag/events")
                ask(controller, "GET", "/diag/search")


@pytest.fixture
def watched(network):
    bed = network()
    [controller] = start_all(bed, [None])
    await_healthy(controller)
    return bed, controller
