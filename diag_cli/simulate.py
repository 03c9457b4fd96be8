"""`ringdiag simulate`: what a controller would find, were these links cut."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from diag_cli import exits, reports, steps
from diag_cli.names import Names
from diag_cli.plan import load_plan
from diag_cli.terminal import progress, say, say_json
from diag_core.search.localize import Query
from diag_core.simulator import Simulator


def simulate(args: Namespace) -> int:
    query = Query(m=args.m) if args.strategy is None else Query(args.strategy, args.m)
    if query.strategy == "exhaustive":
        args.exhaustive = True
    plan = load_plan(args)
    names = Names(plan.topology)
    domain = [dpid for text in args.domain for dpid in names.find_switches(text)]
    simulator = Simulator(plan, domain or None)
    for text in args.cut:
        simulator.cut(names.find_arc(text).link)
    for text in args.cut_one_way:
        simulator.cut(names.find_arc(text))

    with progress(lambda: "searching"):
        answer = search(simulator, query)
    if args.json:
        say_json({**answer, "elapsed_ms": round(1000 * simulator.now, 3)})
    else:
        say(*steps.tell(answer["steps"], plan, names), *reports.verdict(answer, names))
    return exits.OF_STATUS[answer["status"]]


def search(simulator: Simulator, query: Query) -> dict[str, Any]:
    """The verdict and its steps, in the shape of the controller's answer."""
    verdict = simulator.localize(query)
    return {
        **verdict.to_json(),
        "plan_id": simulator.plan.plan_id,
        "steps": [step.to_json() for step in verdict.steps],
    }
