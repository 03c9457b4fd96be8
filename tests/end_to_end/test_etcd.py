"""Three controllers on Open vSwitch, and a real etcd."""

import signal
import time
from base64 import b64decode, b64encode
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from random import Random

import pytest

from diag_cli.main import main
from diag_core.control.etcd_requests import MAX_REQUEST_BYTES
from mininet_topos.mock import MockNetwork
from mininet_topos.testbed import RestError, wait_for
from tests.end_to_end.checks import (
    ask,
    await_failed,
    await_healthy,
    between,
    blamed,
    links,
    start_all,
    status,
)
from tests.etcd import RealEtcd
from tests.networks import PAPER_DOMAINS
from tests.ryu_apps.rig import PAPER, SMALLER, SMALLER_ID, Controller, key_of, plans_held


def seconds_until_all(controllers, condition, what):
    began = time.monotonic()
    wait_for(lambda: all(map(condition, controllers)), what, 60)
    return time.monotonic() - began


@pytest.mark.ovs
def test_three_controllers_act_as_one_and_outlive_etcd(network, capsys):
    bed = network()
    with RealEtcd(bed.folder, spawn=bed.spawn) as etcd:
        everyone = start_all(bed, PAPER_DOMAINS, topology=None, etcd=etcd.setting)
        first, second, third = everyone
        seconds_until_all(everyone, lambda c: set(links(c)) == set(PAPER.links), "discovery")
        for controller in everyone:
            await_healthy(controller)

        gone, cut = between(bed, 2, 5), between(bed, 4, 7)
        path = f"/diag/links/{gone.src.dpid}/{gone.src.port}"
        ask(third, "PUT", f"{path}/maintenance", {"note": "to be removed"})
        assert seconds_until_all(everyone, lambda c: links(c)[gone]["maintenance"], "the mark") < 2
        bed.cut(gone)
        ask(second, "DELETE", path)
        assert seconds_until_all(everyone, lambda c: gone not in links(c), "the removal") < 2
        for controller in everyone:
            await_healthy(controller)
        assert set(blamed(third)) <= {gone}

        third.kill()
        wait_for(lambda: status(first)["switches_without_controller"] == [4, 7], "the lease to end")
        main(["status", "--url", first.url])
        shown = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
        assert f"2 {second.url} 3, 6 has confirmed the same plan" in shown
        assert f"3 {third.url} 4, 7 unreachable: its lease has expired" in shown
        assert shown[shown.index("SWITCH WITH NO CONTROLLER") + 1 :][:2] == ["4", "7"]

        etcd.kill()
        bed.cut(cut)
        for controller in (first, second):
            await_failed(controller, cut)
        with pytest.raises(RestError, match="etcd is unreachable") as refusal:
            first.request("PUT", "/diag/links/1/1/maintenance")
        assert refusal.value.status == 503
        assert "Connection refused" in status(first)["warnings"][0]

        bed.heal(cut)
        etcd.start()
        third.start()
        wait_for(lambda: status(first).get("switches_without_controller") == [], "all to be back")
        for controller in everyone:
            await_healthy(controller)
            assert set(blamed(controller)) <= {gone, cut}
        assert len({status(controller)["plan_id"] for controller in everyone}) == 1


def test_a_change_to_a_large_plan_outlives_the_leader_of_three_members(tmp_path):
    with ExitStack() as stack:
        etcd = stack.enter_context(RealEtcd(tmp_path, size=3))
        mocks = stack.enter_context(MockNetwork(PAPER))
        everyone = []
        for number, domain in enumerate(PAPER_DOMAINS, 1):
            settings = {"controller_id": number, "topology": PAPER, "etcd": etcd.setting}
            everyone.append(stack.enter_context(Controller(tmp_path / str(number), **settings)))
            mocks.connect(everyone[-1].openflow_port, [mocks.switches[dpid] for dpid in domain])
        first, _, third = everyone

        def agree(controller):
            return [each["same_plan"] for each in controller.status()["controllers"]] == [True] * 3

        def record():
            found = etcd.post("kv/range", {"key": b64encode(b"/ringdiag/shared/plan").decode()})
            return b64decode(found["kvs"][0]["value"]).decode() if "kvs" in found else ""

        def pieces():
            key, end = (b64encode(b"/ringdiag/plans" + last).decode() for last in (b"/", b"0"))
            found = etcd.post("kv/range", {"key": key, "range_end": end, "count_only": True})
            return int(found.get("count", 0))

        wait_for(lambda: '"next":null' in record(), "the first plan", 60)
        seconds_until_all(everyone, agree, "all to confirm it")
        random = Random(0)  # names that do not compress, and are too much for one value
        dpids = range(100, 100 + MAX_REQUEST_BYTES // 120)
        switches = [{"dpid": dpid, "name": random.randbytes(128).hex()} for dpid in dpids]
        large = {**SMALLER.to_json(), "switches": switches}
        leader = etcd.leader()
        with ThreadPoolExecutor(1) as pool:
            change = pool.submit(first.request, "PUT", "/diag/topology", large, timeout=120)
            wait_for(lambda: pieces() > 1, "the upload to begin", 60)
            third.stall()  # so that the change is still under way when the leader dies
            try:
                wait_for(lambda: SMALLER_ID in record(), "the proposal", 60)
                etcd.kill(leader)
            finally:
                third.resume()
            assert change.result()["plan_id"] == SMALLER_ID
        seconds_until_all(everyone, lambda c: c.status()["plan_id"] == SMALLER_ID, "one plan")
        wait_for(lambda: plans_held(mocks) == {key_of(SMALLER_ID)}, "the old rules to go", 60)
        assert third.get("/diag/topology")["switches"][-1] == switches[-1]
        assert [each.events("link_failed") for each in everyone] == [[]] * 3

        with Controller(tmp_path / "twin", controller_id=3, etcd=etcd.setting) as twin:
            [error] = wait_for(lambda: twin.status()["errors"], "the refusal")
            assert f"controller_id 3 is already in use by the controller at {third.url}" in error
            third.kill(signal.SIGTERM)
            wait_for(lambda: twin.status()["plan_id"] == SMALLER_ID, "it to take the free id")
