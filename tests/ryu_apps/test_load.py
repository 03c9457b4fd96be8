"""Floods, greedy apps and crowds of clients. `make bench` times these on Open vSwitch."""

import json
import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from threading import Event

import pytest

from diag_core.discovery.frames import Greeting, seal_greeting
from diag_core.topology import Port
from diag_core.wire import sign
from mininet_topos.mock import MockNetwork, PacketIn
from mininet_topos.testbed import wait_for
from tests.ryu_apps.rest.raw import exchange, head, opened, response_on
from tests.ryu_apps.rig import PAPER, Controller

APP = """
import ctypes, os, time
from ryu.app.wsgi import ControllerBase, Response, WSGIApplication, route
from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls

class Pages(ControllerBase):
    @route("page", "/page")
    def page(self, req):
        return Response(body="here")

class Hog(app_manager.RyuApp):
    _CONTEXTS = {"wsgi": WSGIApplication}

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        kwargs["wsgi"].register(Pages)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def on_packet(self, ev):
        while os.path.exists("computes"):
            pass
        while os.path.exists("sleeps"):
            time.sleep(0.01)
        if ev.msg.data.endswith(b"block"):
            ctypes.PyDLL(None).usleep(2_500_000)  # a call into C that keeps the interpreter
        if order := bytes(ev.msg.data[14:]).decode():
            self.logger.info("hog got %s", order)
"""
MAX_CONNECTIONS, MAX_PACKET_INS_A_PORT = 512, 1024  # as the manual says
FRAME = bytes.fromhex("01005e010101 020000000001 88b6")
SECRET = "a secret that is long enough"
LINK = PAPER.links[0]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("load")
    (app := folder / "hog.py").write_text(APP)
    controller = Controller(
        folder, arguments=["ryu_apps.diagnoser", app], topology=PAPER, secret=SECRET
    )
    with controller, MockNetwork(PAPER) as mocks:
        controller.attach(mocks)
        yield controller, mocks


@pytest.fixture
def controller(running):
    controller, mocks = running
    await_status(controller, "healthy")
    yield controller
    for name in ("computes", "sleeps"):
        (controller.folder / name).unlink(missing_ok=True)
    mocks.cut.clear()


@pytest.fixture
def mocks(running):
    return running[1]


def await_status(controller, wanted):
    return wait_for(lambda: (s := controller.status())["status"] == wanted and s, wanted, 60)


def hand_over(mocks, port, frames):
    switch = mocks.switches[LINK.src.dpid]
    mocks.run(lambda: [switch.packet_in(PacketIn(port, 0, frame)) for frame in frames])


def cut_is_named(controller, mocks, link):
    since = controller.last_event()
    mocks.cut.add(link)
    return wait_for(lambda: controller.events("link_failed", since), "the cut to be named")


def test_a_flood_for_a_slow_app_is_dropped_and_counted_and_spares_other_ports(controller, mocks):
    (controller.folder / "sleeps").touch()
    hand_over(mocks, 8, [FRAME] * (flood := 3 * MAX_PACKET_INS_A_PORT))
    hand_over(mocks, 9, [FRAME + b"a quiet host's frame"])
    assert cut_is_named(controller, mocks, LINK)

    def dropped():
        return controller.status()["counters"]["packet_ins_dropped"]

    wait_for(lambda: dropped() > MAX_PACKET_INS_A_PORT, "the drops to be counted")
    assert dropped() <= flood - MAX_PACKET_INS_A_PORT
    warning = f"some are dropped; most are from port 8 of switch {LINK.src.dpid}"
    assert warning in str(controller.status()["warnings"]) and controller.log.count(warning) == 1
    assert re.search(r"^ringdiag_packet_ins_dropped_total [1-9]", controller.get("/metrics"), re.M)
    (controller.folder / "sleeps").unlink()
    wait_for(lambda: "hog got a quiet host's frame" in controller.log, "the other port's frame")


def test_frames_that_look_like_ours_reach_no_app_and_get_few_answers(controller, mocks):
    before, began = controller.status()["counters"], time.monotonic()
    key = sign(SECRET.encode(), b"discovery")
    nonces = (number.to_bytes(12, "big") for number in range(5000))
    hand_over(mocks, 1, [seal_greeting(Greeting(False, n, Port(77, 1)), key) for n in nonces])
    hand_over(mocks, 1, [bytes.fromhex("0e5244123456") + bytes(8) + b"a forgery" * 9] * 5000)

    def grown(name):
        return controller.status()["counters"][name] - before[name]

    wait_for(lambda: grown("probes_rejected") >= 5000, "the forgeries to be read")
    assert 0 < grown("discovery_frames") < 500 * (1 + time.monotonic() - began)
    assert "a forgery" not in controller.log
    await_status(controller, "healthy")


