"""Two real controllers on a real etcd: one has a clock that is an hour ahead, and etcd fills up."""

import time
from base64 import b64encode

import pytest

from mininet_topos.mock import MockNetwork
from mininet_topos.testbed import wait_for
from tests.diag_core.control.rig import KITE, TO_THE_LEAF
from tests.etcd import RealEtcd
from tests.ryu_apps.rig import Controller, manager_from

AN_HOUR_AHEAD = (
    "import time; real = time.time; time.time = lambda: real() + 3600\n"
    "from ryu_apps.launcher import main; main()"
)
FILLER = {"key": b64encode(b"filler").decode(), "value": b64encode(bytes(2**18)).decode()}


def warned(controller, text):
    return any(text in each for each in controller.status()["warnings"])


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    with RealEtcd(folder, flags=[f"--quota-backend-bytes={2**21}"]) as etcd:
        shared = {"etcd": etcd.setting, "topology": KITE}
        first = Controller(folder / "1", **shared)
        ahead = Controller(
            folder / "2", manager_from(folder, AN_HOUR_AHEAD), controller_id=2, **shared
        )
        with first, ahead, MockNetwork(KITE) as mocks:
            for controller, dpids in ((first, (1, 2, 3)), (ahead, (4, 5))):
                mocks.connect(controller.openflow_port, [mocks.switches[each] for each in dpids])
            wait_for(lambda: first.status()["status"] == "healthy", "every link", 60)
            wait_for(lambda: first.status().get("switches_without_controller") == [], "etcd", 60)
            yield etcd, mocks, first, ahead


def test_the_clock_that_is_ahead_is_named_and_ends_no_maintenance(pair):
    *_, first, ahead = pair
    wait_for(lambda: warned(ahead, "s ahead of etcd's"), "a warning", 60)
    first.put("/diag/links/1/1/maintenance", {"seconds": 600})
    until = ahead.put("/diag/links/1/2/maintenance", {"seconds": 600})["maintenance_until"]
    assert until == pytest.approx(time.time() + 600, abs=30)
    for each in (first, ahead):
        wait_for(lambda: len(each.events("maintenance_started")) == 2, "both to begin", 60)  # noqa: B023
        assert each.events("maintenance_ended") == []


def test_a_full_etcd_is_named_and_gets_no_sound_link_blamed(pair):
    etcd, mocks, first, ahead = pair
    wait_for(lambda: "space exceeded" in str(etcd.post("kv/put", FILLER)), "etcd to fill", 60)
    wait_for(lambda: warned(first, "etcd is full"), "a warning", 60)
    for path, body in (("/diag/switches/1/name", {"name": "a"}), ("/diag/links/1/1", None)):
        status, error = first.refusal("PUT" if body else "DELETE", path, body)
        assert status == 503 and error.startswith("nothing was changed, since etcd is full")

    def reason():
        return first.get(f"/diag/links/5/{TO_THE_LEAF.dst.port}")["reason"]

    mocks.switches[5].disconnect()  # it restarts, and forwards nothing meanwhile
    wait_for(lambda: first.status()["switches_without_controller"], "the report to go", 60)
    mocks.cut = {TO_THE_LEAF}
    wait_for(lambda: "etcd is full" in reason(), "the doubt", 60)
    assert first.events("link_failed") == []

    revision = etcd.post("kv/deleterange", {"key": FILLER["key"]})["header"]["revision"]
    etcd.post("kv/compaction", {"revision": revision, "physical": True})
    etcd.post("maintenance/defragment", {})
    for alarm in etcd.post("maintenance/alarm", {})["alarms"]:
        etcd.post("maintenance/alarm", {**alarm, "action": "DEACTIVATE"})
    first.put("/diag/switches/1/name", {"name": "a"})
    wait_for(lambda: first.status()["switches_without_controller"] == [5], "a new report", 60)
    assert not warned(first, "etcd")
    wait_for(lambda: not warned(ahead, "full"), "its warning to end", 60)
