"""From a real controller through Prometheus and Alertmanager, as deploy/ configures them."""

import json
import shutil
import signal
import subprocess
import time
from collections import Counter
from contextlib import contextmanager

import yaml

from mininet_topos.mock import MockNetwork
from mininet_topos.mock.controller import free_ports
from mininet_topos.testbed import wait_for
from tests.deploy.tools import DEPLOY, find
from tests.diag_core.control.rig import between
from tests.ryu_apps.rig import PAPER, Controller
from tests.ryu_apps.runtime.test_webhook_client import receiver

WAIT = 5  # seconds, in place of each of Alertmanager's waits


@contextmanager
def running(log, *command):
    with log.open("wb") as output:
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output)
    try:
        yield
    finally:
        process.kill()
        assert process.wait() == -signal.SIGKILL, log.read_text()


@contextmanager
def alerting(folder, controller, pager, is_quick=True):
    """The files of deploy/, with our own addresses and, if it is quick, shorter waits."""
    own, managers = (f"127.0.0.1:{port}" for port in free_ports(2))
    scraping = yaml.safe_load((DEPLOY / "prometheus.yml").read_text())
    scraping["scrape_configs"][0]["static_configs"][0]["targets"] = [
        f"127.0.0.1:{controller.rest_port}"
    ]
    scraping["alerting"]["alertmanagers"][0]["static_configs"][0]["targets"] = [managers]
    routing = yaml.safe_load((DEPLOY / "alertmanager.yml").read_text())
    for each in routing["receivers"]:
        each["webhook_configs"] = [{"url": f"http://127.0.0.1:{pager.server_port}/{each['name']}"}]
    if is_quick:
        scraping["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        for route in (routing["route"], *routing["route"]["routes"]):
            route |= {"group_wait": f"{WAIT}s", "group_interval": "1s"}
    shutil.copy(DEPLOY / "alerts.yml", folder)
    (folder / "prometheus.yml").write_text(json.dumps(scraping))
    (folder / "alertmanager.yml").write_text(json.dumps(routing))
    with (
        running(
            folder / "alertmanager.log",
            find("prometheus-alertmanager", "alertmanager"),
            *(f"--config.file={folder}/alertmanager.yml", f"--storage.path={folder}/alerts"),
            *(f"--web.listen-address={managers}", "--cluster.listen-address="),
        ),
        running(
            folder / "prometheus.log",
            find("prometheus"),
            *(f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/series"),
            *(f"--web.listen-address={own}", "--rules.alert.resend-delay=1s"),
        ),
    ):
        yield


def notified(pager):
    """How often each receiver was told of each firing alert."""
    return Counter(
        (
            path,
            alert["labels"]["alertname"],
            alert["labels"].get("link", alert["labels"].get("dpid")),
        )
        for path, _, body in pager.posts
        for alert in json.loads(body)["alerts"]
        if alert["status"] == "firing"
    )


def test_each_incident_pages_once_and_a_switch_without_its_controller_warns(tmp_path):
    brief, lasting = between(PAPER, 3, 6), between(PAPER, 4, 7)
    with MockNetwork(PAPER) as mocks, Controller(tmp_path, topology=PAPER) as controller:

        def await_links(state, count):
            wait_for(lambda: controller.status()["links"][state] == count, f"{count} {state}", 60)

        controller.attach(mocks)
        await_links("healthy", len(PAPER.links))
        mocks.switches[1].disconnect()
        mocks.cut = {brief}  # it ends before the first scrape
        await_links("failed", 1)
        mocks.cut = set()
        await_links("failed", 0)
        with receiver() as pager, alerting(tmp_path, controller, pager):
            pager.is_awake.set()
            mocks.cut = {lasting}
            await_links("failed", 1)
            mocks.switches[5].disconnect()  # it dies, and its neighbours' ports go down
            mocks.cut |= {arc.link for arc in PAPER.arcs_from[5]}
            for dpid, port in (arc.dst for arc in PAPER.arcs_from[5] if arc.dst.dpid != 1):
                mocks.switches[dpid].set_port(port, False)
            expected = {
                ("/pages", "RingdiagLinkFailed", str(brief)): 1,
                ("/pages", "RingdiagLinkFailed", str(lasting)): 1,
                ("/pages", "RingdiagSwitchSuspect", "5"): 1,
                ("/warnings", "RingdiagSwitchDisconnected", "1"): 1,
            }
            wait_for(lambda: notified(pager).keys() >= expected.keys(), "the pages", 60)
            time.sleep(3)
            assert notified(pager) == expected
        assert "switch 1 has lost its connection" in str(controller.status()["warnings"])
