import http.client
import shlex
import sys
from pathlib import Path

import pytest

from mininet_topos.networks import line
from mininet_topos.testbed import BedError, RestError, Testbed, wait_for

pytestmark = pytest.mark.ovs


@pytest.fixture
def bed():
    with Testbed(line(3)) as bed:
        yield bed


@pytest.fixture
def start(bed, tmp_path):
    manager = tmp_path / "manager"
    command = shlex.join([sys.executable, str(Path(__file__).with_name("stand_in.py"))])
    manager.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    manager.chmod(0o755)

    def start(domain=None, **options):
        controller = bed.start_controller(domain, executable=manager, apps=[], **options)
        controller.wait_ready()
        return controller

    return start


def status(controller):
    return controller.get("/diag/status")


def test_controllers_get_their_own_domains_and_settings(bed, start, monkeypatch):
    monkeypatch.setenv("RINGDIAG_MODE", "asymmetric")
    one = start([1, 2])
    other = start([2, 3], topology=None, exhaustive=True)
    assert status(one)["domain"] == status(one)["greeted"] == [1, 2]
    assert status(other)["domain"] == [2, 3]
    assert status(one)["settings"]["RINGDIAG_TOPOLOGY"] == str(bed.topology_file)
    assert one.state_dir != other.state_dir
    assert status(other)["settings"] == {
        "RINGDIAG_CONTROLLER_ID": "2",
        "RINGDIAG_EXHAUSTIVE": "true",
        "RINGDIAG_STATE_DIR": str(other.state_dir),
    }


def test_flows_outlive_connections_but_not_a_restart_of_the_switch(bed, start):
    bed.add_flows(1, ["actions=drop"])
    controller = start()
    bed.disconnect(1)
    wait_for(lambda: status(controller)["domain"] == [2, 3], "the switch to leave")
    bed.reconnect(1)
    controller.wait_ready()
    assert bed.count_flows() == 1
    bed.restart_switch(1)
    wait_for(lambda: status(controller)["greeted"] == [1, 1, 1, 2, 3], "the switch to return")
    assert bed.count_flows() == 0


def test_stall_kill_and_restart(start):
    controller = start()
    assert "stand_in.py" in Path(f"/proc/{controller.pid}/cmdline").read_text()
    controller.stall()
    with pytest.raises(TimeoutError):
        controller.get("/diag/status", timeout=0.3)
    controller.resume()
    before = status(controller)
    assert controller.kill() == -9
    with pytest.raises(ConnectionError):
        status(controller)
    controller.restart()
    assert controller.wait_ready() == before


def test_bodies_tokens_and_streams_pass(start):
    controller = start()
    body = {"text": "x" * 300_000}
    assert controller.post("/echo", body, token="key") == body
    with pytest.raises(RestError) as refusal:
        controller.post("/echo", [1])
    assert (refusal.value.status, refusal.value.body) == (401, [1])
    connection = http.client.HTTPConnection("127.0.0.1", controller.rest_port, timeout=10)
    connection.request("GET", "/stream")
    with connection.getresponse() as stream:
        assert stream.readline() == b'"first"\n'


def test_a_controller_that_dies_shows_its_log(start):
    with pytest.raises(BedError, match=r"(?s)status 2.*unrecognized arguments: --wrong"):
        start(flags=["--wrong"])
