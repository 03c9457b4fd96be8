"""Routing apps on ringdiag's links."""

import json
import signal
from contextlib import closing
from pathlib import Path

import pytest
import websocket

from diag_core.topology import Arc, Port
from mininet_topos.networks import ring
from mininet_topos.testbed import Testbed, wait_for
from tests.end_to_end.checks import await_healthy, between, blamed, events, start_all, status
from tests.ryu_apps.rig import OSKEN, ROOT, VERSIONS, needs_ryu

pytestmark = pytest.mark.ovs

FLUSHING = ROOT / "benchmarks/live/flushing_app.py"
WATCHERS = [Path(__file__).with_name("spy.py"), "ryu.app.rest_topology", "ryu.app.ws_topology"]
KINDS = ["switches", "links", "hosts"]
ROUTES = [f"/v1.0/topology/{kind}{of}" for kind in KINDS for of in ("", f"/{2:016x}", f"/{9:016x}")]
MACS = [f"00:00:00:00:00:0{number}" for number in range(1, 5)]


def arc_of(entry):
    ends = entry["src"], entry["dst"]
    return Arc(*(Port(int(end["dpid"], 16), int(end["port_no"], 16)) for end in ends))


def await_links(controller, links):
    """Until the API lists just these, and the events add up to them with none repeated."""
    arcs = {arc for link in links for arc in link.arcs}

    def agreed():
        told = set()
        for is_add, entry in controller.get("/spy")["links"]:
            assert (arc_of(entry) in told) != is_add
            told ^= {arc_of(entry)}
        return told == arcs == set(map(arc_of, controller.get("/v1.0/topology/links")))

    wait_for(agreed, f"the links to be {links}")


def await_pings(bed, *pairs):
    for pair in pairs:
        wait_for(lambda pair=pair: bed.ping(*pair, count=3, timeout=0.3) == 3, f"pings {pair}")


def answers(bed, controller):
    await_links(controller, bed.topology.links)
    await_pings(bed, (1, 2), (3, 4))
    return {path: sorted(controller.get(path), key=json.dumps) for path in ROUTES}


def retire(bed, controller):
    assert controller.kill(signal.SIGTERM) == 0
    assert "Traceback" not in controller.log, controller.log
    bed.heal_all()
    for dpid in bed.wiring.dpids:
        bed.disconnect(dpid)
        bed.delete_flows(dpid)


@pytest.fixture(scope="module")
def square():
    with Testbed(ring(4), hosts=True) as bed:
        yield bed


@pytest.fixture(scope="module")
def with_lldp(square):
    """What Ryu itself answers, with no ringdiag loaded."""
    controller = square.start_controller(apps=[FLUSHING, *WATCHERS], flags=["--observe-links"])
    try:
        return answers(square, controller)
    finally:
        retire(square, controller)


@pytest.mark.parametrize(("manager", "framework"), VERSIONS)
def test_an_app_written_for_ryu_follows_the_verdicts(square, with_lldp, manager, framework):
    bed, lldp, discover = square, "4." in framework, {"topology": None} if manager != OSKEN else {}
    apps, flags = ["ryu_apps.topology", FLUSHING, *WATCHERS], ["--observe-links"] * lldp
    [controller] = start_all(bed, [None], apps=apps, flags=flags, executable=manager, **discover)
    try:
        assert status(controller)["framework"].startswith(framework)
        assert answers(bed, controller) == with_lldp
        assert [len(with_lldp[f"/v1.0/topology/{kind}"]) for kind in KINDS] == [4, 8, 4]
        await_healthy(controller)

        link, url = between(bed, 1, 2), f"ws://127.0.0.1:{controller.rest_port}/v1.0/topology/ws"
        with closing(websocket.create_connection(url, 20, http_no_proxy=["127.0.0.1"])) as client:
            bed.cut(link.arcs[0])  # LLDP still crosses the other way
            calls = []
            for _ in link.arcs:
                calls.append(json.loads(client.recv()))
                client.send(json.dumps({"jsonrpc": "2.0", "id": calls[-1]["id"], "result": ""}))
        assert {call["method"] for call in calls} == {"event_link_delete"}
        assert {arc_of(call["params"][0]) for call in calls} == set(link.arcs)
        await_pings(bed, (1, 2))
        bed.run_on_host(3, "ping", "-bc1", "-W0.2", "10.255.255.255", check=False)  # a flood
        await_links(controller, set(bed.topology.links) - {link})
        bed.heal(link)
        await_links(controller, bed.topology.links)

        if lldp:  # Ryu sends it only about once a second
            wait_for(lambda: "88cc" in controller.get("/spy")["senders"].values(), "LLDP")
        seen = controller.get("/spy")
        assert seen["flag"]
        assert sorted(seen["hosts"]) == MACS
        ports = {port["hw_addr"] for each in with_lldp[ROUTES[0]] for port in each["ports"]}
        assert set(MACS) <= seen["senders"].keys() <= {*MACS, *(ports if lldp else ())}
        assert ("88cc" in seen["senders"].values()) == lldp
        assert (blamed(controller), events(controller, "rules_repaired")) == ([link], [])
    finally:
        retire(bed, controller)


