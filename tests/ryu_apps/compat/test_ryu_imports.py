"""An app that imports `ryu` behaves alike on each framework."""

import json
import signal
import time
from contextlib import closing
from pathlib import Path

import pytest
import websocket

from mininet_topos.mock import LocalController
from mininet_topos.testbed import RestError
from tests.ryu_apps.rig import USUAL, VERSIONS

APP = Path(__file__).with_name("web_app.py")
IDLE_TIMEOUT = 1  # seconds, in place of REST's 30
FLAGS = f"""
from ryu import cfg
from ryu_apps.rest import http_server as server
cfg.CONF.register_cli_opt(cfg.StrOpt("colour"))
assert server._IDLE_TIMEOUT
server._IDLE_TIMEOUT = {IDLE_TIMEOUT}
"""


@pytest.mark.parametrize(("manager", "framework"), VERSIONS)
def test_routes_websockets_flags_and_a_prompt_end(tmp_path, manager, framework):
    (tmp_path / "flags.py").write_text(FLAGS)
    arguments = ["--user-flags", "flags.py", "--colour", "red", "--observe-links", APP]
    arguments += ["--pid-file", "pid", "ryu.topology.switches"]
    if framework != "os-ken 3.1":  # else the app has the web server to itself
        arguments.append("ryu_apps.diagnoser")
    with LocalController(tmp_path, manager, arguments) as controller:
        assert controller.put("/add/40", 2) == 42
        assert controller.get("/old/bright") == "bright red"
        assert controller.get("/v1.0/topology/switches") == []
        for path, status in {"/add/40": 404, "/v1.0/topology/links/1": 404, "/refuse": 409}.items():
            with pytest.raises(RestError, match=f"HTTP {status}"):
                controller.get(path)
        url = f"ws://127.0.0.1:{controller.rest_port}/rpc"
        with closing(websocket.create_connection(url, 20, http_no_proxy=["127.0.0.1"])) as client:
            time.sleep(1.5 * IDLE_TIMEOUT)
            client.send(json.dumps({"jsonrpc": "2.0", "id": 1, "method": "count_links"}))
            assert json.loads(client.recv()) == {"jsonrpc": "2.0", "id": 1, "result": 0}
            assert (tmp_path / "pid").read_text() == str(controller.pid)
            began = time.monotonic()
            assert controller.kill(signal.SIGTERM) == 0
            assert time.monotonic() - began < 3
    assert (tmp_path / "closed").exists()
    assert [line for line in controller.log.splitlines() if not USUAL.match(line)] == []
