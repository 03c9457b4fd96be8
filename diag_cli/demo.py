"""`make demo`: cut a link of the paper's network, and watch the search find it."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from diag_cli import exits, reports, steps
from diag_cli.main import guarded
from diag_cli.names import Names
from diag_cli.reports import Answer
from diag_cli.simulate import search
from diag_cli.terminal import complain, say
from diag_core.plan import Plan, make_plan, plan_from_json
from diag_core.search.localize import Query
from diag_core.simulator import Simulator
from diag_core.topology import link_from_json
from mininet_topos.networks import paper
from mininet_topos.testbed import BedError, Testbed, unavailable

_CUT = "4,7"


@dataclass(frozen=True)
class _Stage:
    plan: Plan
    network: Testbed | Simulator
    verify: Callable[[], Answer]
    localize: Callable[[], Answer]


def demo() -> int:
    argparse.ArgumentParser("python -m diag_cli.demo", description=__doc__).parse_args()
    if reason := unavailable():
        say(
            f"This demo runs on the SIMULATOR, because {reason}.",
            "For Mininet and Open vSwitch, run `sudo make demo` on Debian or Ubuntu.",
        )
        simulator = Simulator(make_plan(paper()))
        verify = partial(search, simulator, Query(first_only=True))
        localize = partial(search, simulator, Query("binary"))
        return _perform(_Stage(simulator.plan, simulator, verify, localize))
    try:
        return _on_open_vswitch()
    except (BedError, ConnectionError) as error:
        for line in f"the demo could not go on: {error}".splitlines():
            complain(line)
        return exits.INCONCLUSIVE


def _on_open_vswitch() -> int:
    say("Starting Mininet on a private Open vSwitch, and the controller.")
    with Testbed(paper()) as bed:
        controller = bed.start_controller()
        controller.wait_ready()
        say(f"The controller has installed its rules, and answers REST at {controller.url}.")
        plan = plan_from_json(controller.get("/diag/plan"))
        verify = partial(controller.post, "/diag/verify")
        localize = partial(controller.post, "/diag/localize", {"strategy": "binary", "steps": True})
        return _perform(_Stage(plan, bed, verify, localize))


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

    def act(title: str, ask: Callable[[], Answer], with_steps: bool = False) -> Answer:
        say("", f"== {title}")
        answer = ask()
        told = steps.tell(answer["steps"], plan, names) if with_steps else ()
        say(*told, *reports.verdict(answer, names))
        return answer

    before = act("Verify: send a probe each way round the ring.", stage.verify)
    stage.network.cut(link)
    say("", f"== Cut the link {shown} (switch:port) silently. Its ports stay up.")
    found = act("Localize: halve the ring with bounce-back probes.", stage.localize, True)
    stage.network.heal(link)
    after = act("Heal the link, and verify again.", stage.verify)

    named = [link_from_json(each) for each in found["failed_links"]]
    if (before["status"], named, after["status"]) != ("healthy", [link], "healthy"):
        complain(f"the demo went wrong: expected healthy, then {shown} failed, then healthy")
        return exits.INCONCLUSIVE
    say("", f"The search named the link that was cut, in {found['rounds']} rounds.")
    return exits.HEALTHY


if __name__ == "__main__":
    sys.exit(guarded(demo))
