"""The monitor's own decisions, with a simulator in place of the switches."""

from types import SimpleNamespace

import pytest

from diag_core.control.settings import Settings
from diag_core.monitor.history import History
from diag_core.monitor.ledger import Ledger
from diag_core.plan import make_plan
from diag_core.search.loss import Loss
from diag_core.search.measure import Reading
from diag_core.search.requests import View
from diag_core.search.timing import Timing
from diag_core.simulator import Simulator
from ryu_apps import monitor
from ryu_apps.plans import Deployment
from ryu_apps.searches import Searches
from ryu_apps.switches.domain import Domain
from tests.networks import network

LOSSY = Reading("lossy", Loss(0.05, 0.04, 0.06), 0.001, 800)
LINE = network([(dpid, dpid + 1) for dpid in range(1, 21)])
TO_THE_LEAF = LINE.links[-1]


class Rig:
    """A controller that owns switch 1 of a line, and has seen all the others forward."""

    def __init__(self, grace):
        plan, history = make_plan(LINE), History(lambda: 0.0)
        self.simulator = Simulator(plan, domain={1})
        self.deployment = Deployment(plan, Timing(0.01), since=float("-inf"))
        self.ledger = Ledger(history)
        self.ledger.cover(LINE.links)
        self.domain = Domain(1, history)
        self.peers = SimpleNamespace(doubts=dict, poke=lambda: None)
        settings = Settings(restart_grace=grace, monitor_interval=0.001)
        plans = SimpleNamespace(
            current=self.deployment, error=None, working_since=None, retire_others=lambda: None
        )
        prober = SimpleNamespace(domain=self.domain)
        self.searches = Searches(settings, plans, prober, self.ledger, history)
        self.searches.driver = self.driver
        self.monitor = monitor.Monitor(self.searches, self.ledger, None, self.peers)
        self.search()

    def driver(self, deployment, caution):
        doubts = {dpid: self.domain.trust.doubt(dpid, caution) for dpid in range(2, 22)}
        view = View(frozenset({1}), {dpid: why for dpid, why in doubts.items() if why})
        return Run(self.simulator, view)

    def search(self):
        self.monitor.stir()
        self.monitor._step()


class Run:
    def __init__(self, simulator, view):
        self.look = lambda: view
        self.send = simulator.send
        self.audit = lambda dpids: {}
        self.check_plan = lambda: None
        self.flight = SimpleNamespace(close=lambda: None)


@pytest.fixture(autouse=True)
def _no_waiting(monkeypatch):
    monkeypatch.setattr(monitor, "sleep", lambda seconds: None)
    monkeypatch.setattr(monitor, "DEFAULT_SAMPLES", 30)


def test_a_peers_doubt_covers_the_search_during_which_it_ends():
    rig = Rig(grace=0)
    rig.simulator.cut(TO_THE_LEAF)
    rig.peers.doubts = lambda: {} if sent else {21: "is restarting"}
    sent, send = [], rig.simulator.send
    rig.simulator.send = lambda volley: sent.append(volley) or send(volley)
    rig.search()
    assert rig.ledger.state(TO_THE_LEAF) == "unknown"
    rig.search()
    assert rig.ledger.state(TO_THE_LEAF) == "failed"


def test_measuring_a_lossy_link_again_does_not_cut_the_grace_short():
    rig = Rig(grace=3600)
    rig.ledger.measured({LINE.links[0]: LOSSY}, began=0)
    rig.simulator.cut(TO_THE_LEAF)
    rig.monitor._remeasure()
    assert rig.ledger.in_state("failed") == []


def test_many_lossy_links_take_turns_to_be_measured():
    rig, measured = Rig(grace=0), set()
    rig.ledger.measured(dict.fromkeys(LINE.links, LOSSY), began=0)
    rig.searches.measure = lambda samples, links, *_: measured.update(links)
    rig.monitor._remeasure()
    assert len(measured) < len(LINE.links)
    rig.monitor._remeasure()
    assert measured == set(LINE.links)


def test_a_peers_doubt_about_our_own_switch_hides_no_cut():
    rig, first = Rig(grace=0), LINE.links[0]
    rig.domain.get = {1: SimpleNamespace(state="ready")}.get
    rig.peers.doubts = lambda: {1: "has left that peer's domain"}
    rig.simulator.cut(first)
    rig.search()
    assert rig.ledger.state(first) == "failed"
