import json

import pytest

from diag_cli import watch
from tests.diag_cli.helpers import http, link

NEWEST, STREAM = "GET /diag/events?limit=1", "GET /diag/events/stream"


@pytest.fixture(autouse=True)
def no_pause(monkeypatch):
    monkeypatch.setattr(watch, "_RETRY_SECONDS", 0)


def event(number, **more):
    return {"id": number, "time": 1e9, "type": "link_failed", "reason": f"r{number}", **more}


def stream(*events, tail=""):
    text = "".join(f"id: {each['id']}\r\ndata: {json.dumps(each)}\r\n\r\n" for each in events)
    return http(200, f": hello\n\n{text}{tail}".encode(), "text/event-stream")


def keep(server, *events):
    for each in events:
        server.answers[f"GET /diag/events?after={each['id'] - 1}"] = {"events": [each]}


def watched(ringdiag, server, *flags):
    result = ringdiag("watch", "--url", server.url, "--json", *flags)
    assert result.status == 0
    return [json.loads(line)["id"] for line in result.out.splitlines()], result.err


def test_no_event_is_lost_or_repeated_over_breaks(ringdiag, server):
    server.answers[NEWEST] = {"events": [event(4)]}
    keep(server, event(4), event(5))
    server.answers[STREAM] = [
        stream(),
        stream(event(5), tail='id: 6\ndata: {"id": 6, "ti'),
        b"",
        http(503, b"<html>", "text/html"),
        stream(event(5), event(6), event(7), event(8)),
    ]
    assert watched(ringdiag, server, "--count", 3)[0] == [5, 6, 7]
    asked = [
        request.headers["last-event-id"] for request in server.requests if request.line == STREAM
    ]
    assert asked == ["4", "4", "5", "5", "5"]


@pytest.mark.parametrize("kept", [[], [event(2, time=2e9)]], ids=["shorter", "as long"])
def test_a_controller_that_lost_its_history(ringdiag, server, kept):
    server.answers["GET /diag/events?after=1"] = {"events": kept}
    server.answers[STREAM] = [stream(event(1), event(2)), stream(event(1))]
    ids, err = watched(ringdiag, server, "--after", 0, "--count", 3)
    assert (ids, server.requests[-1].headers["last-event-id"]) == ([1, 2, 1], "0")
    assert "starting over" in err


def test_a_gap_is_reported(ringdiag, server):
    server.answers["GET /diag/events?after=0"] = {"events": [event(5)]}
    server.answers[STREAM] = [stream(event(5))]
    assert "3 events left the history" in watched(ringdiag, server, "--after", 1, "--count", 1)[1]


def test_names_follow_the_plan_and_text_is_escaped(ringdiag, server):
    cable = link(1, 1, 2, 1)
    server.answers["GET /diag/topology"] = [
        {"links": [cable], "switches": [{"dpid": 1, "name": name}]} for name in ("old", "new")
    ]
    server.answers[STREAM] = stream(
        event(1, link=cable, direction="src_to_dst"),
        event(2, type="plan_changed", plan_id="ff"),
        event(3, type="switch_error", dpid=1, reason="\x1b[2J\n"),
    )
    result = ringdiag("watch", "--url", server.url, "--after", 0, "--count", 3)
    assert [line.split(maxsplit=2)[2] for line in result.lines] == [
        "link_failed old:1 -> 2:1 r1",
        "plan_changed ff r2",
        r"switch_error new \x1b[2J\n",
    ]


def test_a_refused_token_ends_it(ringdiag, server):
    server.answers[STREAM] = [stream(), http(401, {"error": "wrong token"})]
    assert ringdiag("watch", "--url", server.url, "--after", 0).status == 2
