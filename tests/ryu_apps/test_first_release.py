"""What release 8a189c1 wrote still opens, and a controller of that release works beside ours."""

import json
import shutil
import subprocess
from functools import partial
from pathlib import Path

import pytest

from diag_core.rules.model import Kind, controller_of
from diag_core.topology import link_from_json
from mininet_topos.mock import LocalController, MockNetwork
from mininet_topos.testbed import wait_for
from tests.ryu_apps.rig import PAPER, ROOT, Controller, manager_from

RELEASE = "8a189c1"
WRITTEN = Path(__file__).with_name(f"written-by-{RELEASE}")


def written(name):
    """That release's answer to GET /diag/NAME, when it left the state folder beside it."""
    return json.loads((WRITTEN / f"{name}.json").read_text())


def holds(new, old):
    """Whether the new document has all of the old one. It may have more members."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def test_its_state_folder_opens_whole(tmp_path):
    shutil.copytree(WRITTEN / "state", tmp_path / "state")
    with Controller(tmp_path, exhaustive=True, monitor_interval=0) as controller:
        for _ in range(2):  # the second time from what this release has written
            status, links = controller.status(), controller.get("/diag/links")["links"]
            assert (status["topology_source"], status["errors"]) == ("request", [])
            for name in ("topology", "plan"):
                assert controller.get(f"/diag/{name}") == written(name)
            old_events = written("events")["events"]
            assert holds(controller.get("/diag/events")["events"][: len(old_events)], old_events)
            for new, old in zip(links, written("links")["links"], strict=True):
                assert new["maintenance"] == old["maintenance"]
                assert holds(new, old) or (new["state"], old["state"]) == ("unknown", "healthy")
            controller.put("/diag/plan", written("plan"))
            controller.restart()


@pytest.mark.parametrize("name", ["topology", "plan"])
def test_its_files_give_the_same_plan(tmp_path, name):
    with Controller(tmp_path, topology=WRITTEN / f"{name}.json", exhaustive=True) as controller:
        controller.wait_ready(60)
        assert controller.get("/diag/plan") == written("plan")


@pytest.fixture
def old_manager(tmp_path):
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this needs the commit {RELEASE} in the git history")
    (source := tmp_path / RELEASE).mkdir()
    subprocess.run(["tar", "x"], input=archive.stdout, cwd=source, check=True)
    start = "from ryu_apps.launcher import main; main()"
    return manager_from(tmp_path, f"import sys; sys.path.insert(0, {str(source)!r}); {start}")


@pytest.mark.parametrize("is_old_first", [True, False])
def test_it_discovers_one_network_with_this_release(tmp_path, old_manager, is_old_first):
    """Each must find the cables between their domains, even with no `peers` to tell it."""
    old = LocalController(tmp_path / "old", old_manager, secret="shared")
    new = Controller(tmp_path / "new", controller_id=2, secret="shared")
    domains = [(old, {1, 2, 5}), (new, {3, 4, 6, 7})]

    def found(controller):
        return {link_from_json(link) for link in controller.get("/diag/links")["links"]}

    with old, new, MockNetwork(PAPER) as mocks:
        for controller, dpids in domains if is_old_first else reversed(domains):
            mocks.connect(controller.openflow_port, [mocks.switches[dpid] for dpid in dpids])
            wait_for(partial(found, controller), "its first plan", 60)
        for controller, dpids in domains:
            wanted = {link for link in PAPER.links if dpids & {link.src.dpid, link.dst.dpid}}
            wait_for(lambda: found(controller) == wanted, "its switches' cables", 60)  # noqa: B023


def test_it_diagnoses_one_network_beside_this_release(tmp_path, old_manager):
    shared = {"topology": WRITTEN / "plan.json", "secret": "shared", "restart_grace": 5}
    old = LocalController(tmp_path / "old", old_manager, **shared)
    new = Controller(tmp_path / "new", controller_id=2, peers=old.url, **shared)
    old.settings["peers"] = new.url

    def failed(controller):
        links = controller.get("/diag/links")["links"]
        unsound = [link for link in links if link["state"] != "healthy"]
        return [(link_from_json(link), link["state"]) for link in unsound]

    with old, new, MockNetwork(PAPER) as mocks:
        mocks.connect(old.openflow_port, [mocks.switches[dpid] for dpid in (1, 2, 5)])
        mocks.connect(new.openflow_port, [mocks.switches[dpid] for dpid in (3, 4, 6, 7)])
        wait_for(lambda: failed(old) == failed(new) == [], "both to see every link", 60)
        for controller in (old, new):
            assert [peer["same_plan"] for peer in controller.get("/diag/peers")["peers"]] == [True]
        for link in (PAPER.links[0], PAPER.links[-1]):
            mocks.cut = {link}
            named = [(link, "failed")]
            wait_for(lambda: failed(old) == failed(new) == named, f"both to name {link}", 60)  # noqa: B023
        assert "Traceback" not in old.log
        assert "kept_plans" not in (old.state_dir / "controller-1" / "state.json").read_text()


def test_an_upgrade_in_place_replaces_its_loopback_rules(tmp_path, old_manager):
    old = LocalController(tmp_path / "old", old_manager, topology=WRITTEN / "plan.json")
    new = Controller(tmp_path / "new", topology=WRITTEN / "plan.json")

    def is_healthy(controller):
        status = controller.get("/diag/status")
        return (status["status"], len(status["domain"])) == ("healthy", len(PAPER.switches))

    with MockNetwork(PAPER) as mocks:
        for controller, kind in ((old, Kind.OLD_LOOPBACK), (new, Kind.LOOPBACK)):
            with controller:
                mocks.connect(controller.openflow_port, list(mocks.switches.values()))
                wait_for(partial(is_healthy, controller), "every switch and link", 60)
                flows = (
                    flow for switch in mocks.switches.values() for flow in switch.table.select()
                )
                assert {f.cookie >> 40 & 0xFF for f in flows if controller_of(f.cookie)} == {kind}
