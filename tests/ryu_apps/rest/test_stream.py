import json
from contextlib import ExitStack, contextmanager

from mininet_topos.testbed import wait_for
from ryu_apps.rest.stream import MAX_STREAMS
from tests.ryu_apps.rest.contract import check_schema
from tests.ryu_apps.rest.raw import head, opened, response_on


@contextmanager
def stream(controller, *headers, query=""):
    request = head("GET", f"/diag/events/stream{query}", *headers)
    with opened(controller, request) as connection, response_on(connection) as response:
        yield response


def events(response):
    assert response.headers.get_content_type() == "text/event-stream"
    for line in response:
        if line.startswith(b"id: "):
            event = json.loads(response.readline().removeprefix(b"data: "))
            check_schema("Event", event)
            assert event["id"] == int(line[4:])
            yield event


def make_two_events(controller):
    controller.put("/diag/links/1/1/maintenance", None)
    controller.delete("/diag/links/1/1/maintenance")


def test_a_stream_can_be_filtered(shared, unplugged):
    with stream(shared, query="?type=maintenance_ended") as response:
        make_two_events(shared)
        assert next(events(response))["type"] == "maintenance_ended"


def test_a_stream_starts_with_what_is_new_and_resumes_where_it_stopped(shared, unplugged):
    make_two_events(shared)
    newest = shared.last_event()
    with stream(shared) as response:
        make_two_events(shared)
        first = next(events(response))
    assert (first["id"], first["type"]) == (newest + 1, "maintenance_started")

    with stream(shared, f"Last-Event-ID: {first['id']}", query="?after=0") as response:
        make_two_events(shared)
        missed = shared.get(f"/diag/events?after={first['id']}")["events"]
        following = events(response)
        assert [next(following) for _ in range(3)] == missed


def test_an_id_from_lost_state_gives_the_whole_history(shared):
    with stream(shared, query="?after=999999999") as response:
        assert next(events(response)) == shared.get("/diag/events")["events"][0]


def test_streams_past_the_limit_are_refused_until_readers_leave(shared):
    def status_of_next(stack):
        make_two_events(shared)  # writing is how a reader that has left is noticed
        return stack.enter_context(stream(shared)).status

    with ExitStack() as stack:
        for _ in range(3):
            make_two_events(shared)
        for _ in range(MAX_STREAMS):
            assert stack.enter_context(stream(shared)).status == 200
        assert shared.refusal("GET", "/diag/events/stream") == (
            429,
            "64 event streams are already open",
        )
    with ExitStack() as stack:
        wait_for(lambda: status_of_next(stack) == 200, "a free place")
