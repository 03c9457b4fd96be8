"""The commands of day-to-day work: against a scripted server, and on Open vSwitch."""

import re
import socket
from importlib.metadata import version

import pytest

from diag_core.formats import link_from_json
from mininet_topos.networks import resolve
from mininet_topos.testbed import Testbed, wait_for
from tests.diag_cli.helpers import HEALTHY, link, process

A, B, C = link(1, 1, 2, 1), link(2, 2, 3, 1), link(3, 2, 1, 2)


def test_the_version(ringdiag):
    assert ringdiag("--version") == (0, f"ringdiag {version('ringdiag')}\n", "")


def test_flags_may_stand_before_the_command_and_those_after_it_win(ringdiag, server):
    server.answers["POST /diag/verify"] = HEALTHY
    assert ringdiag("--url", server.url, "--json", "verify").json == HEALTHY
    assert ringdiag("--url", "no URL", "verify", "--url", server.url).status == 0
    assert "first word" in ringdiag("--url", server.url, "run").err


def test_an_empty_list_says_why(ringdiag, server):
    server.answers["GET /diag/links"] = [{"links": []}, {"links": [{**A, "state": "healthy"}]}]
    server.answers["GET /diag/status"] = {"reason": "there is no plan yet"}
    shown = [ringdiag("links", "--state", "failed", "--url", server.url).out for _ in range(2)]
    assert shown == ["there is no plan yet\n", "no link is failed\n"]


def test_a_refused_connection_says_what_to_do(ringdiag):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        result = ringdiag("links", "--url", f"127.0.0.1:{deaf.getsockname()[1]}")
    assert result.status == 3
    assert "start one with `ringdiag run`" in result.err


@pytest.mark.parametrize(
    "words",
    [
        ("maintenance", "1:1", "--for", "soon"),
        ("maintenance", "1:1", "--for", "0h"),
        ("maintenance", "1:1", "--end", "--for", "2h"),
        ("maintenance", "--end"),
        ("maintenance", "9"),
        ("forget", ""),
        ("forget", "1"),
        ("name", "1"),
        ("history", "1:9"),
        ("events", "--since", "yesterday"),
    ],
    ids=" ".join,
)
def test_wrong_usage_changes_nothing(ringdiag, server, words):
    server.answers |= {"GET /diag/topology": {"links": [A]}, "GET /diag/links": {"links": [A]}}
    assert ringdiag(*words, "--url", server.url).status == 2
    assert all(request.line.startswith("GET") for request in server.requests)


@pytest.mark.parametrize(
    ("failed", "unobserved", "status"),
    [([A], [], 0), ([A, C], [], 1), ([A], [B], 0), ([A], [C], 3)],
)
def test_only_what_is_under_maintenance_is_excused(ringdiag, server, failed, unobserved, status):
    def verdict(failed, unobserved):
        found = [{**each, "direction": "both"} for each in failed]
        lists = {"failed_links": found, "unobserved_links": unobserved}
        return {**HEALTHY, "status": "failed", "plan_id": "ff", **lists}

    server.answers |= {
        "POST /diag/verify": verdict([A], [B, C]),
        "POST /diag/localize": verdict(failed, unobserved),
        "GET /diag/links": {"links": [{**k, "maintenance": k is not C} for k in (A, B, C)]},
    }
    for command in ("verify", "localize"):
        assert ringdiag(command, "--url", server.url).status == 1
        assert ringdiag(command, "--url", server.url, "--ignore-maintenance").status == status


@pytest.mark.ovs
def test_a_day_on_open_vswitch(ringdiag, monkeypatch):
    topology = resolve("paper")
    cut = topology.link_at[3, 2]

    def states():
        listed = ringdiag("links", "--json")
        links = listed.json["links"] if listed.status == 0 else []
        return {link_from_json(each): each["state"] for each in links}

    def await_states(links=topology.links, failed=()):
        expected = {each: "failed" if each in failed else "healthy" for each in links}
        wait_for(lambda: states() == expected, "the links' states", 60)

    with Testbed(topology) as bed:
        controller = bed.start_controller(topology=None)
        monkeypatch.setenv("RINGDIAG_URL", controller.url)
        await_states()
        assert ringdiag("name", 3, "Oslo").out == "switch 3 is named Oslo\n"
        assert "Oslo:2 -- s4:1 healthy s3-eth2, s4-eth1" in " ".join(ringdiag("links").lines)

        with process("watch", "--link", "s4-eth1", "--type", "link_failed", "--count", 1) as watch:
            assert b"watching" in watch.stderr.readline()
            bed.cut(cut.arcs[1])
            assert b"s4:1 -> Oslo:2  (s4-eth1, s3-eth2)" in watch.stdout.readline()
        assert "s4:1 -> Oslo:2 failed one way" in " ".join(ringdiag("status").lines)
        line = r"(?m)^[\d-]{10} [\d:.]{12} ringdiag: link_failed 3:2-4:1 "
        assert re.search(line + r"\(s4 s4-eth1 to Oslo s3-eth2\)", controller.log)
        bed.heal(cut)
        await_states()
        before = ringdiag("history", "3:2", "--json").json
        assert (before["outages"], 0 < before["availability"] < 1) == (1, True)

        assert ringdiag("maintenance", "Oslo", "--for", "2h", "--note", "new optics").status == 0
        bed.cut(cut)
        controller.restart()
        await_states(failed=[cut])
        assert ringdiag("maintenance").out.count("new optics") == 3
        after = ringdiag("history", "Oslo,4", "--json").json
        assert (after["outages"], after["downtime_s"]) == (1, before["downtime_s"])
        for command in ("verify", "localize"):
            assert ringdiag(command).status == 1
            assert ringdiag(command, "--ignore-maintenance").status == 0
        ringdiag("maintenance", "3:2", "--for", "3s")
        assert (
            ringdiag("maintenance", 3, "--end").lines[0] == "switch Oslo is not under maintenance"
        )
        wait_for(lambda: "outages 2" in ringdiag("history", "s3-eth2").lines, "the expiry", 30)
        told = ringdiag("events", "--link", "3:2", "--since", "10m", "--last", 2).lines
        assert [each.split()[2] for each in told] == ["maintenance_ended", "link_failed"]

        bed.unplug(cut)
        wait_for(lambda: "has no port" in ringdiag("status").out, "the missing port", 30)
        [cure] = re.findall(r"gone for good, run `ringdiag (.*)`", ringdiag("status").out)
        assert ringdiag(*cure.split()).status == 0
        await_states(bed.topology.links)
        assert ringdiag("forget", "3:2").status == 2
        assert ringdiag("forget", "--json").json["plan"] is None
        await_states(bed.topology.links)
        assert "Oslo:1" in ringdiag("links").out
        worst = ringdiag("report", "--since", "1h").lines[3]
        assert re.fullmatch(r"Oslo:2 -- s4:1 .*% no longer in the topology", worst)
        assert "Traceback" not in controller.log
