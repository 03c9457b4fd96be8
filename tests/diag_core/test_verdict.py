from dataclasses import replace

from diag_core.plan import make_plan
from diag_core.simulator import Simulator
from tests.networks import network

LINE = network([(1, 2), (2, 3), (3, 4)])


def search(unvouched):
    simulator = Simulator(make_plan(LINE), domain={1, 2})
    simulator.view = replace(simulator.view, unvouched=unvouched)
    for link in LINE.links[:2]:
        simulator.cut(link)
    return simulator.localize()


def test_an_upheld_failure_gives_the_verdict_that_trust_would_have():
    cautious, trusting = search({3: "may be restarting"}), search({})
    assert (list(cautious.presumed), cautious.suspect_switches) == ([LINE.links[1]], (1, 3))
    assert cautious.upholding([LINE.links[1]], LINE).to_json() == trusting.to_json()


def test_withholding_every_failure_is_inconclusive():
    doubted = search({}).withholding(dict.fromkeys(LINE.links[:2], "switch 9 is new"))
    assert (doubted.status, doubted.failures, doubted.unobserved) == (
        "inconclusive",
        (),
        LINE.links,
    )
    assert "switch 9 is new" in doubted.reason
