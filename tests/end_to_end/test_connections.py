"""Bridges that reach the controller otherwise than by connecting over TCP."""

import socket
import subprocess

import pytest

from mininet_topos.mock.controller import MANAGER
from mininet_topos.networks import ring
from mininet_topos.testbed import Testbed, wait_for
from mininet_topos.testbed.client import LOOPBACK
from tests.end_to_end.checks import await_failed, await_healthy, between
from tests.ryu_apps.rig import FRAMEWORKS

pytestmark = pytest.mark.ovs


@pytest.fixture(scope="module")
def bed():
    with Testbed(ring(3)) as bed:
        yield bed


def point(bed, targets):
    for dpid, target in targets.items():
        bed.run("ovs-vsctl", "set-controller", bed.wiring.switch(dpid), target)


@pytest.mark.parametrize("manager", FRAMEWORKS)
def test_bridges_that_listen(bed, manager):
    ports = {dpid: 7000 + dpid for dpid in bed.wiring.dpids}
    point(bed, {dpid: f"ptcp:{port}:{LOOPBACK}" for dpid, port in ports.items()})
    bed.ofctl("set-frags", 1, "drop")
    flags = ["--ofp-switch-address-list", ",".join(f"{LOOPBACK}:{p}" for p in ports.values())]
    controller = bed.add_controller(flags=flags, executable=manager, topology=None)
    controller.start()
    try:
        controller.wait_ready()
        wait_for(lambda: len(controller.get("/diag/links")["links"]) == 3, "discovery")
        await_healthy(controller)
        bed.cut(link := between(bed, 1, 2))
        await_failed(controller, link)
        assert bed.ofctl("get-frags", 1).strip() == "drop"
        assert "Traceback" not in controller.log
    finally:
        controller.kill()
        bed.heal_all()


@pytest.mark.parametrize("manager", FRAMEWORKS)
def test_a_unix_socket(bed, manager):
    path = bed.folder / "controller.sock"  # Open vSwitch allows only its own folder
    with socket.socket(socket.AF_UNIX) as dead:  # as a controller that was killed leaves it
        dead.bind(str(path))
    command = [manager, "--ofp-listen-host", path, "ryu_apps.diagnoser"]
    settings = [f"RINGDIAG_TOPOLOGY={bed.topology_file}", f"XDG_STATE_HOME={bed.folder}"]
    controller = bed.spawn(["env", *settings, *command], stderr=subprocess.PIPE)
    try:
        point(bed, dict.fromkeys(bed.wiring.dpids, f"unix:{path}"))
        verify = [MANAGER.with_name("ringdiag"), "verify"]
        wait_for(lambda: bed.run(*verify, check=False).startswith("healthy"), "a verdict", 60)
        second = bed.spawn([manager, "--ofp-listen-host", path], stderr=subprocess.PIPE)
        assert b"Address already in use" in second.communicate(timeout=60)[1]
    finally:
        controller.terminate()
        log = controller.communicate(timeout=60)[1].decode()
        print(log)
    assert (controller.returncode, "Traceback" in log, path.exists()) == (0, False, False)
