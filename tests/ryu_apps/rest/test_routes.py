"""Every route, rightly and wrongly used. The rig holds each answer to the description."""

import json
import re
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from unittest.mock import Mock

import pytest
from jsonschema import ValidationError
from openapi_spec_validator import validate

from diag_core.control.probing.searches import MAX_REQUESTS
from diag_core.plan import make_plan, plan_to_json
from diag_core.topology.model import MAX_LINKS
from mininet_topos.testbed import RestError, wait_for
from ryu_apps.rest.routes import MAX_UPLOADS, Routes
from tests.ryu_apps.rest.contract import DESCRIPTION, check
from tests.ryu_apps.rest.raw import exchange, head, opened
from tests.ryu_apps.rig import PAPER, PAPER_ID, SMALLER, SMALLER_ID, Controller, flow_mods

PLAN = plan_to_json(make_plan(SMALLER))
LINK = PAPER.links[0].to_json()
NO_LINK = {"src": {"dpid": 1, "port": 8}, "dst": {"dpid": 2, "port": 8}}


def test_the_description_is_valid_and_is_the_one_served(shared):
    served = shared.get("/diag/openapi.json")
    validate(served)
    assert served == DESCRIPTION


@pytest.mark.parametrize(
    ("status", "answer"),
    [(200, {}), (200, {"links": [LINK]}), (200, {"links": [], "more": 1}), (400, {}), (500, {})],
)
def test_the_contract_can_fail(status, answer):
    with pytest.raises((ValidationError, AssertionError)):
        check("GET", "/diag/links", status, answer)


def test_routes_and_description_list_the_same_things(shared):
    assert set(Routes(Mock()).table) == set(DESCRIPTION["paths"])
    for template, entry in DESCRIPTION["paths"].items():
        response = exchange(shared, "PATCH", re.sub(r"\{\w+\}", "1", template))
        assert response.status == 405
        allowed = set(response.headers["Allow"].lower().split(", "))
        assert allowed == entry.keys() - {"parameters"}, template


def test_searches_and_what_they_leave_behind(shared, mocks):
    assert shared.post("/diag/verify", {"both_ways": False, "steps": None})["probes"] >= 1
    measured = shared.post("/diag/measure", {"samples": 30, "links": [LINK]})
    assert [link["loss"] for link in measured["links"]] == [0]
    mocks.cut |= {arc.link for arc in PAPER.arcs_from[7]}
    assert shared.post("/diag/verify")["status"] == "failed"
    verdict = shared.post("/diag/localize", {"m": 2, "steps": True})
    assert (len(verdict["failed_links"]), verdict["suspect_switches"]) == (2, [7])
    assert shared.get("/diag/search")["search"] == verdict
    states = [link["state"] for link in shared.get("/diag/links")["links"]]
    assert (states.count("healthy"), states.count("failed")) == (7, 2)
    assert 'ringdiag_links{maintenance="false",state="failed"} 2.0' in shared.get("/metrics")
    mocks.cut.clear()
    assert shared.post("/diag/localize", b" ")["status"] == "healthy"
    assert shared.get("/diag/peers") == {"peers": []}


def test_maintenance_and_the_history(shared):
    since = shared.last_event()
    assert shared.put("/diag/links/0x2/1/maintenance", None)["maintenance"]
    assert not shared.delete("/diag/links/1/1/maintenance")["maintenance"]
    started, ended = (e for e in shared.get(f"/diag/events?after={since}")["events"] if "link" in e)
    assert (started["type"], ended["type"]) == ("maintenance_started", "maintenance_ended")
    assert started["link"] == ended["link"] == LINK
    assert len(shared.get("/diag/events?limit=2")["events"]) == 2
    assert shared.get("/diag/events?limit=0")["events"] == []


