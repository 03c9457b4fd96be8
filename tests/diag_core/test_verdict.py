from dataclasses import replace

from diag_core.plan import make_plan
from diag_core.search.blame import Doubt, Rules
from diag_core.simulator import Simulator
from tests.networks import network

LINE = network([(1, 2), (2, 3), (3, 4)])


def search(doubts):
    simulator = Simulator(make_plan(LINE), domain={1, 2})
    simulator.view = replace(simulator.view, doubts=doubts)
    for link in LINE.links[:2]:
        simulator.cut(link)
    return simulator.localize()


def test_a_request_names_a_provisional_link_with_its_doubt():
    firm, trusting = search({3: Doubt(Rules.UNSEEN, "is new")}), search({})
    assert [failure.link for failure in firm.failures] == [LINE.links[0]]
    named = firm.naming_provisional(LINE)
    assert [each.arc for each in named.failures] == [each.arc for each in trusting.failures]
    assert (named.unobserved, named.suspect_switches) == (trusting.unobserved, (1, 2))
    assert "switch 3 is new" in named.reason
    assert "switch 3 is new" in named.failures[1].reason
