"""What discovery does when the cabling that it found cannot be adopted."""

from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from diag_core.discovery.cabling import Cabling
from diag_core.monitor.history import History
from diag_core.plan import make_plan
from ryu_apps import adoption
from ryu_apps.plans import Refused
from ryu_apps.switches.domain import Domain
from tests.ryu_apps.rig import PAPER, SMALLER


@pytest.mark.parametrize("error", [Refused("no room"), RuntimeError("planning ended")])
def test_a_failure_is_reported_and_rests_and_ends_with_its_cause(monkeypatch, error):
    now, tries = [0.0], []
    monkeypatch.setattr(adoption, "monotonic", lambda: now[0])
    monkeypatch.setattr(adoption, "sleep", lambda seconds: None)

    def make(topology):
        tries.append(topology)
        raise error

    plans = SimpleNamespace(plan=make_plan(SMALLER), current=object())
    vars(plans).update(error=None, turn=nullcontext, make=make, adopt=None)
    finder = SimpleNamespace(is_on=True, cabling=Cabling(), changed_at=0.0)
    adopter = adoption.Adoption(finder, Domain(1, History(float)), plans, lambda: None)
    for link in PAPER.links:
        finder.cabling.add(link)
    for now[0] in (10, 20):
        adopter.step()
    assert (len(tries), plans.error) == (1, f"the discovered topology is not in use: {error}")

    (extra,) = set(PAPER.links) - set(SMALLER.links)
    finder.cabling.remove(extra)
    now[0] = 30
    adopter.step()
    assert plans.error is None
