"""`ryu-manager` as a command, on Ryu and on os-ken."""

import json
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import psutil
import pytest

from benchmarks.networks import three_regular
from mininet_topos.mock import MockNetwork
from mininet_topos.mock.controller import MANAGER, clean_environment
from mininet_topos.testbed import wait_for
from mininet_topos.testbed.client import LOOPBACK
from tests.ryu_apps.rig import (
    FRAMEWORKS,
    OSKEN,
    PAPER,
    ROOT,
    USUAL,
    Controller,
    last_words,
    manager_from,
)

APP = "ryu_apps.diagnoser"
UNSHARE = ["unshare", "--net", "--map-root-user"]


@pytest.mark.parametrize("manager", FRAMEWORKS)
@pytest.mark.parametrize(
    ("arguments", "ending"),
    [
        (["--config-file", "a.conf", ROOT / "ryu_apps" / "diagnoser.py"], signal.SIGINT),
        ([APP, "--config-file", "a.conf", "--wsapi-host", "localhost"], signal.SIGTERM),
    ],
    ids=["before", "after"],
)
def test_it_reads_its_settings_runs_quietly_and_ends_cleanly(
    tmp_path, monkeypatch, manager, arguments, ending
):
    monkeypatch.delenv("PYTEST_CURRENT_TEST")  # eventlet would keep its complaints to itself
    (tmp_path / "net.json").write_text(json.dumps(PAPER.to_json()))
    (tmp_path / "a.conf").write_text(
        "[DEFAULT]\nverbose = false  # read by Ryu\nmode = asymmetric\n"
        "[ringdiag]\ntopology = net.json\ncontroller_id = 4\ntoken = a$b  # for the lab\n",
        encoding="utf-8-sig",
    )
    controller = Controller(tmp_path, manager, arguments, controller_id=5)
    with controller, MockNetwork(PAPER) as mocks:
        controller.token = "a$b"
        status = controller.attach(mocks)
        assert (status["controller_id"], status["plan"]["mode"]) == (5, "asymmetric")
        is_ryu = manager != OSKEN and find_spec("ryu")
        assert status["framework"].startswith("ryu 4.34" if is_ryu else "os-ken ")
        assert controller.post("/diag/verify")["status"] == "healthy"
        assert controller.refusal("GET", "/diag/status", token="")[0] == 401
        assert controller.kill(ending) == 0
    assert [line for line in controller.log.splitlines() if not USUAL.match(line)] == []


def test_a_signal_during_planning_leaves_no_process_behind(tmp_path):
    with Controller(tmp_path, topology=three_regular(20_000)) as controller:
        (planner,) = wait_for(psutil.Process(controller.pid).children, "the planner", 60)
        wait_for(lambda: "ryu_apps.runtime.planner" in planner.cmdline(), "the planner to start")
        controller.status()  # the controller is past starting it
        planner.suspend()  # it cannot end by itself
        assert controller.kill(signal.SIGTERM) == 0
        wait_for(lambda: not planner.is_running() or planner.status() == "zombie", "its end")


def test_a_signal_ends_the_process_beside_an_app_that_never_yields(tmp_path):
    (tmp_path / "busy.py").write_text(
        "import os, time\nfrom ryu.lib import hub\n"
        "def spin():\n"
        "    while not os.path.exists('go'): hub.sleep(0.05)\n"
        "    print('spinning')\n"
        "    end = time.monotonic() + 60\n"
        "    while time.monotonic() < end: pass\n"
        "hub.spawn(spin)"
    )
    with Controller(tmp_path, arguments=[APP, "busy.py"]) as controller:
        controller.status()
        (tmp_path / "go").touch()
        wait_for(lambda: "spinning" in controller.log, "the app to be busy")
        assert controller.kill(signal.SIGTERM) == 0


def test_what_stops_the_start_is_said_in_one_line(tmp_path):
    (tmp_path / "broken.json").write_text('{"links": [\n{"src": 1}]}')
    (tmp_path / "bare.json").write_text('{"links": []}')
    (tmp_path / "typo.conf").write_text("[ringdiag]\ntopolgy = a\n")
    (tmp_path / "garbled.conf").write_text("topology\n")
    (tmp_path / "section.conf").write_text("[ring-diag]\ntoken = a\n")
    (tmp_path / "legacy.conf").write_bytes(b"# r\xe9seau\n")
    (tmp_path / "old.py").write_text(
        "from ryu.base import app_manager\nclass Old(app_manager.RyuApp): OFP_VERSIONS = [1]"
    )
    cases = {
        "in common: Diagnoser speaks 1.3; Old speaks 1.0. Run them": (["old.py"], {}),
        "there is no file absent.py": (["absent.py"], {}),
        "with ports, as in": (["--ofp-switch-address-list", "127.0.0.1"], {}),
        "token in the section [ring-diag]": (["--config-file", "section.conf"], {}),
        "legacy.conf: line 1: byte 0xe9": (["--config-file", "legacy.conf"], {}),
        "RINGDIAG_MODE: expected symmetric or asymmetric": ([], {"mode": "both"}),
        "absent.json: no such file": ([], {"topology": "absent.json"}),
        "broken.json: links[0].src": ([], {"topology": "broken.json"}),
        "bare.json: no link joins two switches": ([], {"topology": "bare.json"}),
        "no setting 'topolgy'": (["--config-file", "typo.conf"], {}),
        "garbled.conf": (["--config-file", "garbled.conf"], {}),
        "absent.conf": (["--config-file", "absent.conf"], {}),
        "port is a number up to 65535": (["--ofp-tcp-listen-port", "70000"], {}),
        "Router would get no packet-ins": (["ryu_apps.router"], {"private_packet_ins": True}),
        "No module named 'absent_app'": (["absent_app"], {}),
    }

    def attempt(cause):
        arguments, settings = cases[cause]
        return last_words(Controller(tmp_path, arguments=[APP, *arguments], **settings))

    with ThreadPoolExecutor(2) as pool:
        for cause, line in zip(cases, pool.map(attempt, cases), strict=True):
            assert cause in line


