"""What the manual says of other people's routing apps."""

import re
from pathlib import Path
from textwrap import indent

import pytest

from mininet_topos.testbed import wait_for
from tests.end_to_end.checks import await_failed, await_healthy, between, start_all
from tests.ryu_apps.rig import ROOT

pytestmark = pytest.mark.ovs

LAZY = Path(__file__).with_name("lazy_app.py")
MENDED = """
from ryu.controller.handler import set_ev_cls
from ryu.topology import event
from ryu.topology.api import get_switch
from tests.end_to_end import lazy_app
class Mended(lazy_app.Lazy):
"""


def start(network, monkeypatch, app):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    bed = network("ring,3", hosts=True)
    apps = ["ryu_apps.topology", app, "ryu.app.rest_topology"]
    [controller] = start_all(bed, [None], apps=apps, flags=["--observe-links"])
    await_healthy(controller)
    wait_for(lambda: bed.ping(1, 2), "a ping")
    return bed, controller


def test_lldp_is_timed_but_an_app_that_ignores_link_events_does_not_reroute(network, monkeypatch):
    bed, controller = start(network, monkeypatch, LAZY)
    wait_for(
        lambda: sum(len(delays) > 2 for delays in controller.get("/delays")) == 6,
        "each arc to be timed again and again",
    )
    bed.cut(link := between(bed, 1, 2))
    await_failed(controller, link)
    wait_for(lambda: len(controller.get("/v1.0/topology/links")) == 4, "the link's withdrawal")
    assert bed.ping(1, 2, count=3) == 0


def test_the_manuals_handler_makes_it_reroute(network, monkeypatch, tmp_path):
    [handler] = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs/routing.md").read_text())
    (app := tmp_path / "mended.py").write_text(MENDED + indent(handler, "    "))
    bed, _ = start(network, monkeypatch, app)
    bed.cut(between(bed, 1, 2))
    wait_for(lambda: bed.ping(1, 2), "a detour")
