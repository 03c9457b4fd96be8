"""Each condition, alone, keeps an old plan's rules on our switches."""

from dataclasses import replace

import pytest

from diag_core.control.planning.retirement import Retirement
from diag_core.control.switches.flow_table import DesiredState
from diag_core.control.switches.foreign import ForeignSwitches
from diag_core.plan import make_plan
from tests.diag_core.control.clock import ManualContext
from tests.networks import network

OLD = make_plan(network([(1, 2), (2, 3), (1, 3), (3, 4)]))
NEW = make_plan(network([(1, 2), (2, 3), (1, 3)]))
NEXT = make_plan(network([(1, 2), (2, 3)]))


class Change:
    """Stands in for the domain and the reports. As it starts, nothing keeps the old plan."""

    size = 2  # switches

    def __init__(self, own=(1, 2), stored=None, **facts):
        self.context, self.foreign = ManualContext(), ForeignSwitches()
        self.own, self.desired = frozenset(own), DesiredState(1)
        self.reported, self.on_new, self.forwards = set(), {4}, NEW.topology.links
        self.complete, self.shared, self.traffic_until = True, False, 0
        vars(self).update(facts)
        self.retirement = Retirement(self.context, self, self.foreign, self)
        self.retirement.start()
        self.context.advance(0)
        for dpid in own:
            self.foreign.on_joined(dpid)
        self.foreign.on_proved(OLD.topology.links, 0)
        self.retirement.restore(stored or {})
        self.retirement.replace(OLD if stored is None else None, NEW, purged=False)
        self.foreign.on_proved(self.forwards, 0)

    def is_retired_after(self, seconds):
        self.context.advance(seconds)
        assert not self.context.faults() and NEW.key not in self.desired.retired
        return OLD.key in self.desired.retired

    def desire(self, **changes):
        self.desired = replace(self.desired, **changes)

    def ready_dpids(self):
        return self.own

    def plans_held(self):
        return {OLD.key, NEW.key} - self.desired.retired

    def is_shared(self):
        return self.shared

    async def count_packets(self, keys):
        return dict.fromkeys(keys, min(self.context.now() - 1000, self.traffic_until))

    def plan_keys(self):
        return self.reported

    def is_complete(self):
        return self.complete

    def switches_on(self, plan_id):
        return self.on_new if plan_id == NEW.plan_id else set()


def test_an_unneeded_plan_goes_after_the_handover_and_is_protected_until_then():
    change = Change()
    assert not change.is_retired_after(1.9) and change.desired.protected == {OLD.key}
    assert change.is_retired_after(0.2) and not change.desired.protected


@pytest.mark.parametrize(
    "fact",
    [
        {"forwards": (), "on_new": {3, 4}},  # the foreign switch 3 may not hold the new plan
        {"on_new": set()},  # nor may the controller of 4, which only the old plan has
        {"reported": {OLD.key}},
        {"complete": False},
        {"traffic_until": 1e9},
    ],
    ids=lambda fact: next(iter(fact)),
)
def test_a_plan_that_another_controller_may_need_stays(fact):
    assert not Change(**fact).is_retired_after(200)


@pytest.mark.parametrize("desired", [{"plans": (NEW, NEXT)}, {"purged": True}])
def test_nothing_is_retired_in_the_middle_of_a_change_or_after_a_purge(desired):
    change = Change()
    change.desire(**desired)
    assert not change.is_retired_after(10)


def test_a_report_that_comes_in_during_the_handover_counts():
    change = Change()
    change.context.advance(1)
    change.reported = {OLD.key}
    assert not change.is_retired_after(10)


def test_a_plan_goes_once_its_packets_have_stopped():
    change = Change(traffic_until=5)
    assert not change.is_retired_after(13) and change.is_retired_after(2)


def test_a_controller_that_is_alone_does_not_wait():
    assert OLD.key in Change(own=(1, 2, 3, 4)).desired.retired


@pytest.mark.parametrize("fact", [{"shared": True}, {"reported": {OLD.key}}, {"own": (1, 2, 3)}])
def test_a_controller_is_not_alone_while_there_is_any_sign_of_another(fact):
    change = Change(**{"own": (1, 2, 3, 4), "traffic_until": 1e9} | fact)
    assert not change.is_retired_after(10)
    assert (OLD.key in change.desired.protected) == ("shared" not in fact)


def test_a_controller_is_not_alone_if_only_the_new_plan_has_a_foreign_switch():
    change = Change(own=(1, 2))
    pair = make_plan(network([(1, 2)]))
    change.retirement.replace(pair, NEXT, purged=False)
    assert pair.key not in change.desired.retired


def test_a_retired_plan_that_is_taken_up_again_is_no_longer_removed():
    change = Change()
    assert change.is_retired_after(3)
    change.retirement.keep(OLD)
    assert OLD.key not in change.desired.retired


def test_who_may_need_a_plan_is_remembered_over_a_restart():
    assert not Change(stored=Change().retirement.to_json(), on_new=set()).is_retired_after(10)


def test_a_plan_of_which_we_know_nothing_waits_for_the_handover():
    change = Change(own=(1, 2, 3, 4), stored={})
    assert not change.is_retired_after(1.9) and change.is_retired_after(0.2)
