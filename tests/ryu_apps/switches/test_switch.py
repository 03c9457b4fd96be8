"""How a switch's table is filled, mended and emptied."""

from diag_core.rules.model import ALL_OURS, Kind, cookie
from mininet_topos.mock import MockNetwork, MockSwitch
from mininet_topos.mock.flows import IN_PORT, Flow
from mininet_topos.testbed import wait_for
from tests.ryu_apps.rig import (
    PAPER,
    PAPER_ID,
    SMALLER,
    Controller,
    await_checks,
    flow_mods,
    key_of,
)


def guarded(switch):
    guards = switch.table.select(cookie(Kind.GUARD, key_of(PAPER_ID)), 2**64 - 1)
    return sorted(value for flow in guards for field, value, _ in flow.match if field == IN_PORT)


def test_each_rule_is_written_once_and_confirmed(shared, mocks):
    status = shared.status()
    ring = [int(part, 16) for part in status["cookies"]["ring"].split("/")]
    assert sum(len(switch.table.select(*ring)) for switch in mocks.switches.values()) == 40
    for entry in status["switches"]:
        switch = mocks.switches[entry["dpid"]]
        kinds = [step.kind for step in mocks.journal if step.switch is switch]
        assert kinds.count("add") == len(switch.table) == entry["rules"]
        assert set(kinds) == {"add", "barrier"}
        assert kinds[-1] == "barrier"


def test_lost_rules_and_no_others_are_put_back(shared, mocks):
    switch, since, mark = mocks.switches[2], shared.last_event(), len(mocks.journal)
    bounce_backs = cookie(Kind.BOUNCE_BACK, key_of(PAPER_ID)), 2**64 - 1
    lost = len(switch.table.select(*bounce_backs))
    mocks.run(switch.table.delete, *bounce_backs)
    (event,) = wait_for(lambda: shared.events("rules_repaired", since), "the repair")
    assert event["reason"] == f"switch 2 had lost {lost} of our rules, which are back"
    assert [step[:3] for step in flow_mods(mocks, mark)] == [
        (switch, "add", bounce_backs[0])
    ] * lost


def test_a_full_table_is_reported_and_not_tried_over_and_over(shared, unplugged):
    mocks, since = unplugged, shared.last_event()
    switch = mocks.switches[2]
    switch.table.capacity = 4
    mocks.connect(shared.openflow_port)
    shared.await_states(2, "refused")
    assert "switch 2 refused our rules: its flow table is full" in shared.status()["errors"]
    tried = sum(step.switch is switch for step in flow_mods(mocks))
    for port in range(10, 13):  # each of these makes the controller look again
        mocks.run(switch.set_port, port, True)
        await_checks(mocks, switch, 1)
    verdict = shared.post("/diag/localize")
    assert (verdict["status"], verdict["failed_links"]) == ("inconclusive", [])
    await_checks(mocks, switch)
    assert not shared.status()["ready"]
    assert len(shared.events("switch_error", since)) == 1
    assert sum(step.switch is switch for step in flow_mods(mocks)) == tried

    switch.table.capacity = None
    assert shared.put("/diag/rules", None)["unconfirmed"] == []
    assert tried == len(switch.table) - 3  # one flow-mod for each rule, the new guards aside


def test_only_our_cookies_are_ever_touched(shared, unplugged):
    mocks = unplugged
    near_misses = [ALL_OURS.value ^ 1 << bit | key_of(PAPER_ID) for bit in (48, 63)]
    theirs = [Flow(mark, 100 + n) for n, mark in enumerate([0, 2**64 - 1, *near_misses])]
    for switch in mocks.switches.values():
        for flow in theirs:
            switch.table.add(flow)
    mocks.switches[1].ports[9] = True
    shared.attach(mocks)
    mocks.run(mocks.switches[1].set_port, 9, None)
    wait_for(lambda: not guarded(mocks.switches[1]), "the guard to go")
    shared.put("/diag/topology", SMALLER.to_json())
    shared.delete("/diag/rules")
    held = [switch.table.select() for switch in mocks.switches.values()]
    shared.put("/diag/rules", None)
    assert held == [theirs] * 7
    for step in flow_mods(mocks):
        assert ALL_OURS.selects(step.cookie)
        assert step.kind == "add" or step.mask & ALL_OURS.mask == ALL_OURS.mask


