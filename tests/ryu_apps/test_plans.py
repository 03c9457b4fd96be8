"""Replacing a plan while switches hold the old one."""

from concurrent.futures import ThreadPoolExecutor

import psutil

from benchmarks.networks import three_regular
from diag_core.plan import Options, make_plan, plan_to_json
from diag_core.rules.model import plan_key_of
from mininet_topos.testbed import wait_for
from tests.ryu_apps.rig import (
    PAPER,
    PAPER_ID,
    SMALLER,
    SMALLER_ID,
    await_checks,
    flow_mods,
    key_of,
    plans_held,
)

SMALLER_PLAN = plan_to_json(make_plan(SMALLER))


def test_every_switch_confirms_the_new_rules_before_any_old_one_goes(shared, mocks):
    mark, slow = len(mocks.journal), mocks.switches[4]
    mocks.run(slow.hang)
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(shared.put, "/diag/plan", SMALLER_PLAN)
        wait_for(lambda: key_of(SMALLER_ID) in plans_held(mocks), "the new rules")
        await_checks(mocks, mocks.switches[1], 3)
        mocks.run(slow.hang, False)
        assert answer.result()["plan_id"] == SMALLER_ID
    wait_for(lambda: plans_held(mocks) == {key_of(SMALLER_ID)}, "the old rules to go")

    steps = mocks.journal[mark:]
    first_delete = [step.kind for step in steps].index("delete")
    assert "add" not in {step.kind for step in steps[first_delete:]}
    for switch in mocks.switches.values():
        kinds = [step.kind for step in steps[:first_delete] if step.switch is switch]
        assert "add" in kinds
        assert kinds[-1] == "barrier"
    assert {plan_key_of(s.cookie) for s in steps if s.kind == "delete"} == {key_of(PAPER_ID)}
    assert shared.post("/diag/verify")["status"] == "healthy"


def test_the_old_rules_stay_while_a_switch_cannot_take_the_new(shared, mocks):
    absent = mocks.switches[4]
    mocks.run(absent.disconnect)
    shared.await_states(4)
    shared.put("/diag/plan", SMALLER_PLAN)
    assert shared.post("/diag/localize")["failed_links"] == []
    assert "delete" not in {step.kind for step in mocks.journal}
    mocks.connect(shared.openflow_port, [absent])
    wait_for(lambda: plans_held(mocks) == {key_of(SMALLER_ID)}, "the old rules to go")


def test_a_plan_that_does_not_fit_is_refused_and_the_old_one_stays(shared, mocks):
    tables = [switch.table.select() for switch in mocks.switches.values()]
    stored, since = (shared.state_dir / "controller-1" / "plan.json"), shared.last_event()
    saved, table = stored.read_bytes(), mocks.switches[5].table
    table.capacity = len(table) + 3
    assert shared.refusal("PUT", "/diag/topology", SMALLER.to_json()) == (
        409,
        "switch 5 refused our rules: its flow table is full; the old plan stays in use",
    )
    assert [switch.table.select() for switch in mocks.switches.values()] == tables
    status = shared.status()
    assert (status["plan_id"], status["ready"]) == (PAPER_ID, True)
    assert stored.read_bytes() == saved
    assert shared.events("plan_changed", since) == []
    assert shared.post("/diag/verify")["status"] == "healthy"


def test_the_same_topology_again_writes_nothing(shared, mocks):
    mark = len(mocks.journal)
    answer = shared.put("/diag/topology", {"links": PAPER.to_json()["links"][::-1]})
    assert (answer["plan_id"], answer["ready"]) == (PAPER_ID, True)
    assert flow_mods(mocks, mark) == []


def test_a_given_plan_keeps_its_own_options(shared, mocks):
    plan = make_plan(PAPER, Options(exhaustive=True))
    assert shared.put("/diag/plan", plan_to_json(plan))["plan"] == plan.summary
    assert shared.get("/diag/plan") == plan_to_json(plan)
    mocks.cut.add(PAPER.links[4])
    (failed,) = shared.post("/diag/localize", {"strategy": "exhaustive"})["failed_links"]
    assert PAPER.links[4].to_json().items() <= failed.items()
    mocks.cut.clear()
    assert shared.post("/diag/localize")["status"] == "healthy"


def test_rest_switches_and_searches_are_served_while_a_plan_is_made(shared, mocks):
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(shared.put, "/diag/topology", three_regular(3000).to_json())
        (planner,) = wait_for(psutil.Process(shared.pid).children, "the planner", 60)
        wait_for(lambda: "ryu_apps.runtime.planner" in planner.cmdline(), "the planner to start")
        planner.suspend()  # so the plan takes as long as this test likes
        try:
            mocks.echo(mocks.switches[1])
            status, verdict = shared.status(), shared.post("/diag/verify")
        finally:
            planner.resume()
        assert answer.result()["plan"]["links"] == len(shared.get("/diag/links")["links"]) == 3000
    assert [work["kind"] for work in status["running"]] == ["plan"]
    assert (verdict["status"], verdict["plan_id"]) == ("healthy", PAPER_ID)
