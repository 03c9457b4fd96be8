"""What outlives the process."""

import json
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.client import HTTPException
from pathlib import Path
from random import Random

import pytest

from diag_core.plan import make_plan, plan_to_json
from tests.networks import PAPER_PAIRS, network
from tests.ryu_apps.rig import PAPER, PAPER_ID, Controller, last_words

VERSION_1 = Path(__file__).with_name("state-v1")


@pytest.fixture
def stored(tmp_path):
    shutil.copytree(VERSION_1, tmp_path / "state")
    return tmp_path / "state" / "controller-1"


def test_all_that_was_acknowledged_survives_kill_9_at_any_moment(tmp_path):
    rng = Random(1)
    plans = [plan_to_json(make_plan(network(PAPER_PAIRS[:size]))) for size in range(5, 10)]
    known = {"plan": plans[0], "mark": False}  # as last acknowledged
    pending, seen = {}, {}

    def change_until_killed(rng):
        with suppress(OSError, HTTPException):
            while True:
                if rng.random() < 0.5:
                    pending["plan"] = rng.choice(plans)
                    controller.put("/diag/plan", pending["plan"])
                else:
                    pending["mark"] = not known["mark"]
                    method = "PUT" if pending["mark"] else "DELETE"
                    controller.request(method, "/diag/links/1/1/maintenance")
                known.update(pending)
                pending.clear()
                seen.update({e["id"]: e for e in controller.get("/diag/events?limit=3")["events"]})

    with Controller(tmp_path) as controller, ThreadPoolExecutor() as pool:
        controller.put("/diag/plan", known["plan"])
        for _ in range(6):
            changes = pool.submit(change_until_killed, Random(rng.random()))
            time.sleep(rng.uniform(0.1, 0.3))
            controller.kill()
            changes.result()
            controller.start()
            mark = controller.get("/diag/links")["links"][0]["maintenance"]
            found = {"plan": controller.get("/diag/plan"), "mark": mark}
            assert found in (known, known | pending)
            assert controller.get("/diag/topology") == found["plan"]["topology"]
            events = {event["id"]: event for event in controller.get("/diag/events")["events"]}
            assert seen.items() <= events.items()
            assert controller.status()["errors"] == []
            known.update(found)
            pending.clear()
    assert seen
    files = {path.name for path in (tmp_path / "state" / "controller-1").iterdir()}
    assert files == {"lock", "plan.json", "state.json"}


def test_a_version_1_folder_opens(tmp_path, stored):
    events = json.loads((stored / "state.json").read_text())["events"]
    with Controller(tmp_path, monitor_interval=0) as controller:
        status, links = controller.status(), controller.get("/diag/links")["links"]
        assert (status["topology_source"], status["errors"]) == ("discovery", [])
        assert controller.get("/diag/plan") == json.loads((stored / "plan.json").read_text())
        assert controller.get("/diag/topology") == PAPER.to_json()
        assert controller.get("/diag/events")["events"] == events
        assert [n for n, link in enumerate(links) if link["maintenance"]] == [0]
        assert [n for n, link in enumerate(links) if link["state"] == "failed"] == [4]


def test_damaged_files_are_kept_aside(tmp_path, stored):
    state = json.loads((stored / "state.json").read_text())
    damage = [
        ("state.json", json.dumps({**state, "cabling": [[1, 2]]})),
        ("state.json", json.dumps({**state, "settings": 3})),
        ("plan.json", (stored / "plan.json").read_text()[:100]),
    ]
    for number, (name, text) in zip((1, 2, 1), damage, strict=True):
        (stored / name).write_text(text)
        with Controller(tmp_path, topology=PAPER) as controller:
            status = controller.wait_ready(60)
        (error,) = status["errors"]
        assert f"{name} is damaged" in error
        assert error.endswith(f"kept as {name}.damaged-{number}")
        assert (stored / f"{name}.damaged-{number}").read_text() == text
        assert status["plan_id"] == PAPER_ID


@pytest.mark.parametrize("name", ["plan.json", "state.json"])
def test_a_newer_version_is_refused_and_left_as_it_is(tmp_path, stored, name):
    text = json.dumps({**json.loads((stored / name).read_text()), "version": 2})
    (stored / name).write_text(text)
    assert f"{name} has format version 2" in last_words(Controller(tmp_path))
    assert (stored / name).read_text() == text


def test_a_folder_that_cannot_be_used_is_reported_and_stops_nothing(tmp_path, shared):
    (tmp_path / "file").touch()
    for folder, cause in ((tmp_path / "file", "Not a directory"), (shared.state_dir, "another")):
        with Controller(tmp_path, state_dir=folder) as controller:
            plan = plan_to_json(make_plan(network([(1, 2)])))
            assert controller.put("/diag/plan", plan)["ready"]
            (error,) = controller.status()["errors"]
            assert f"nothing is saved: {cause}" in error
    assert PAPER_ID in (shared.state_dir / "controller-1" / "plan.json").read_text()
