import pytest

from diag_cli import reports
from diag_cli.names import Names
from diag_core.formats import load_topology
from diag_core.plan import make_plan
from tests.diag_cli.helpers import HEALTHY, PAPER, Result, link

TOPOLOGY = load_topology(PAPER)
NAMES = Names(TOPOLOGY)


def lines(report):
    return [line for line in Result(0, "\n".join(report), "").lines if line]


def test_all_failed_links_are_listed_but_only_some_unobserved_ones():
    many = [link(1, port, 2, port, direction="both") for port in range(1, 31)]
    answer = {**HEALTHY, "status": "failed", "failed_links": many, "unobserved_links": many}
    shown = lines(reports.verdict(answer, NAMES))
    assert sum(line.endswith("both ways") for line in shown) == 30
    assert shown[-2:] == ["s1:20 -- s2:20", "and 10 more; --json lists them all"]


def test_a_measurement_with_and_without_figures():
    lossy = link(1, 1, 2, 1, state="lossy", loss=0.05, loss_interval=[0.03, 0.08], rtt_ms=0.4)
    hidden = link(2, 2, 3, 1, state="unknown", loss=None, loss_interval=None, rtt_ms=None)
    answer = {**HEALTHY, "links": [{**lossy, "samples": 200}, hidden]}
    assert lines(reports.measurement(answer, NAMES))[2:] == [
        "s1:1 -- s2:1 lossy 5.0% 3.0% to 8.0% 0.40 200",
        "s2:2 -- s3:1 unknown - - - -",
    ]


def test_the_status_shows_all_that_is_amiss():
    answer = {
        "status": "inconclusive",
        "reason": "not yet",
        "ready": False,
        "domain": [1, 2],
        "plan": make_plan(TOPOLOGY).summary,
        "links": {"healthy": 8, "failed": 1, "lossy": 0},
        "switches": [
            {"dpid": 1, "state": "ready"},
            {"dpid": 2, "state": "refused", "reason": "full"},
        ],
        "miswiring": [{"found": link(1, 1, 3, 1), "expected": [link(1, 1, 2, 1)]}],
        "errors": ["an error"],
        "warnings": ["a warning"],
    }
    usual = {"state": "healthy", "since": 1e9, "maintenance": False, "flapping": False}
    links = [
        link(1, 2, 5, 1, **usual),
        link(2, 2, 3, 1, **usual | {"maintenance": True}),
        link(7, 1, 4, 2, **usual | {"state": "failed", "direction": "src_to_dst"}),
    ]
    peers = [
        {"url": "a", "reachable": True, "same_plan": True},
        {"url": "b", "reachable": True, "same_plan": False, "plan_id": "ff"},
        {"url": "c", "reachable": False, "same_plan": False, "error": "refused"},
    ]
    shown = [
        line.partition(" 2001-")[0] for line in lines(reports.status(answer, links, peers, NAMES))
    ]
    assert set(shown) >= {
        "inconclusive: not yet",
        "domain s1, s2",
        "links 8 healthy, 1 failed",
        "s2:2 -- s3:1 healthy, maintenance",
        "s7:1 -> s4:2 failed one way",
        "s2 refused full",
        "s1:1 -- s3:1 s1:1 -- s2:1",
        "a has confirmed the same plan",
        "b has not confirmed this plan; it has ff",
        "c unreachable: refused",
        "an error",
        "a warning",
    }
    assert not any("s5" in line for line in shown)

    lossy = link(1, 1, 2, 1, **usual | {"state": "lossy"})
    answer |= {"status": "failed", "reason": None}
    headlines = [next(reports.status(answer, k, [], NAMES)) for k in ([lossy], [lossy, *links])]
    assert headlines == ["lossy", "failed"]


@pytest.mark.parametrize(
    ("states", "dpids", "is_suggested"),
    [
        (["cut", "healthy", "healthy"], [1, 2, 3, 4], False),
        (["cut", "cut", "cut"], [1, 2, 3, 4], False),
        (["cut", "unknown", "unknown"], [1, 9], False),
        (["missing", "healthy", "healthy"], [1, 2, 3, 4], False),
        (["healthy", "missing", "unknown"], [1, 2], True),
        (["unknown", "unknown", "unknown"], [7, 8, 9], True),
    ],
)
def test_forgetting_all_is_suggested_only_on_another_network(states, dpids, is_suggested):
    failures = {"cut": "switch 1 reports port 2 down", "missing": "switch 2 has no port 2"}
    usual = {"since": 1e9, "maintenance": False, "flapping": False}
    links = [
        link(n, 2, n + 1, 1, **usual, state="failed" if state in failures else state)
        | {"reason": failures.get(state, "")}
        for n, state in enumerate(states, 1)
    ]
    answer = {"status": "failed", "ready": True, "domain": dpids, "plan": None, "links": {}}
    answer |= {"topology_source": "discovery", "errors": [], "warnings": []}
    answer["switches"] = [{"dpid": dpid, "state": "ready"} for dpid in dpids]
    shown = " ".join(reports.status(answer, links, [], NAMES))
    assert ("`ringdiag forget`" in shown) == is_suggested
