"""Trouble in the machine that the controller runs on."""

import resource
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from http.client import HTTPConnection

import psutil

from benchmarks.networks import three_regular
from mininet_topos.testbed import wait_for
from tests.ryu_apps.rig import PAPER, PAPER_ID, Controller, manager_from

# A peer's name with two addresses, both on loopback, that take no connection and refuse none.
TWO_ADDRESSES = """
import ryu_apps.launcher, eventlet.green.socket as green
real = green.getaddrinfo
green.getaddrinfo = lambda host, *more, **flags: (
    2 * real("127.0.0.1", *more, **flags) if host == "twice.test" else real(host, *more, **flags)
)
ryu_apps.launcher.main()
"""


def test_a_planner_that_dies_before_it_has_read_its_input_holds_up_nothing(shared):
    large = three_regular(20_000).to_json()  # more than a socket's buffer takes
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(shared.refusal, "PUT", "/diag/topology", large)
        (planner,) = wait_for(psutil.Process(shared.pid).children, "the planner", 60)
        planner.kill()
        status, error = answer.result(60)
    assert (status, error) == (503, "planning failed: its process ended with status -9")
    assert shared.delete("/diag/rules") == shared.put("/diag/rules", None)
    assert shared.status()["plan_id"] == PAPER_ID


def test_rest_outlives_too_many_open_files(shared):
    process, limit = psutil.Process(shared.pid), resource.RLIMIT_NOFILE
    usual = process.rlimit(limit)
    process.rlimit(limit, (process.num_fds() + 2, usual[1]))
    try:
        with ExitStack() as stack:
            for _ in range(20):
                stack.enter_context(socket.create_connection(("127.0.0.1", shared.rest_port)))
            wait_for(lambda: "REST cannot take a connection" in shared.log, "the complaint")
    finally:
        process.rlimit(limit, usual)
    assert shared.status()["plan_id"] == PAPER_ID


def test_the_peer_timeout_holds_for_a_name_with_two_addresses(tmp_path):
    with socket.create_server(("127.0.0.1", 0), backlog=0) as full:
        host, port = full.getsockname()
        filler = HTTPConnection(host, port)
        filler.connect()  # later connections find the queue full, and wait
        settings = {"topology": PAPER, "secret": "s", "peers": f"http://twice.test:{port}"}
        with Controller(tmp_path, manager_from(tmp_path, TWO_ADDRESSES), **settings) as controller:
            (peer,) = controller.get("/diag/peers")["peers"]
        filler.close()
    assert (peer["reachable"], peer["error"]) == (False, "no answer in 2 s")
