"""Which switches a controller may use."""

from mininet_topos.mock import MockSwitch
from mininet_topos.testbed import wait_for
from tests.ryu_apps.rig import PAPER, await_checks, flow_mods


def test_two_switches_with_one_dpid_are_both_out_until_one_leaves(shared, mocks):
    since, mark = shared.last_event(), len(mocks.journal)
    first, twin = mocks.switches[3], MockSwitch(mocks, 3, [1, 2, 3])
    mocks.connect(shared.openflow_port, [twin])
    shared.await_states(3, "conflict", "conflict")
    status = shared.status()
    (error,) = (each for each in status["errors"] if "switch 3" in each)
    assert "more than one switch claims" in error
    for switch in (first, twin):
        assert ":{}".format(switch.session.transport.get_extra_info("sockname")[1]) in error
    assert not status["ready"]
    assert status["domain"] == [1, 2, 4, 5, 6, 7]
    await_checks(mocks, twin)
    assert flow_mods(mocks, mark) == []
    assert first.connected and twin.connected
    assert 1 <= len(shared.events("switch_error", since)) <= 2

    mocks.run(twin.disconnect)
    shared.await_states(3, "ready")
    assert error not in shared.status()["errors"]
    assert shared.post("/diag/verify")["status"] == "healthy"


def test_a_reconnect_while_the_old_connection_hangs_is_no_conflict(shared, mocks):
    since, switch = shared.last_event(), mocks.switches[3]
    mocks.run(switch.hang)
    mocks.run(switch.table.delete)
    mocks.connect(shared.openflow_port, [switch])
    wait_for(lambda: len(switch.table), "the rules to be back")
    shared.await_states(3, "ready")
    assert shared.events("switch_error", since) == []
    assert shared.post("/diag/verify")["status"] == "healthy"


def test_a_switch_with_only_openflow_1_0_is_reported_once(shared, mocks):
    since, logged = shared.last_event(), len(shared.log)
    old = MockSwitch(mocks, 9, [1])
    old.version = 1
    for _ in range(3):
        mocks.connect(shared.openflow_port, [old])
        wait_for(lambda: not old.connected, "the controller to hang up")
    (event,) = wait_for(lambda: shared.events("switch_error", since), "the error")
    assert "speaks OpenFlow 1.0, but ringdiag needs OpenFlow 1.3" in event["reason"]
    status = shared.status()
    assert status["errors"].count(event["reason"]) == 1
    assert status["ready"]
    (line,) = shared.log[logged:].splitlines()
    assert line.endswith(f"ringdiag: switch_error: {event['reason']}")


def test_a_silent_switch_gets_no_link_blamed_and_comes_back(shared, mocks):
    switch = mocks.switches[1]
    mocks.run(switch.hang)
    assert shared.post("/diag/localize")["failed_links"] == []
    shared.await_states(1, "silent")
    assert "switch 1 is connected but does not answer" in shared.status()["errors"]
    mocks.cut |= {arc.link for arc in PAPER.arcs_from[1]}  # as if it had lost its power
    verdict = shared.post("/diag/localize")
    assert (verdict["status"], verdict["failed_links"]) == ("inconclusive", [])

    mocks.cut.clear()
    mark = len(mocks.journal)
    mocks.run(switch.hang, False)
    shared.await_states(1, "ready")
    assert flow_mods(mocks, mark) == []
    assert shared.post("/diag/verify")["status"] == "healthy"


def test_a_slave_writes_nothing_and_follows_its_role(shared, unplugged):
    mocks, since = unplugged, shared.last_event()
    for switch in mocks.switches.values():
        switch.slave = True
    mocks.connect(shared.openflow_port)
    for dpid in mocks.switches:
        shared.await_states(dpid, "slave")
    assert shared.status()["domain"] == []
    assert shared.post("/diag/localize")["status"] == "inconclusive"
    assert flow_mods(mocks) == []

    for switch in mocks.switches.values():
        switch.slave = False
    for dpid in mocks.switches:
        shared.await_states(dpid, "ready")
    assert shared.post("/diag/verify")["status"] == "healthy"
    assert len(shared.events("role_changed", since)) == 14

    for switch in mocks.switches.values():
        switch.slave = True  # OpenFlow 1.3 has no message for this
    verdict = shared.post("/diag/localize")
    assert (verdict["status"], verdict["failed_links"]) == ("inconclusive", [])


def test_a_port_that_goes_down_fails_its_link_with_no_probe(shared, mocks):
    link = PAPER.links[0]
    assert shared.post("/diag/localize")["status"] == "healthy"
    since, sent = shared.last_event(), shared.status()["counters"]["probes_sent"]
    mocks.run(mocks.switches[link.src.dpid].set_port, link.src.port, False)
    (event,) = wait_for(lambda: shared.events("link_failed", since), "the event")
    assert (event["link"], event["reason"]) == (link.to_json(), "switch 1 reports port 1 down")
    assert shared.status()["counters"]["probes_sent"] == sent
    mocks.run(mocks.switches[link.src.dpid].set_port, link.src.port, True)
    wait_for(lambda: shared.post("/diag/localize")["status"] == "healthy", "the recovery")
