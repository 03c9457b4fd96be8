"""The client commands: against a scripted server, and against the controller on Open vSwitch."""

import json

import pytest

from diag_core.formats import link_from_json, load_topology
from mininet_topos.testbed import Testbed, wait_for
from tests.diag_cli.helpers import HEALTHY, PAPER, link, process

TOPOLOGY = load_topology(PAPER)
CUT = TOPOLOGY.links[6]
SHOWN = "s4:2 -- s7:1"
TOKEN = "a-token-for-the-tests"


def test_only_the_flags_given_are_sent(ringdiag, server):
    ringdiag("localize", "--url", server.url)
    ringdiag("localize", "--url", server.url, "--strategy", "parallel", "-m", 3, "--steps")
    bodies = [request.body for request in server.requests]
    assert bodies == [{}, {"strategy": "parallel", "m": 3, "steps": True}]


def test_a_verdict_is_shown_even_if_names_and_plan_cannot_be_had(ringdiag, server):
    found = {"status": "failed", "failed_links": [link(4, 2, 7, 1, direction="both")]}
    server.answers["POST /diag/localize"] = {**HEALTHY, **found, "steps": [{}]}
    result = ringdiag("localize", "--url", server.url, "--steps")
    assert (result.status, result.lines[-1]) == (1, "4:2 -- 7:1 both ways")
    assert "the steps cannot be shown" in result.err


@pytest.mark.parametrize("answer", [([1], [2]), ([], [])], ids=["unconfirmed", "no switch"])
def test_a_purge_that_is_not_known_to_be_done(ringdiag, server, answer):
    server.answers["DELETE /diag/rules"] = {"switches": answer[0], "unconfirmed": answer[1]}
    assert ringdiag("purge", "--url", server.url).status == 3


@pytest.fixture(scope="module")
def bed():
    with Testbed(TOPOLOGY) as running:
        controller = running.start_controller(token=TOKEN)
        controller.token = TOKEN
        controller.wait_ready()
        yield running


@pytest.fixture
def controller(bed, monkeypatch):
    (running,) = bed.controllers
    monkeypatch.setenv("RINGDIAG_URL", running.url)
    monkeypatch.setenv("RINGDIAG_TOKEN", TOKEN)
    bed.heal_all()
    wait_for_status(running, "healthy")
    return running


def wait_for_status(controller, status):
    wait_for(lambda: controller.get("/diag/status")["status"] == status, f"the status {status}", 60)


@pytest.mark.ovs
class TestOnOpenVSwitch:
    def test_a_healthy_network(self, ringdiag, controller):
        for command in ("verify", "localize", "status"):
            result = ringdiag(command)
            assert (result.status, result.out.split()[0], result.err) == (0, "healthy", "")
            assert ringdiag(command, "--json").json["status"] == "healthy"

    def test_a_cut(self, ringdiag, bed, controller):
        bed.cut(CUT)
        assert ringdiag("verify").status == 1
        result = ringdiag("localize", "--strategy", "binary", "--steps")
        assert result.status == 1
        assert "round 2, search: 1 probe" in result.lines
        assert f"\n{SHOWN}  " in result.out
        wait_for_status(controller, "failed")
        result = ringdiag("status")
        assert result.status == 1
        assert f"\n{SHOWN}  failed" in result.out

    def test_measuring(self, ringdiag, bed, controller):
        result = ringdiag("measure", "--samples", 30, "--link", "s7,s4")
        assert result.lines[-1].startswith(f"{SHOWN} healthy 0.0%")
        bed.cut(CUT)
        result = ringdiag("measure", "--samples", 30, "--json")
        failed = [link_from_json(k) for k in result.json["links"] if k["state"] == "failed"]
        assert (result.status, failed) == (1, [CUT])

    def test_refusals(self, ringdiag, controller, monkeypatch):
        result = ringdiag("localize", "--strategy", "exhaustive")
        assert result.status == 2
        assert "source-routing rules" in result.err
        monkeypatch.delenv("RINGDIAG_TOKEN")
        result = ringdiag("status")
        assert result.status == 2
        assert "RINGDIAG_TOKEN" in result.err

    def test_purge_and_undo(self, ringdiag, bed, controller):
        before = bed.count_flows()
        assert (ringdiag("purge").status, bed.count_flows()) == (0, 0)
        assert ringdiag("verify").status == 3
        assert (ringdiag("purge", "--undo").status, bed.count_flows()) == (0, before)
        assert ringdiag("verify").status == 0

    def test_watch_loses_nothing_over_a_restart(self, bed, controller):
        with process("watch", "--json") as child:
            assert b"watching" in child.stderr.readline()
            seen = []

            def read_until(kind):
                for line in child.stdout:
                    seen.append(json.loads(line))
                    if seen[-1]["type"] == kind:
                        return link_from_json(seen[-1]["link"])

            bed.cut(CUT)
            assert read_until("link_failed") == CUT
            controller.restart()
            controller.wait_ready()
            wait_for_status(controller, "failed")
            bed.heal(CUT)
            assert read_until("link_recovered") == CUT
        history = controller.get(f"/diag/events?after={seen[0]['id'] - 1}")["events"]
        assert seen == history[: len(seen)]