@needs_ryu
def test_the_diagnoser_alone_leaves_the_links_to_lldp(square):
    apps, flags = ["ryu_apps.diagnoser", *WATCHERS], ["--observe-links"]
    [controller] = start_all(square, [None], apps=apps, flags=flags)
    try:
        await_links(controller, square.topology.links)
        await_healthy(controller)
        square.cut(link := between(square, 1, 2))
        wait_for(lambda: blamed(controller) == [link], "the verdict")
        await_links(controller, square.topology.links)  # LLDP needs ten seconds more
        assert controller.get("/v1.0/topology/hosts") == []
    finally:
        retire(square, controller)


def test_the_router_through_maintenance_lost_carriers_and_switches(network):
    bed = network("ring,4", hosts=True)
    apps = ["ryu_apps/router.py", "ryu_apps/diagnoser.py", *WATCHERS]
    [controller] = start_all(bed, [None], apps=apps, withdraw_maintenance=True)
    links, first, second = set(bed.topology.links), between(bed, 1, 2), between(bed, 3, 4)
    await_pings(bed, (1, 2), (1, 3), (2, 4))
    await_healthy(controller)

    for link in (first, second):
        controller.put(f"/diag/links/{link.src.dpid}/{link.src.port}/maintenance", {})
        await_links(controller, links - {first})  # to withdraw both would split the ring
    await_pings(bed, (1, 2), (3, 4))
    bed.cut(second)  # under maintenance, this raises no event
    await_links(controller, links - {second})
    bed.heal(second)
    bed.cut_carrier(third := between(bed, 2, 3))
    await_links(controller, links - {third})  # both are needed now
    await_pings(bed, (2, 3))
    for link in (first, second):
        controller.delete(f"/diag/links/{link.src.dpid}/{link.src.port}/maintenance")
    bed.heal(third)
    bed.disconnect(2)
    await_links(controller, links - {first, third})
    await_pings(bed, (1, 3))
    bed.reconnect(2)
    await_links(controller, links)
    await_pings(bed, (2, 4))
    assert sorted(controller.get("/spy")["hosts"]) == MACS


def test_links_of_another_domain(network):
    bed = network("ring,4", hosts=True)
    bed.start_controller([3, 4])
    [controller] = start_all(bed, [[1, 2]], apps=["ryu_apps.router", *WATCHERS])
    await_links(controller, bed.topology.links)
    await_pings(bed, (1, 2))
    assert len(controller.get("/v1.0/topology/switches")) == 2
    bed.cut(link := between(bed, 3, 4))
    await_links(controller, set(bed.topology.links) - {link})

    def names():
        return {each["src"]["name"] for each in controller.get(f"/v1.0/topology/links/{3:016x}")}

    assert names() == {""}
    bed.reconnect(3, controller)
    wait_for(lambda: names() == {bed.wiring.interface(between(bed, 2, 3).dst)}, "the port's name")
    await_links(controller, set(bed.topology.links) - {link})