def test_purged_rules_stay_off_until_they_are_asked_for(shared, mocks):
    since, everyone = shared.last_event(), {"switches": list(mocks.switches), "unconfirmed": []}
    sizes = [len(switch.table) for switch in mocks.switches.values()]
    assert shared.delete("/diag/rules") == everyone
    mocks.run(mocks.switches[1].disconnect)
    mocks.connect(shared.openflow_port, [mocks.switches[1]])
    await_checks(mocks, mocks.switches[2])
    held = sum(len(switch.table) for switch in mocks.switches.values())
    verdict, ready = shared.post("/diag/localize"), shared.status()["ready"]

    assert shared.put("/diag/rules", None) == everyone
    assert (held, ready, verdict["status"]) == (0, False, "inconclusive")
    assert [len(switch.table) for switch in mocks.switches.values()] == sizes
    assert shared.post("/diag/verify")["status"] == "healthy"
    assert len(shared.events("rules_removed", since)) == 1
    assert shared.events("rules_repaired", since) == []


def test_a_switch_that_keeps_its_rules_is_not_called_purged(shared, mocks):
    mocks.switches[4].read_only = True
    answer, errors = shared.delete("/diag/rules"), shared.status()["errors"]
    shared.put("/diag/rules", None)
    assert answer["unconfirmed"] == [4]
    assert any("switch 4 refused to remove our rules" in each for each in errors)


def test_guards_follow_ports(shared, mocks):
    switch, since = mocks.switches[1], shared.last_event()
    size = len(switch.table)
    assert guarded(switch) == []
    for port in (7, 8):
        mocks.run(switch.set_port, port, True)
    wait_for(lambda: guarded(switch) == [7, 8], "the new ports' guards")
    mocks.run(switch.set_port, 7, None)
    wait_for(lambda: guarded(switch) == [8], "the old port's guard to go")
    assert len(switch.table) == size + 1
    assert shared.states(1) == ["ready"]
    assert shared.events("rules_repaired", since) == []


def test_a_table_that_takes_several_replies_to_list_is_written_once(shared, unplugged):
    mocks = unplugged
    switch = mocks.switches[1] = MockSwitch(mocks, 1, range(1, 701))
    shared.attach(mocks)
    switch_steps = [step for step in flow_mods(mocks) if step.switch is switch]
    assert guarded(switch) == list(range(3, 701))
    assert len(switch_steps) == len(switch.table)
    assert "reason" not in shared.status()["switches"][0]


def test_a_restart_rewrites_nothing(tmp_path):
    with Controller(tmp_path, topology=PAPER) as controller, MockNetwork(PAPER) as mocks:
        controller.attach(mocks)
        mark = len(mocks.journal)
        controller.restart()
        controller.attach(mocks)
        assert controller.post("/diag/verify")["status"] == "healthy"
        controller.settings["state_dir"] = tmp_path / "fresh"
        controller.restart()
        controller.attach(mocks)
        await_checks(mocks, mocks.switches[1], 1)
        assert flow_mods(mocks, mark) == []


def test_a_switch_that_keeps_no_rule_is_tried_ever_less_often_and_never_blamed(shared, unplugged):
    mocks = unplugged
    switch = mocks.switches[2]
    switch.table.add = lambda flow: True
    mocks.connect(shared.openflow_port)

    def entry():
        return next((each for each in shared.status()["switches"] if each["dpid"] == 2), {})

    wait_for(lambda: "does not list" in entry().get("reason", ""), "the doubt")
    assert shared.post("/diag/localize")["failed_links"] == []
    del switch.table.add
    wait_for(lambda: "reason" not in entry(), "the rules to stay", 60)
    assert sum(step.switch is switch for step in flow_mods(mocks)) <= 7 * len(switch.table)