def test_a_switch_takes_maintenance_and_a_name_and_events_are_filtered(shared):
    since = shared.last_event()
    answer = shared.put("/diag/switches/7/maintenance", {"seconds": 60, "note": "firmware"})
    assert [link["maintenance_dpid"] for link in answer["links"]] == [7, 7]
    assert shared.get("/diag/links/7/1")["maintenance_note"] == "firmware"
    shared.delete("/diag/switches/7/maintenance")
    assert shared.put("/diag/switches/1/name", {"name": "Oslo"})["name"] == "Oslo"
    assert 'src="Oslo"' in shared.get("/metrics")
    for method in ("PUT", "DELETE"):
        shared.request(method, "/diag/links/1/1/maintenance")
    assert shared.delete("/diag/switches/1/name").get("name") == PAPER.switches[0].name

    def found(query):
        events = shared.get(f"/diag/events?after={since}&{query}")["events"]
        return [event["id"] - since for event in events]

    third = shared.get(f"/diag/events?after={since}")["events"][2]["time"]
    assert found("type=switch_named,maintenance_ended") == [2, 3, 5, 6]
    assert found("link=2:1") == found("link=1:1-2:1") == [4, 5]
    assert found("dpid=1") == found(f"since={third}") == [3, 4, 5, 6]
    assert found(f"until={third}&type=maintenance_started&limit=1") == [1]
    assert found("until=2001-01-01T00:00+01:00") == []


def test_a_topology_of_any_format_a_removal_and_the_way_back(shared):
    rows = [f"- {json.dumps(link.to_json())}" for link in SMALLER.links]
    assert shared.put("/diag/topology", "\n".join(["links:", *rows]).encode("utf-16"))["ready"]
    assert shared.get("/diag/topology") == SMALLER.to_json()
    assert shared.status()["topology_source"] == "request"
    assert shared.delete("/diag/topology")["plan_id"] == PAPER_ID
    assert shared.delete("/diag/links/7/2")["plan_id"] == SMALLER_ID


def test_the_map_is_served(shared):
    assert "<html" in shared.get("/diag/")
    assert "import" in shared.get("/diag/map/main.js")
    for path in ("/", "/diag"):
        assert exchange(shared, "GET", path).headers["Location"].endswith("diag/")


WRONG = [
    ("PUT /diag/topology", b"", 400, "it is empty"),
    ("PUT /diag/topology", b'{"links": [', 400, "line 1, column 12: not valid JSON"),
    ("PUT /diag/topology", b"\xff\x80\x81", 400, "not UTF-8"),
    ("PUT /diag/topology", b"<graphml><graph>", 400, "line 1"),
    ("PUT /diag/topology", b"[" * 100_000, 400, "nesting is deeper than 32"),
    ("PUT /diag/topology", {"links": []}, 400, "no link"),
    ("PUT /diag/topology", {"links": [{"src": LINK["src"]}]}, 400, "dst"),
    ("PUT /diag/topology", {"links": [LINK, {**NO_LINK, "src": LINK["src"]}]}, 400, "twice"),
    ("PUT /diag/topology", {"links": [0] * (MAX_LINKS + 1)}, 400, f"more than {MAX_LINKS} links"),
    ("PUT /diag/plan", PAPER.to_json(), 400, "not a plan"),
    ("PUT /diag/plan", {**PLAN, "version": 2}, 400, "version 2"),
    ("PUT /diag/plan", {**PLAN, "plan_id": PAPER_ID}, 400, "plan_id does not match"),
    ("PUT /diag/plan", {**PLAN, "topology": PAPER.to_json()}, 400, "no ring crosses"),
    ("PUT /diag/plan", {**PLAN, "options": {"mode": []}}, 400, "mode is"),
    ("PUT /diag/plan", {**PLAN, "rings": [{"start": 1, "ports": [[]]}]}, 400, "rings[0].ports[0]"),
    ("POST /diag/verify", [], 400, "JSON object"),
    ("POST /diag/verify", {"m": 1}, 400, "'m' is not an option"),
    ("POST /diag/verify", {"steps": 1}, 400, "steps is true or false"),
    ("POST /diag/verify", b'{"steps": NaN}', 400, "finite"),
    ("POST /diag/verify", b'{"\\ud800": 1}', 400, "not an option"),
    ("POST /diag/verify", b'{"a":' * 33 + b"1" + b"}" * 33, 400, "nesting"),
    ("POST /diag/localize", {"strategy": "guess"}, 400, "strategy is one of"),
    ("POST /diag/localize", {"strategy": {}}, 400, "strategy is one of"),
    ("POST /diag/localize", {"strategy": "exhaustive"}, 400, "exhaustive"),
    ("POST /diag/localize", {"m": 0}, 400, "m is a whole number"),
    ("POST /diag/localize", {"m": True}, 400, "m is a whole number"),
    ("POST /diag/localize", {"mtu": 9000}, 400, "'mtu' is not an option"),
    ("POST /diag/measure", {"samples": "many"}, 400, "samples"),
    ("POST /diag/measure", {"samples": 10**9}, 400, "samples"),
    ("POST /diag/measure", {"links": []}, 400, "one or more links"),
    ("POST /diag/measure", {"links": [7]}, 400, "link"),
    ("POST /diag/measure", {"links": [NO_LINK]}, 400, "1:8-2:8 is not in the topology"),
    ("GET /diag/events?after=-1", None, 400, "after is a whole number"),
    ("GET /diag/events?limit=%ff", None, 400, "limit is a whole number"),
    ("GET /diag/events/stream?after=x", None, 400, "after is a whole number"),
    ("DELETE /diag/links/1/8", None, 404, "no link on port 8 of switch 1"),
    ("DELETE /diag/links/one/1", None, 400, "dpid"),
    ("PUT /diag/links/1/x/maintenance", None, 400, "the port is a whole number"),
    ("PUT /diag/links/1/1/maintenance", {"second": 60}, 400, "they are seconds, note"),
    ("PUT /diag/switches/1/maintenance", {"seconds": "2h"}, 400, "seconds is a number"),
    ("PUT /diag/switches/99/maintenance", None, 404, "no link on switch 99"),
    ("PUT /diag/switches/1/name", {}, 400, "must give the name"),
    ("GET /diag/links/1/8", None, 404, "no link on port 8 of switch 1"),
    ("GET /diag/events?type=link_faild", None, 400, "they are link_failed,"),
    ("GET /diag/events?link=3", None, 400, "as in 3:2"),
    ("GET /diag/events?link=3:2&dpid=3", None, 400, "not both"),
    ("GET /diag/events/stream?since=nan", None, 400, "since is seconds since 1970"),
    ("GET /diag/map/none.js", None, 404, "no such file"),
    ("POST /diag/peer", {}, 403, "not signed"),
]


