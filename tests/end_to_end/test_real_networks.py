"""Hubs, bridges, loops, spanning trees, floods and late switches, none of which is a cut."""

import re
import time
from pathlib import Path

import pytest

from diag_core.topology import Link, Port
from mininet_topos.testbed import wait_for
from tests.end_to_end.checks import (
    ask,
    await_failed,
    await_healthy,
    between,
    blamed,
    events,
    in_state,
    links,
    start_all,
    status,
)
from tests.networks import network as make_topology
from tests.ryu_apps.rig import ROOT, needs_ryu

pytestmark = pytest.mark.ovs

KITE = make_topology([(1, 2), (2, 3), (1, 3), (3, 4)])  # a triangle, and the leaf 4
HERE = Path(__file__).parent


def patch(bed, *pairs):
    """Join bridges by patch ports. Each end is a bridge's name and a port's number."""
    words = []
    for pair in pairs:
        names = [f"{bridge}-p{number}" for bridge, number in pair]
        for (bridge, number), name, peer in zip(pair, names, reversed(names), strict=True):
            words += ["--", "add-port", bridge, name, "--", "set", "Interface", name]
            words += ["type=patch", f"options:peer={peer}", f"ofport_request={number}"]
    bed.run("ovs-vsctl", *words)


def add_box(bed, name, actions, *ports):
    """A device that no controller knows of, with a cable to each of these ports."""
    columns = ["datapath_type=netdev", "fail_mode=secure"]
    bed.run("ovs-vsctl", "add-br", name, "--", "set", "Bridge", name, *columns)
    bed.run("ovs-ofctl", "add-flow", name, f"actions={actions}")
    patch(bed, *([(f"s{dpid}", port), (name, n)] for n, (dpid, port) in enumerate(ports, 1)))


def await_links(controller, expected, timeout=20):
    wait_for(lambda: set(links(controller)) == set(expected), "the topology", timeout)


def test_discovery_among_hubs_bridges_loops_and_many_hosts(network):
    bed = network(KITE)
    late, bridged = between(bed, 1, 2), Link(Port(1, 10), Port(2, 10))
    add_box(bed, "bridge", "normal", *bridged)
    add_box(bed, "hub", "flood", Port(1, 11), Port(2, 11), Port(3, 11))
    add_box(bed, "hosts", "drop", *(Port(1 + n % 3, 100 + n) for n in range(120)))
    patch(bed, [("s2", 12), ("s2", 13)], [("s1", 14), ("s3", 14)])
    bed.cut(late)
    [controller] = start_all(bed, [None], topology=None, discovery_exclude="s3-p14")
    await_links(controller, {*KITE.links, bridged} - {late})
    await_healthy(controller)

    time.sleep(1)  # for the hellos that follow a new plan
    bed.heal(late)
    await_links(controller, {*KITE.links, bridged}, timeout=30)
    await_healthy(controller)
    told = ["link_added", "link_removed", "shared_segment", "cable_looped", "plan_changed"]
    assert [len(events(controller, kind)) for kind in told] == [1, 0, 1, 1, 2]
    hub, loop = status(controller)["warnings"]
    assert "1:11, 2:11, 3:11 share one segment" in hub and "port 12 of switch 2 is looped" in loop

    bed.cut(between(bed, 3, 4))
    await_failed(controller, between(bed, 3, 4))
    ask(controller, "DELETE", "/diag/links/4/1")
    assert status(controller)["plan"]["switches"] == 3
    assert blamed(controller) == [between(bed, 3, 4)]


def test_late_switches_and_a_controller_that_floods_raise_nothing(network):
    bed = network(KITE)
    flooder = bed.start_controller(apps=[HERE / "flood_app.py"])
    controller = bed.start_controller([3], secret="shared")
    for dpids in ([1, 2], [4]):
        time.sleep(2)
        for dpid in dpids:
            bed.reconnect(dpid, controller)
    await_healthy(controller)
    before, began = bed.packets_sent(), time.monotonic()
    time.sleep(1)
    assert "flooded" in flooder.log
    assert bed.packets_sent() - before < 400 * (time.monotonic() - began)
    assert not events(controller, "switch_suspect", "link_failed", "miswiring", "shared_segment")
    flooder.kill()


@needs_ryu
def test_beside_a_spanning_tree(network):
    bed = network(KITE, hosts=[2, 3])
    spare, tail = between(bed, 2, 3), between(bed, 3, 4)
    [controller] = start_all(bed, [None], apps=["ryu_apps/diagnoser.py", HERE / "stp_app.py"])
    wait_for(lambda: in_state(controller, "healthy") == {*KITE.links} - {spare}, "the tree", 60)
    assert wait_for(lambda: bed.ping(2, 3), "a ping round the blocked link")
    assert links(controller)[spare]["state"] == "unknown"
    wait_for(lambda: "of switch 3 is blocked" in links(controller)[spare]["reason"], "the reason")
    assert blamed(controller) == []
    bed.cut(tail)
    await_failed(controller, tail)

    controller.settings |= {"topology": None, "state_dir": bed.folder / "afresh"}
    controller.restart()
    wait_for(lambda: "cannot try" in str(status(controller)["warnings"]), "discovery's warning")


def test_the_readmes_fail_mode_keeps_a_dead_controllers_rules_at_work(network):
    bed = network(make_topology([(1, 2), (2, 3)]))
    [step] = re.findall(r"ovs-vsctl set bridge BRIDGE .*", (ROOT / "README.md").read_text())
    for dpid in (2, 3):
        bed.run("ovs-vsctl", "del-fail-mode", f"s{dpid}")
    bed.run(*step.replace("BRIDGE", "s2").split())
    survivor, doomed = start_all(bed, [{1}, {2, 3}])
    await_healthy(survivor)
    for name in ("s2", "s3"):  # it gives up after three times this
        bed.run("ovs-vsctl", "set", "Controller", name, "inactivity_probe=1000")
    rules = bed.flows(2)
    doomed.kill()
    wait_for(lambda: "0x52d1" not in str(bed.flows(3)), "the standalone bridge to give up", 40)
    assert bed.flows(2) == rules
    assert links(survivor)[between(bed, 1, 2)]["state"] == "healthy"
