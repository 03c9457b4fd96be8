"""On Open vSwitch's kernel datapath. `make test-kernel` runs these, and `make test` does not."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from diag_core.link_faults import SizeLoss
from mininet_topos.networks import ring
from mininet_topos.testbed import Testbed, wait_for
from tests.end_to_end.checks import arc_of, between, blamed, in_state, links

pytestmark = pytest.mark.ovs

SERVE = "import socket; print(len(socket.create_server(('', 5001)).accept()[0].makefile().read()))"
SEND = """
import socket, sys, time
for _ in range(600):
    try:
        socket.create_connection((sys.argv[1], 5001)).sendall(bytes(1_000_000))
        break
    except ConnectionRefusedError:
        time.sleep(0.1)
"""


def await_state(controller, state, *expected):
    wait_for(lambda: in_state(controller, state) == set(expected), f"{state} links", 60)


@pytest.fixture(scope="module")
def running():
    """Four switches, whose links the controller has to discover."""
    with Testbed(ring(4), hosts=[1, 2]) as bed:
        controller = bed.start_controller(apps=["ryu_apps.router"], topology=None)
        controller.wait_ready()
        yield bed, controller


@pytest.fixture
def healthy(running):
    bed, controller = running
    await_state(controller, "healthy", *bed.topology.links)
    yield bed, controller
    print(controller.log)
    bed.heal_all()
    assert "Traceback" not in controller.log


def test_the_kernel_forwards_probes_pings_and_tcp(healthy):
    bed, controller = healthy
    assert bed.run("ovs-appctl", "dpctl/dump-dps").split() == ["system@ovs-system"]
    wait_for(lambda: bed.ping(1, 2, timeout=5), "a ping")
    with ThreadPoolExecutor() as pool:
        received = pool.submit(bed.run_on_host, 2, sys.executable, "-c", SERVE)
        bed.run_on_host(1, sys.executable, "-c", SEND, bed.wiring.address(2))
        assert int(received.result()) == 1_000_000
    assert blamed(controller) == []


@pytest.mark.parametrize("direction", ["both", "src_to_dst"])
def test_a_silent_cut_is_named_and_routed_round(healthy, direction):
    bed, controller = healthy
    link = between(bed, 1, 2)
    bed.cut(link if direction == "both" else link.arcs[1])
    await_state(controller, "failed", link)
    wait_for(lambda: links(controller)[link].get("direction") == direction, direction)
    assert direction == "both" or arc_of(links(controller)[link]) == link.arcs[1]
    wait_for(lambda: bed.ping(1, 2, timeout=5), "a detour")
    assert set(blamed(controller)) == {link}


def test_a_link_that_drops_large_packets_is_lossy(healthy):
    bed, controller = healthy
    bed.impair(link := between(bed, 3, 4), SizeLoss(1400))
    await_state(controller, "lossy", link)
    assert set(blamed(controller)) <= {between(bed, 1, 2), link}