def test_wrong_requests_name_their_cause_and_change_nothing(shared, mocks):
    mark, since, wrongly = len(mocks.journal), shared.last_event(), []
    for request, body, status, cause in WRONG:
        answer = shared.refusal(*request.split(), body)
        if answer[0] != status or cause not in answer[1]:
            wrongly.append((request, cause, answer))
    assert wrongly == []
    assert shared.status()["plan_id"] == PAPER_ID
    assert flow_mods(mocks, mark) == shared.events("plan_changed", since) == []
    assert shared.post("/diag/verify")["status"] == "healthy"


def test_searches_past_the_limit_are_refused_at_once(shared, mocks):
    for switch in mocks.switches.values():
        mocks.run(switch.hang)  # so that no search ends for seconds
    with ThreadPoolExecutor(MAX_REQUESTS + 1) as pool:
        searches = [pool.submit(shared.post, "/diag/verify") for _ in range(MAX_REQUESTS + 1)]
        refused = next(as_completed(searches)).exception()
        for switch in mocks.switches.values():
            mocks.run(switch.hang, False)
    assert isinstance(refused, RestError)
    assert (refused.status, refused.body["error"]) == (429, "32 searches are already running")
    verdicts = [search.result() for search in searches if not search.exception()]
    assert [verdict["failed_links"] for verdict in verdicts] == [[]] * MAX_REQUESTS


def test_uploads_past_the_limit_are_refused_before_their_bodies_are_read(shared):
    def next_upload():
        return shared.refusal("PUT", "/diag/plan", {})[0]

    with ExitStack() as stack:
        for _ in range(MAX_UPLOADS):
            stack.enter_context(opened(shared, head("PUT", "/diag/plan", "Content-Length: 9")))
        wait_for(lambda: next_upload() == 429, "the refusal")
    wait_for(lambda: next_upload() == 400, "the places to be free")


def test_with_no_plan_every_route_says_so(tmp_path):
    with Controller(tmp_path) as controller:
        for path in ("verify", "localize", "measure"):
            answer = controller.post(f"/diag/{path}")
            assert answer["status"] == "inconclusive"
            assert "no plan yet" in answer["reason"]
        for request in ("GET topology", "GET plan", "DELETE links/1/1"):
            method, path = request.split()
            assert controller.refusal(method, f"/diag/{path}") == (404, answer["reason"])
        assert not controller.status()["ready"]
        assert controller.get("/diag/links") == {"links": []}
        assert controller.get("/diag/search") == {"search": None}
        assert "ringdiag_ready 0.0" in controller.get("/metrics")
        assert controller.put("/diag/plan", PLAN)["plan_id"] == SMALLER_ID
        assert controller.delete("/diag/topology")["plan_id"] is None
        controller.restart()
        assert controller.status()["plan_id"] is None
