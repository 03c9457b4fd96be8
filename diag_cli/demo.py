"""`make demo`: cut a link of the paper's network, find it, and trace a packet."""

from __future__ import annotations

import argparse
import sys
from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

from diag_cli import exits, reports, steps
from diag_cli.main import guarded
from diag_cli.names import Names
from diag_cli.reports import Answer
from diag_cli.simulate import search
from diag_cli.terminal import complain, say
from diag_cli.tracing import trace_lines
from diag_core.formats import link_from_json
from diag_core.plan import Plan, make_plan, plan_from_json
from diag_core.search.localize import Query
from diag_core.simulator import Simulator
from diag_core.topology import Link
from mininet_topos.networks import paper
from mininet_topos.testbed import BedError, Controller, Testbed, unavailable, wait_for
from mininet_topos.testbed.pings import INTERVAL

_CUT = "4,7"
_MARK = 0.01  # seconds of pings for each character
_MARGIN = 15  # characters on each side of the gap


@dataclass(frozen=True)
class _Stage:
    plan: Plan
    network: Testbed | Simulator
    verify: Callable[[], Answer]
    localize: Callable[[Query], Answer]
    cut: Callable[[Link], object]


def demo() -> int:
    argparse.ArgumentParser("python -m diag_cli.demo", description=__doc__).parse_args()
    if reason := unavailable():
        say(
            f"This demo runs on the SIMULATOR, because {reason}.",
            "For Mininet and Open vSwitch, run `sudo make demo` on Debian or Ubuntu.",
        )
        simulator = Simulator(make_plan(paper()))
        verify = partial(search, simulator, Query(first_only=True))
        localize = partial(search, simulator)
        return _perform(_Stage(simulator.plan, simulator, verify, localize, simulator.cut))
    try:
        return _on_open_vswitch()
    except (BedError, ConnectionError) as error:
        for line in f"the demo could not go on: {error}".splitlines():
            complain(line)
        return exits.INCONCLUSIVE


def _on_open_vswitch() -> int:
    say("Starting Mininet on a private Open vSwitch, and the controller with its router.")
    with Testbed(paper(), hosts=True) as bed:
        controller = bed.start_controller(apps=["ryu_apps.router"])
        controller.wait_ready()
        wait_for(lambda: not controller.get("/diag/status")["links"]["unknown"], "the first probes")
        say(f"The controller has installed its rules, and answers REST at {controller.url}.")
        plan = plan_from_json(controller.get("/diag/plan"))
        verify = partial(controller.post, "/diag/verify")

        def localize(query: Query) -> Any:
            return controller.post("/diag/localize", {"strategy": query.strategy, "steps": True})

        stage = _Stage(plan, bed, verify, localize, partial(_cut_under_pings, bed))
        return _perform(stage) or _trace_a_drop(bed, controller)


def _trace_a_drop(bed: Testbed, controller: Controller) -> int:
    source, target = bed.wiring.address(1), bed.wiring.address(4)
    say("", "== Every link works, but a rule on s4 now drops SSH. Ask why h1 cannot reach h4:")
    bed.add_flows(4, ["priority=100,tcp,tp_dst=22,actions=drop"])
    say(f"$ ringdiag trace {source} {target} --tcp 22")
    request = {"from": source, "to": target, "packet": "tcp,tp_dst=22"}

    def trace() -> Any:
        """The router has no flows for the two until they speak, nor just after a link returns."""
        bed.ping(1, 4)
        answer = controller.post("/diag/trace", request)
        return answer if answer["verdict"] != "controller" else None

    answer = wait_for(trace, "the router's flows")
    say(*trace_lines(answer))
    if answer["verdict"] != "dropped":
        complain("the demo went wrong: expected the trace to name the rule")
        return exits.INCONCLUSIVE
    return exits.HEALTHY


def _cut_under_pings(bed: Testbed, link: Link) -> None:
    src, dst = link.src.dpid, link.dst.dpid
    with bed.pings(src, dst) as pings:
        stopped, resumed = pings.outage(partial(bed.cut, link))
    marks = range(-_MARGIN, round((resumed - stopped) / _MARK) + _MARGIN)
    counts = [bisect(pings.replies, stopped + mark * _MARK) for mark in marks]
    say(
        f"Host h{src} pings h{dst} across it every {1000 * INTERVAL:g} ms."
        f" A mark is {1000 * _MARK:g} ms: ! has a reply, and . has none.",
        "",
        "    " + "".join("!" if after > before else "." for before, after in pairwise(counts)),
        "",
        f"The pings stopped for {1000 * (resumed - stopped):.0f} ms, and resumed on another path.",
    )


def _perform(stage: _Stage) -> int:
    plan, names = stage.plan, Names(stage.plan.topology)
    link = names.find_arc(_CUT).link
    shown = names.link(link.to_json())
    ring = plan.rings[0].forward
    say(
        "",
        "The paper's network has seven switches and nine links:",
        "",
        "    1 - 2 - 3 - 4",
        "     \\  |   |   |",
        "        5 - 6 - 7",
        "",
        f"Its ring is {' > '.join(names.switch(ring.dpid(p)) for p in range(len(ring) + 1))}.",
    )

    def act(title: str, ask: Callable[[], Answer]) -> Answer:
        say("", f"== {title}")
        answer = ask()
        say(*reports.verdict(answer, names))
        return answer

    before = act("Verify: send a probe each way round the ring.", stage.verify)
    say("", f"== Cut the link {shown} (switch:port) silently. Its ports stay up.")
    stage.cut(link)
    say("", "== Find it from one switch: halve the ring with probes that turn back.")
    halved = stage.localize(Query("binary"))
    say(*steps.tell(halved["steps"], plan, names))
    say(*(f"The probes stop at {names.link(each)}." for each in halved["failed_links"]))
    found = act(
        "Localize: try every link at once, in both directions.", partial(stage.localize, Query())
    )
    stage.network.heal(link)
    after = act("Heal the link, and verify again.", stage.verify)

    named = [link_from_json(each) for each in (*halved["failed_links"], *found["failed_links"])]
    if (before["status"], named, after["status"]) != ("healthy", [link, link], "healthy"):
        complain(f"the demo went wrong: expected healthy, then {shown} failed, then healthy")
        return exits.INCONCLUSIVE
    say("", "Both searches named the link that was cut, and no other.")
    return exits.HEALTHY


if __name__ == "__main__":
    sys.exit(guarded(demo))
