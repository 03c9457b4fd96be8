"""Probes that Open vSwitch loses or delays although the link is sound."""

import json
import sys
import time
from itertools import combinations

import pytest

from diag_core.link_faults import Queue
from mininet_topos.testbed import wait_for
from tests.end_to_end.checks import (
    await_failed,
    await_healthy,
    between,
    blamed,
    events,
    localize,
    named,
    start_all,
    status,
    verify,
)
from tests.networks import network as topology_of

pytestmark = pytest.mark.ovs

FLOOD = """
import socket, sys, time
sender = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
sender.bind((sys.argv[1], 0))
began = time.monotonic()
for number in range(2000 * int(sys.argv[2])):
    time.sleep(max(0, began + number / 2000 - time.monotonic()))
    sender.send(bytes.fromhex("020000000001 020000000002 88b5") + bytes(46))
"""


def test_a_mesh_of_patch_ports_that_cannot_carry_a_lap(network):
    bed = network(topology_of([(n, n + 1) for n in range(1, 12)]))
    mesh = topology_of(combinations(range(1, 13), 2))
    words = [
        w for end in bed.topology.link_at for w in ("--", "del-port", bed.wiring.interface(end))
    ]
    bed.run("ovs-vsctl", *words)
    words = []
    for near, far in (arc for link in mesh.links for arc in link.arcs):
        name, peer = (f"patch{dpid}-{port}" for dpid, port in (near, far))
        words += ["--", "add-port", bed.wiring.switch(near.dpid), name, "--", "set", "Interface"]
        words += [name, "type=patch", f"options:peer={peer}", f"ofport_request={near.port}"]
    bed.run("ovs-vsctl", *words)
    (file := bed.folder / "mesh.json").write_text(json.dumps(mesh.to_json()))
    [controller] = start_all(bed, [None], topology=file, monitor_probes=2)
    await_healthy(controller)
    for answer in (verify(controller), localize(controller, strategy="binary")):
        assert (answer["status"], answer["rounds"] > 1) == ("healthy", True)
    wait_for(lambda: "patch ports" in str(status(controller)["warnings"]), "the warning")
    cut = mesh.links[40]
    bed.run("ovs-vsctl", "set", "Interface", "patch{}-{}".format(*cut.src), "options:peer=nobody")
    await_failed(controller, cut)
    assert named(verify(controller)) == set(blamed(controller)) == {cut}


def test_a_rate_limit_that_drops_our_packet_ins(network):
    bed = network(topology_of([(1, 2), (2, 3), (2, 4), (3, 4)]))
    ours, _ = start_all(bed, [[1], [2, 3, 4]])
    await_healthy(ours)
    link, leaf = between(bed, 1, 2), bed.wiring.switch(1)
    bed.run("ovs-vsctl", "set", "Controller", leaf, "controller_rate_limit=100")
    bed.add_flows(1, ["priority=1,dl_type=0x88b5,actions=controller"])
    bed.run(sys.executable, "-c", FLOOD, bed.wiring.interface(link.dst), 9)
    counters = status(ours)["counters"]
    assert counters["probes_returned"] < counters["probes_sent"] - 20
    assert blamed(ours) == []
    await_healthy(ours)


def test_a_queue_that_fills_and_drops_nothing(network):
    bed = network()
    owner, elsewhere = start_all(bed, [[2, 3, 4, 5, 6, 7], [1]])
    for controller in (owner, elsewhere):
        await_healthy(controller)
    link = between(bed, 3, 4)
    bed.impair(link.arcs[0], Queue(rate=2e6, burst=0.28, every=1.5))
    time.sleep(7)
    assert blamed(owner) == []
    assert blamed(elsewhere) in ([], [link])
    withdrawn = [e for e in events(elsewhere, "link_recovered") if "withdrawn" in e["reason"]]
    assert len(withdrawn) == len(blamed(elsewhere))
    assert sum(status(owner)["counters"]["searches"].values()) > 3
    bed.cut(link)
    for controller in (owner, elsewhere):
        await_failed(controller, link)


def test_a_cut_is_named_before_a_half_open_connection_is_found_out(watched):
    bed, controller = watched
    (connected,) = (e for e in events(controller, "switch_connected") if e["dpid"] == 1)
    port = connected["reason"].rpartition(":")[2]
    ends = port, controller.openflow_port  # a request to REST may come from that port too
    drops = "; ".join(
        f"tcp sport {one} tcp dport {other} drop" for one, other in (ends, ends[::-1])
    )
    time.sleep(1)  # for the searches of the start to end
    chain = f"chain out {{ type filter hook output priority 0; {drops}; }}"
    bed.run("nft", "-f", "-", text=f"table ip half_open {{\n{chain}\n}}\n")
    bed.cut(link := between(bed, 3, 4))
    await_failed(controller, link)
    wait_for(lambda: events(controller, "switch_error"), "the switch to be called silent")
    first = events(controller, "link_failed", "switch_error")[0]
    assert (first["type"], blamed(controller)) == ("link_failed", [link])
