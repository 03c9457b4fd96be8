"""Which probes that come back after a verdict withdraw a failure."""

from types import SimpleNamespace

import pytest

from diag_core.control.notices import SearchWanted
from diag_core.control.planning.rollout import ActivePlan
from diag_core.control.probing.late_probes import LateProbes
from diag_core.plan import make_plan
from diag_core.probe import Control
from diag_core.search.requests import Arrival
from diag_core.simulator import Simulator
from tests.diag_core.control.clock import ManualContext
from tests.diag_core.control.rig import KITE, TO_THE_LEAF


class Followed:
    """The end of a search that has blamed the link to the leaf."""

    def __init__(self, state_before="healthy"):
        simulator = Simulator(make_plan(KITE), [1])
        simulator.cut(TO_THE_LEAF)
        verdict = simulator.localize()
        (self.lost,), self.timing = verdict.watch.lost, simulator.timing
        self.witness = next(each for each in verdict.watch.returning if each.hops)
        self.current = ActivePlan(simulator.plan, self.timing, 0)
        self.context, self.arrivals, self.withdrawn, self.is_closed = ManualContext(), [], [], False
        links = SimpleNamespace(
            state=lambda _: state_before, withdraw=lambda link, *_: self.withdrawn.append(link)
        )
        LateProbes(self.context, self, links).follow(self, self.current, verdict)

    def take_arrivals(self):
        arrivals, self.arrivals = self.arrivals, []
        return arrivals

    def close(self):
        self.is_closed = True

    def come_back(self, *probes, after=0.3):
        self.context.advance(after)
        self.arrivals = [Arrival(probe, after) for probe in probes]
        self.context.advance(0.15)


@pytest.mark.parametrize("after", [0.3, 2.8])
def test_late_tries_withdraw_the_failure_once_and_are_waited_for_next_time(after):
    search = Followed()
    search.come_back(search.lost, search.lost, after=after)
    assert search.withdrawn == [TO_THE_LEAF] and SearchWanted() in search.context.notices
    assert (search.timing.queueing(search.lost) > after, search.is_closed) == (True, False)
    assert search.timing.queueing(search.witness) == 0
    search.context.advance(3)
    assert search.is_closed


def test_a_failure_from_before_the_search_is_not_withdrawn():
    search = Followed(state_before="failed")
    search.come_back(search.lost)
    assert (search.withdrawn, search.context.notices) == ([], [SearchWanted()])


def test_a_late_witness_or_control_probe_changes_nothing():
    search = Followed()
    search.come_back(search.witness, Control(1))
    assert (search.withdrawn, search.context.notices) == ([], [])


def test_a_late_try_of_a_replaced_plan_changes_nothing():
    search = Followed()
    search.current = None
    search.come_back(search.lost)
    assert (search.withdrawn, search.context.notices) == ([], [])
