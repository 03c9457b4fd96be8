"""The state folder and the keys in etcd that release 7b04202 wrote still open, with their history.

write_release_fixtures.py made them.
"""

import json
import shutil
from pathlib import Path

import pytest

from mininet_topos.testbed import wait_for
from tests.etcd import RealEtcd
from tests.ryu_apps.rig import PAPER, Controller
from tests.ryu_apps.runtime.test_webhook_client import receiver
from tests.ryu_apps.test_first_release import holds

WRITTEN = Path(__file__).with_name("written-by-7b04202")


def written(name):
    return json.loads((WRITTEN / f"{name}.json").read_text())


def assert_shared_state(controller):
    assert controller.status()["errors"] == []
    for name in ("topology", "plan"):
        assert controller.get(f"/diag/{name}") == written(name)
    links = controller.get("/diag/links")["links"]
    for new, old in zip(links, written("links")["links"], strict=True):
        terms = {key: value for key, value in old.items() if key.startswith("maintenance")}
        assert holds(new, terms)


def assert_own_state(controller):
    old_events = written("events")["events"]
    assert controller.get("/diag/events")["events"][: len(old_events)] == old_events
    rows = controller.get("/diag/report")["links"]
    for link, old, row in zip(PAPER.links, written("history"), rows, strict=True):
        new = controller.get(f"/diag/links/{link.src.dpid}/{link.src.port}")
        assert new["state"] == old["state"].replace("healthy", "unknown")
        assert new.get("symptom") == old.get("symptom")
        assert new["outages"] == row["outages"] == old["outages"]
        ended = [each for each in old["recent_outages"] if each["end"]]
        assert holds(new["recent_outages"][: len(ended)], ended)
        for figure in ("downtime_s", "observed_s"):
            assert min(new[figure], row[figure]) >= old[figure] - 0.002
            if old["state"] == "healthy":  # no time counts for it until probes cross it
                assert new[figure] == pytest.approx(old[figure], abs=0.5)


def test_its_state_folder_opens_whole_and_its_webhook_queue_is_delivered(tmp_path):
    shutil.copytree(WRITTEN / "state", tmp_path / "state")
    old_events = written("events")["events"]
    with receiver() as server:
        server.is_awake.set()
        with Controller(tmp_path, webhook=f"http://127.0.0.1:{server.server_port}") as controller:
            wait_for(lambda: len(server.posts) >= len(old_events), "the waiting events", 60)
            assert holds([json.loads(body) for _, _, body in server.posts], old_events)
            for _ in range(2):  # the second time from what this release has written
                assert_shared_state(controller)
                assert_own_state(controller)
                controller.restart()


def test_its_keys_in_etcd_serve_an_upgraded_controller_and_a_new_one(tmp_path):
    shutil.copytree(WRITTEN / "state", tmp_path / "upgraded" / "state")
    with RealEtcd(tmp_path) as etcd:
        etcd.leader()
        for each in written("etcd"):
            if lease := each.get("lease", 0):
                etcd.post("lease/grant", {"ID": lease, "TTL": 600})
            etcd.post("kv/put", {"key": each["key"], "value": each["value"], "lease": lease})

        def others(controller):
            return [each["reachable"] for each in controller.status()["controllers"][1:]]

        with Controller(tmp_path / "new", etcd=etcd.setting, controller_id=2) as new:
            wait_for(lambda: others(new) == [True], "the release's report", 60)
            wait_for(lambda: new.events("switch_named"), "the plan and the names", 60)
            wait_for(lambda: len(new.events("maintenance_started")) == 2, "the maintenance", 60)
            assert_shared_state(new)
            with Controller(tmp_path / "upgraded", etcd=etcd.setting) as upgraded:
                wait_for(lambda: others(upgraded) == [True], "it to join", 60)
                assert_shared_state(upgraded)
                assert_own_state(upgraded)
                assert upgraded.last_event() == written("events")["events"][-1]["id"]
