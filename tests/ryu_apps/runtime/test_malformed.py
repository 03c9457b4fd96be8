"""A malformed OpenFlow message costs its connection at most."""

import signal
import socket
from contextlib import suppress
from random import Random

import pytest

from benchmarks.codec import DATAPATH
from mininet_topos.mock import MockNetwork
from mininet_topos.testbed import wait_for
from mininet_topos.testbed.client import LOOPBACK
from ryu_apps import framework
from ryu_apps.runtime import incoming, openflow
from tests.ryu_apps.rig import FRAMEWORKS, PAPER, Controller
from tests.ryu_apps.runtime import damage

# It takes packet-ins, so that the framework parses them, and sends back the mark that ends a trial.
WITNESS = """
from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import set_ev_cls

class Witness(app_manager.RyuApp):
    @set_ev_cls([ofp_event.EventOFPPacketIn, ofp_event.EventOFPEchoReply])
    def on_message(self, ev):
        if b"mark" in bytes(ev.msg.data):
            ev.msg.datapath.send(b"mark")
"""
JOIN = damage.HELLO + damage.FEATURES + damage.PORT_LIST


def test_our_readers_return_or_say_malformed():
    rng, outcomes = Random(1), set()
    readers = [getattr(incoming, name) for name in dir(incoming) if name.startswith("read_")]
    for _ in range(3000):
        message = damage.damaged(rng)
        openflow.read_answer([], [message[8:]])
        for read in readers:
            try:
                if isinstance(found := read(message), incoming.Error):
                    openflow.describe_error(found), openflow.refused_port(found)
                    openflow.says_slave(found), openflow.table_full(1, found)
                outcomes.add((read, True))
            except incoming.Malformed:
                outcomes.add((read, False))
    assert len(outcomes) == 2 * len(readers) > 0


@pytest.mark.parametrize("fields", [{"in_port": 7}, {"metadata": 1, "in_port": 7}, {}])
@pytest.mark.parametrize("frame", [b"", b"a frame of some length"])
def test_a_packet_in_is_read_as_the_framework_reads_it(fields, frame):
    match, packed = framework.parser.OFPMatch(_ordered_fields=list(fields.items())), bytearray()
    match.serialize(packed, 0)
    head = bytes(4) + len(frame).to_bytes(2, "big") + bytes(9) + b"\x05"
    message = damage.message(10, head + bytes(packed) + bytes(2) + frame)
    theirs = framework.parser.OFPPacketIn.parser(DATAPATH, 4, 10, len(message), 7, message)
    expected = theirs.match.get("in_port", 0), theirs.cookie, theirs.data
    assert incoming.read_packet_in(message) == expected == (fields.get("in_port", 0), 5, frame)


def survives(controller, data):
    """Whether the apps hear what follows. If not, the controller must hang up."""
    heard = b""
    connection = socket.create_connection((LOOPBACK, controller.openflow_port), 30)
    with connection, suppress(ConnectionError):
        connection.sendall(data + damage.message(3, b"mark"))
        while b"mark" not in heard and (more := connection.recv(2**16)):
            heard += more
    return b"mark" in heard


@pytest.mark.parametrize("manager", FRAMEWORKS)
def test_damaged_messages_cost_only_their_connections(tmp_path, manager):
    (app := tmp_path / "witness.py").write_text(WITNESS)
    controller = Controller(tmp_path, manager, ["ryu_apps.diagnoser", app], topology=PAPER)
    with controller, MockNetwork(PAPER) as mocks:
        controller.attach(mocks)
        assert not survives(controller, damage.ENDLESS_HELLO)
        complaint = "hung up on a peer at 127.0.0.1: a message of type 0"
        wait_for(lambda: complaint in controller.log, "the complaint")
        assert not survives(controller, b"GET / HTTP/1.1\r\n\r\n")
        assert not survives(controller, JOIN + b"\x04\x02\x00\x00" + bytes(4))
        assert survives(controller, JOIN + b"".join(damage.SOUND))
        assert "no app gets" not in controller.log

        rng = Random(str(manager.parts[-3]))
        cases = [*damage.with_each_word_zeroed(), *(damage.damaged(rng) for _ in range(150))]
        assert {survives(controller, JOIN + each) for each in cases} == {True, False}
        for before in (b"", damage.HELLO, damage.HELLO + damage.FEATURES):
            for _ in range(40):
                survives(controller, before + damage.damaged(rng))

        assert all(switch.connected for switch in mocks.switches.values())
        wait_for(lambda: controller.status()["status"] == "healthy", "the status to be healthy")
        mocks.cut.add(PAPER.links[3])
        wait_for(lambda: controller.status()["links"]["failed"] == 1, "the cut to be named")
        assert controller.kill(signal.SIGTERM) == 0
