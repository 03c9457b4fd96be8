"""What discovery does when the cabling that it found cannot be adopted."""

from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from diag_core.monitor.history import History
from diag_core.monitor.ledger import Ledger
from diag_core.plan import make_plan
from ryu_apps import discovery
from ryu_apps.plans import Refused
from ryu_apps.settings import Settings
from ryu_apps.switches.domain import Domain
from tests.ryu_apps.rig import PAPER, SMALLER


@pytest.mark.parametrize("error", [Refused("no room"), RuntimeError("planning ended")])
def test_a_failure_is_reported_and_rests_and_ends_with_its_cause(monkeypatch, error):
    now, tries = [0.0], []
    monkeypatch.setattr(discovery, "monotonic", lambda: now[0])
    monkeypatch.setattr(discovery, "sleep", lambda seconds: None)

    def make(topology):
        tries.append(topology)
        raise error

    plans = SimpleNamespace(source="discovery", plan=make_plan(SMALLER), current=object())
    vars(plans).update(listeners=[], error=None, turn=nullcontext, make=make, adopt=None)
    history = History(lambda: 0.0)
    finder = discovery.Discovery(Settings(), Domain(1, history), plans, Ledger(history), history)
    for link in PAPER.links:
        finder.cabling.add(link)
    for now[0] in (10, 20):
        finder._adopt()
    assert (len(tries), plans.error) == (1, f"the discovered topology is not in use: {error}")

    (extra,) = set(PAPER.links) - set(SMALLER.links)
    finder.cabling.remove(extra)
    now[0] = 100
    finder._adopt()
    assert plans.error is None