def test_beside_an_app_that_never_yields_healthy_ends_and_a_cut_is_still_named(controller, mocks):
    (controller.folder / "computes").touch()
    hand_over(mocks, 9, [FRAME])
    overloaded = "the controller is overloaded: the app Hog holds the process"
    wait_for(lambda: controller.status().get("reason") == overloaded, "the reason")
    assert controller.status()["status"] == "inconclusive"
    mocks.echo(mocks.switches[1])
    with ExitStack() as stack:  # requests for the app can only wait, and must leave room for ours
        for number in range(MAX_CONNECTIONS // 2):
            waiting = stack.enter_context(opened(controller, head("GET", "/page")))
            if number % 50 == 0:  # or they would be refused as a crowd
                controller.status()
        controller.status()
        assert exchange(controller, "GET", "/page").status == 429
        assert cut_is_named(controller, mocks, PAPER.links[1])
        assert overloaded in controller.status()["warnings"]
        (controller.folder / "computes").unlink()
        assert response_on(waiting).read() == b"here"
    wait_for(lambda: overloaded not in controller.status()["warnings"], "the warning to end")


@pytest.mark.parametrize(
    "cause", ["the app Hog holds the process", "its machine gives it too little processor time"]
)
def test_a_stall_of_every_thread_ends_healthy_and_its_cause_is_named(controller, mocks, cause):
    """The switches wait meanwhile, or fresh probes could rightly come before the answer."""
    time.sleep(1)  # or the monitor would take this stall for the end of the last one
    with opened(controller, b"") as client:
        controller.status()
        mocks.run(lambda: [switch.hang() for switch in mocks.switches.values()])
        if "Hog" in cause:
            hand_over(mocks, 9, [FRAME + b"block"])
        else:
            controller.stall()
        time.sleep(2.1)
        client.sendall(head("GET", "/diag/status"))
        controller.resume()
        status = json.load(response_on(client))
    mocks.run(lambda: [switch.hang(False) for switch in mocks.switches.values()])
    assert status["status"] == "inconclusive"
    assert status["reason"].endswith(f"the controller is overloaded: {cause}")


@pytest.mark.parametrize(
    "half",
    [
        b"GET /diag/st",
        head("DELETE", "/diag/rules")[:-2],
        head("POST", "/diag/verify", "Content-Length: 9"),
    ],
)
def test_half_sent_requests_make_room_for_whole_ones(controller, half):
    with ExitStack() as stack:
        stream = response_on(
            stack.enter_context(opened(controller, head("GET", "/diag/events/stream")))
        )
        first, *_ = (
            stack.enter_context(opened(controller, half)) for _ in range(MAX_CONNECTIONS + 8)
        )
        assert wait_for(
            lambda: exchange(controller, "GET", "/diag/status").status == 200, "room", 10
        )
        assert not first.recv(1000).startswith(b"HTTP/1.1 200")
        assert stream.readline() == b": open\n"
        assert not stream.isclosed() and controller.status()["ready"]


def test_a_crowd_is_served_or_refused_while_a_cut_is_named(controller, mocks):
    is_over, answers = Event(), set()

    def poll():
        while not is_over.is_set():
            response = exchange(controller, "GET", "/diag/status")
            answers.add((response.status, response.headers["Retry-After"]))

    logged = len(controller.log)
    with ThreadPoolExecutor(100) as pool:
        pollers = [pool.submit(poll) for _ in range(100)]
        try:
            mocks.cut.add(PAPER.links[2])
            wait_for(lambda: "link_failed" in controller.log[logged:], "the cut to be named")
        finally:
            is_over.set()
    assert not any(each.exception() for each in pollers)
    assert (200, None) in answers <= {(200, None), (429, "1")}


def test_requests_are_refused_once_many_have_waited_long(controller):
    def refusal_after_a_stall():
        """The queue is old when the controller goes on, unless it was served before the stall."""
        with ExitStack() as stack:
            *crowd, last = (stack.enter_context(opened(controller, b"")) for _ in range(400))
            exchange(controller, "GET", "/diag/status")
            for client in crowd:
                client.sendall(head("GET", "/diag/plan"))
            response_on(crowd[20])
            controller.stall()
            time.sleep(0.6)
            last.sendall(head("GET", "/diag/status"))
            controller.resume()
            response = response_on(last)
            return response.status == 429 and (response.headers["Retry-After"], response.read())

    retry_after, body = wait_for(refusal_after_a_stall, "a refusal")
    assert retry_after == "1" and b"over 64 requests are waiting" in body