def test_an_app_is_named_by_its_file_without_the_loader_that_python_3_15_dropped(tmp_path):
    manager = manager_from(
        tmp_path,
        "import sys, importlib.machinery\n"
        "importlib.machinery.SourceFileLoader.load_module = None\n"
        "from ryu_apps.launcher import main\n"
        "sys.exit(main())",
    )
    (tmp_path / "apps").mkdir()
    (tmp_path / "apps/helper.py").write_text("print('helper is run')")
    (tmp_path / "apps/mine.py").write_text(
        "import helper\nfrom ryu.base import app_manager\nclass Mine(app_manager.RyuApp): pass"
    )
    with Controller(tmp_path, manager, ["apps/mine.py", "apps/helper.py", APP]) as controller:
        assert "instantiating app apps/mine.py of Mine" in controller.log
        assert controller.log.count("helper is run") == 1


def test_a_syntax_error_in_an_app_is_shown(tmp_path):
    (tmp_path / "app.py").write_text('print "for Python 2"')
    done = subprocess.run([MANAGER, "app.py"], cwd=tmp_path, capture_output=True, timeout=60)
    assert done.returncode
    assert b'app.py", line 1' in done.stderr
    assert b"SyntaxError" in done.stderr


@pytest.mark.parametrize("manager", FRAMEWORKS)
def test_a_port_in_use_is_not_shared(tmp_path, manager):
    for flag, service in (("--ofp-tcp-listen-port", "OpenFlow"), ("--wsapi-port", "REST")):
        with socket.create_server((LOOPBACK, 0), reuse_port=True) as holder:  # as Ryu's are made
            port = holder.getsockname()[1]
            line = last_words(Controller(tmp_path, manager, [flag, port, APP]))
        assert f"cannot listen for {service} on port {port} of 127.0.0.1: Address already" in line


def listeners_in_namespace(folder, manager, *flags, **variables):
    """Run the manager in a network namespace of its own. Return where it listened, and its log."""
    if sys.platform != "linux" or subprocess.run([*UNSHARE, "true"]).returncode:
        pytest.skip("this needs a network namespace")
    log = folder / "log"
    environment = {**clean_environment(), "XDG_STATE_HOME": str(folder), **variables}
    with log.open("w") as stream:
        command = [*UNSHARE, manager, *flags, APP]
        process = subprocess.Popen(command, env=environment, stderr=stream, cwd=folder)

    def listeners():
        if process.poll() is not None or "the map is at" not in log.read_text():
            return set()
        rows = Path(f"/proc/{process.pid}/net/tcp").read_text().splitlines()[1:]
        ends = (row.split()[1].split(":") for row in rows)
        return {(socket.inet_ntoa(bytes.fromhex(a)[::-1]), int(port, 16)) for a, port in ends}

    try:
        wait_for(lambda: process.poll() is not None or len(listeners()) == 3, "the start", 60)
        return listeners(), log.read_text()
    finally:
        process.kill()
        process.wait()


@pytest.mark.parametrize("manager", FRAMEWORKS)
def test_the_default_addresses_and_state_folder(tmp_path, manager):
    found, _ = listeners_in_namespace(tmp_path, manager)
    assert found == {("127.0.0.1", 8080), ("0.0.0.0", 6633), ("0.0.0.0", 6653)}
    assert (tmp_path / "ringdiag" / "controller-1").is_dir()


def test_rest_goes_beyond_loopback_only_with_a_token_or_when_told_to(tmp_path):
    command = tmp_path, MANAGER, "--wsapi-host", "0.0.0.0"
    found, log = listeners_in_namespace(*command)
    assert not found
    assert "beyond loopback, with no token" in log.splitlines()[-1]
    for leave in ({"RINGDIAG_TOKEN": "t"}, {"RINGDIAG_ALLOW_UNAUTHENTICATED": "true"}):
        assert ("0.0.0.0", 8080) in listeners_in_namespace(*command, **leave)[0]


def test_ringdiag_run_starts_the_diagnoser_unless_told_otherwise(tmp_path):
    script = tmp_path / "run"
    script.write_text(f'#!/bin/sh\nexec "{MANAGER.with_name("ringdiag")}" run "$@"\n')
    script.chmod(0o755)
    with Controller(tmp_path, script, [], controller_id=3) as controller:
        assert controller.status()["controller_id"] == 3
        assert controller.kill(signal.SIGTERM) == 0
    assert [line for line in controller.log.splitlines() if not USUAL.match(line)] == []
