"""A real controller whose every answer is held to the description, and mock switches for it."""

import re
import sys
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import pytest

from diag_core.plan import make_plan
from diag_core.rules.model import ALL_OURS, plan_key_of
from mininet_topos.mock import LocalController, MockNetwork
from mininet_topos.mock.controller import MANAGER
from mininet_topos.testbed import BedError, RestError, wait_for
from tests.networks import PAPER_PAIRS, network, paper
from tests.ryu_apps.rest.contract import check

ROOT = Path(__file__).parents[2]
OSKEN = ROOT / ".venv-osken" / "bin" / "ryu-manager"
needs_osken = pytest.mark.skipif(not OSKEN.exists(), reason="`make test` makes .venv-osken")
FRAMEWORKS = [pytest.param(MANAGER, id="ryu"), pytest.param(OSKEN, id="os-ken", marks=needs_osken)]
OSKEN_3 = ROOT / ".venv-osken3" / "bin" / "ryu-manager"
needs_osken_3 = pytest.mark.skipif(not OSKEN_3.exists(), reason="`make test` makes .venv-osken3")
needs_ryu = pytest.mark.skipif(not find_spec("ryu"), reason="Ryu does not build on this Python")
VERSIONS = [  # each manager, and how the name of its framework starts
    pytest.param(MANAGER, "ryu 4.34", id="ryu", marks=needs_ryu),
    pytest.param(OSKEN_3, "os-ken 3.1", id="os-ken-3", marks=needs_osken_3),
    pytest.param(OSKEN, "os-ken 4.", id="os-ken-4", marks=needs_osken),
]

# How lines of the log start.
USUAL = re.compile(
    r"[\d-]{10} [\d:.]{12} (loading app|instantiating app|creating context|ringdiag:) "
)

PAPER = paper()
SMALLER = network(PAPER_PAIRS[:-1])  # the same cables, but for the last
PAPER_ID, SMALLER_ID = (make_plan(each).plan_id for each in (PAPER, SMALLER))


class Controller(LocalController):
    def __exit__(self, *error):
        super().__exit__()
        assert "Traceback" not in self.log, self.log

    def request(self, method, path, body=None, **options):
        try:
            answer = super().request(method, path, body, **options)
        except RestError as error:
            check(method, path, error.status, error.body)
            raise
        check(method, path, 200, answer)
        return answer

    def refusal(self, method, path, body=None, **options):
        with pytest.raises(RestError) as caught:
            self.request(method, path, body, **options)
        return caught.value.status, caught.value.body["error"]

    def status(self):
        return self.get("/diag/status")

    def states(self, dpid):
        return [each["state"] for each in self.status()["switches"] if each["dpid"] == dpid]

    def await_states(self, dpid, *states):
        wait_for(lambda: self.states(dpid) == list(states), f"switch {dpid} to be {states}", 60)

    def last_event(self):
        return max((event["id"] for event in self.get("/diag/events?limit=1")["events"]), default=0)

    def events(self, kind, after=0):
        return [e for e in self.get(f"/diag/events?after={after}")["events"] if e["type"] == kind]

    def attach(self, mocks, tls=None):
        mocks.connect(self.openflow_port, tls=tls)
        self.domain = frozenset(mocks.switches)
        try:
            return self.wait_ready(120)
        finally:
            self.domain = frozenset()


def manager_from(folder, source):
    """An executable that runs this Python in place of `ryu-manager`."""
    (path := folder / "manager").write_text(f"#!{sys.executable}\n{source}")
    path.chmod(0o755)
    return path


def last_words(controller):
    """The one line in which a controller says why it cannot start."""
    with pytest.raises(BedError, match="exited with status 2"), controller:
        pass
    *before, last = controller.log.splitlines()
    assert all(USUAL.match(line) for line in before), controller.log
    return last


@contextmanager
def mocks_for(controller, topology=PAPER):
    """Fresh switches, not yet connected, for a controller that earlier tests have used."""
    wait_for(lambda: not controller.status()["switches"], "the last test's switches to leave", 60)
    with MockNetwork(topology) as mocks:
        yield mocks


def flow_mods(mocks, since=0):
    return [step for step in mocks.journal[since:] if step.kind != "barrier"]


def await_checks(mocks, switch, count=2):
    """Wait while the controller looks at a switch this many times."""
    since = len(mocks.journal)
    wait_for(
        lambda: sum(s[:2] == (switch, "barrier") for s in mocks.journal[since:]) >= count,
        "the controller's periodic checks",
    )


def key_of(plan_id):
    return int(plan_id[:6], 16)


def plans_held(mocks):
    flows = (flow for switch in mocks.switches.values() for flow in switch.table.select(*ALL_OURS))
    return {plan_key_of(flow.cookie) for flow in flows} - {0}
