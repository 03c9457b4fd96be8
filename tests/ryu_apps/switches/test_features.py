"""Switches that are not Open vSwitch: some lack a feature, and some connect more than once."""

import pytest

from diag_core.formats import link_from_json
from diag_core.rules.model import CONTROLLER, IN_PORT, TABLE
from mininet_topos.mock import MockNetwork
from mininet_topos.testbed import wait_for
from tests.ryu_apps.rig import FRAMEWORKS, PAPER, Controller

DEC_TTL, SET_FIELD = bytes.fromhex("00180008"), bytes.fromhex("00190010")


def errors(controller):
    """Those of connected switches. Another test's rejected one is remembered for a while."""
    return [error for error in controller.status()["errors"] if error.startswith("switch ")]


def names_a_cut(controller, mocks):
    assert controller.post("/diag/verify")["status"] == "healthy"
    mocks.cut.add(link := PAPER.links[4])
    return [*map(link_from_json, controller.post("/diag/localize")["failed_links"])] == [link]


def error_of_switch_2(controller, mocks):
    mocks.connect(controller.openflow_port)
    controller.await_states(2, "refused")
    assert controller.post("/diag/localize")["failed_links"] == []
    [error] = errors(controller)
    return error


def test_neither_packet_outs_to_the_table_nor_cookies_are_needed(shared, unplugged):
    for dpid, switch in unplugged.switches.items():
        switch.refused_ports = {TABLE} if dpid % 3 else set()
        switch.gives_cookies = dpid % 3 == 1
    shared.attach(unplugged)
    assert errors(shared) == []
    assert names_a_cut(shared, unplugged)


def test_a_switch_that_drops_packet_outs_to_the_table_without_a_word(shared, unplugged):
    carry = unplugged.carry

    def carry_others(switch, actions, *rest):
        if TABLE.to_bytes(4, "big") not in actions:
            carry(switch, actions, *rest)

    unplugged.carry = carry_others
    shared.attach(unplugged)
    assert names_a_cut(shared, unplugged)


def test_a_switch_that_refuses_every_packet_out_says_so_when_it_connects(shared, unplugged):
    unplugged.switches[2].refused_ports = {TABLE, CONTROLLER, *range(1, 9)}
    assert error_of_switch_2(shared, unplugged).startswith("switch 2 refuses packet-outs (")


def test_a_switch_that_sends_no_packet_ins_says_so(shared, unplugged):
    unplugged.on_packet_in = lambda switch, packet: switch.dpid == 2 or switch.packet_in(packet)
    assert "sends this controller no packet-ins" in error_of_switch_2(shared, unplugged)


def test_a_refusal_to_send_a_probe_is_no_cut(shared, mocks):
    for switch in mocks.switches.values():
        switch.refused_ports = set(switch.ports)
    verdict = shared.post("/diag/localize")
    assert (verdict["status"], verdict["failed_links"]) == ("inconclusive", [])
    wait_for(lambda: "refuses packet-outs to its port" in str(errors(shared)), "errors")


@pytest.mark.parametrize(
    "lacks, words",
    [
        (lambda flow: IN_PORT.to_bytes(4, "big") in flow.actions(), "send a frame back out of"),
        (lambda flow: SET_FIELD in flow.actions(), "set the Ethernet source"),
        (lambda flow: any(mask != -1 for *_, mask in flow.match), "match Ethernet addresses under"),
        (lambda flow: DEC_TTL in flow.actions(), "decrement the TTL"),
    ],
)
def test_a_missing_feature_is_named_whatever_the_error_code(shared, unplugged, lacks, words):
    for switch in unplugged.switches.values():
        switch.accepts = lambda flow: not lacks(flow)
    unplugged.connect(shared.openflow_port)
    error = wait_for(lambda: errors(shared), "the error")[0]
    assert f"refused our rules: it cannot {words}" in error and ", nor " not in error


@pytest.mark.parametrize("manager", FRAMEWORKS)
def test_an_auxiliary_connection_is_part_of_its_switch(tmp_path, manager):
    apps = ["ryu_apps.topology"]  # Ryu's `switches` app closes a switch's older connection
    settings = {"topology": PAPER, "monitor_interval": 0, "min_timeout": 0.05}
    with Controller(tmp_path, manager, apps, **settings) as controller, MockNetwork(PAPER) as mocks:
        switches = mocks.switches.values()
        controller.attach(mocks)
        mocks.connect(controller.openflow_port, auxiliary_id=1)
        wait_for(lambda: all(switch.auxiliary for switch in switches), "the handshakes")
        assert names_a_cut(controller, mocks)
        assert all(switch.connected and switch.auxiliary.is_open for switch in switches)

        for switch in switches:
            mocks.run(switch.auxiliary.transport.abort)
        mocks.heal_all()
        assert names_a_cut(controller, mocks)
        assert len(controller.events("switch_connected")) == len(switches)
        assert not controller.events("switch_error") + controller.events("switch_disconnected")
