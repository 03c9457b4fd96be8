"""Beside other apps, users' traffic and hosts that send probes of their own."""

import importlib.util
import sys
import time
from pathlib import Path

import pytest

from diag_core.plan import plan_from_json
from diag_core.probe import Direct
from diag_core.rules.model import ALL_OURS, VLAN_PRESENT, Kind, of_kind
from diag_core.wire import seal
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
)

pytestmark = pytest.mark.ovs
needs_ryu = pytest.mark.skipif(not importlib.util.find_spec("ryu"), reason="os-ken has no apps")

SEND = """
import socket, sys
name = next(name for _, name in socket.if_nameindex() if name != "lo")
with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
    raw.bind((name, 0))
    for frame in sys.argv[1:]:
        raw.send(bytes.fromhex(frame))
"""


def send_from_host(bed, dpid, frames):
    bed.run_on_host(dpid, sys.executable, "-c", SEND, *(frame.hex() for frame in frames))
    time.sleep(0.5)


@needs_ryu
def test_beside_a_learning_switch_and_ofctl_rest(network):
    bed = network("tree", hosts=True)
    apps = ["ryu_apps/diagnoser.py", "ryu.app.simple_switch_13", "ryu.app.ofctl_rest"]
    [controller] = start_all(bed, [None], apps=apps, exhaustive=True)
    await_healthy(controller)
    assert "packet in" not in controller.log  # the learning switch logs each
    assert bed.ping(4, 7, count=3, timeout=5) == 3
    flow = {"dpid": 1, "cookie": 7, "priority": 9, "match": {"eth_type": 0x86DD}, "actions": []}
    controller.post("/stats/flowentry/add", flow)
    assert {entry["cookie"] for entry in controller.get("/stats/flow/1")["1"]} == {0, 7}
    listed = len(controller.get("/stats/flow/1")["1"])
    assert controller.get("/stats/aggregateflow/1")["1"][0]["flow_count"] == listed
    by_name = {"cookie": ALL_OURS.value, "cookie_mask": ALL_OURS.mask}
    held = len(bed.flows(1, str(ALL_OURS)))
    assert len(controller.post("/stats/flow/1", by_name)["1"]) == held > 0
    assert controller.post("/stats/aggregateflow/1", by_name)["1"][0]["flow_count"] == held

    def theirs():
        return {d: [f for f in bed.flows(d) if "cookie=0x52d1" not in f] for d in bed.wiring.dpids}

    before, sent, probes = (
        theirs(),
        bed.packets_sent(),
        status(controller)["counters"]["probes_sent"],
    )
    time.sleep(2)
    probes = status(controller)["counters"]["probes_sent"] - probes
    # A lap is 12 hops, and no copy of it is flooded.
    assert 0 < bed.packets_sent() - sent < (probes + 10) * 12

    link = between(bed, 3, 7)
    bed.cut(link)
    await_failed(controller, link)
    assert named(localize(controller)) == {link}
    bed.heal(link)
    await_healthy(controller)
    assert blamed(controller) == [link]
    assert bed.ping(4, 7, count=3, timeout=5) == 3

    ours = bed.flows(1, str(ALL_OURS))
    assert set(before[1]) <= set(theirs()[1])
    controller.delete("/stats/flowentry/clear/1")
    wait_for(lambda: bed.flows(1) == ours, "the other apps' flows alone to go")
    assert events(controller, "rules_repaired") == []

    before = theirs()
    controller.delete("/diag/rules")
    assert all(set(before[dpid]) <= set(flows) for dpid, flows in theirs().items())


def test_private_packet_ins_reach_no_other_controller(network):
    bed = network("ring,3")
    other = bed.start_controller(apps=[Path(__file__).with_name("spy.py")])
    [controller] = start_all(bed, [None], topology=None, private_packet_ins=True)
    await_healthy(controller)
    bed.cut(link := between(bed, 1, 2))
    await_failed(controller, link)
    bed.heal(link)
    assert other.get("/spy")["senders"] == {}

    for is_private in (False, True):  # each run must replace the rules of the last
        controller.settings["private_packet_ins"] = is_private
        controller.restart()
        controller.wait_ready()
        await_healthy(controller)
        assert ("id=21201" in str(bed.flows(1))) == is_private
        wait_for(lambda: other.get("/spy")["senders"], "the other controller to get a probe")
    other.kill()


def test_probe_shaped_frames_from_a_host_stay_off_the_links(network):
    bed = network(hosts=True)
    [controller] = start_all(bed, [None], monitor_interval=0, exhaustive=True)
    plan = plan_from_json(controller.get("/diag/plan"))
    frames = [
        seal(plan.compiler.packet(Direct(lane, position, 11), 1), bytes(12), b"guess")
        for lane in plan.rings[0].lanes
        for position in range(11)
    ]
    time.sleep(0.6)  # for the last discovery frames
    before = bed.packets_sent()
    for dpid in (2, 3, 5, 6):
        send_from_host(bed, dpid, frames)
    assert bed.packets_sent() == before

    guards = str(of_kind(Kind.GUARD, plan.compiler.plan_key))
    controller.kill()
    for dpid in (2, 3, 5, 6):
        bed.delete_flows(dpid, guards)
        send_from_host(bed, dpid, frames)
    assert bed.packets_sent() > before


def test_users_vlan_traffic_is_not_caught(network):
    bed = network("line,2", hosts=True)
    [controller] = start_all(bed, [None], monitor_interval=0, exhaustive=True)
    plan = plan_from_json(controller.get("/diag/plan"))
    labels = [
        field.value & ~VLAN_PRESENT
        for rule in plan.compiler.static_rules(2)
        for field in rule.match
        if field.name == "vlan_vid"
    ]
    assert labels
    bed.add_flows(1, ["priority=1,in_port=2,actions=output:1"])
    bed.add_flows(2, ["cookie=0x7,priority=1,vlan_tci=0x1000/0x1000,actions=drop"])
    head = bytes.fromhex("000000000002 000000000001 8100")
    send_from_host(
        bed, 1, [head + label.to_bytes(2, "big") + b"\x08\x06" + bytes(46) for label in labels]
    )
    bed.run("ovs-appctl", "revalidator/purge")
    assert f"n_packets={len(labels)}," in bed.ofctl("dump-flows", 2, "cookie=0x7/-1")
