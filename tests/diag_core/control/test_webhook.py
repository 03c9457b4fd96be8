import hashlib
import hmac
import json
from itertools import pairwise

import pytest

from diag_core.control.context import Context
from diag_core.control.events import MAX_EVENTS, EventLog
from diag_core.control.messages import Answer, Done, Start
from diag_core.control.names import Names
from diag_core.control.settings import Settings
from diag_core.control.webhook import RETRY, TIMEOUT, Webhook
from diag_core.topology import Link

NAME = "the webhook at hooks.example:81"


class Rig:
    """A webhook in simulated time, and its receiver, clock and store."""

    def __init__(self, stored=((), None), **settings):
        self.moment, self.saved_id, self.posts = 0.0, 0, []
        self.answer = lambda event: 204  # or an `Answer`, an error, or None for silence
        self.context = Context(self, bytes, print)
        self.events = EventLog(self.time, lambda new: self.webhook.on_event(new.event), Names())
        settings = Settings(webhook="http://me:hush@hooks.example:81/hush", **settings)
        self.webhook = Webhook(self.context, settings, self.events, self)
        self.events.restore(stored[0])
        self.webhook.restore(stored[1])
        self.webhook.start()

    def time(self):
        return self.moment

    monotonic = time

    async def flush_briefly(self):
        self.saved_id = self.events.last_id

    def mark_dirty(self):
        pass

    def run(self, seconds, new_events=0):
        for _ in range(new_events):
            self.events.add("link_failed", "é")
        end = self.moment + seconds
        while (due := self.context.deadline()) is not None and due <= end:
            self.moment = max(self.moment, due)
            self.context.run()
            for start in (each for each in self.context.take_outputs() if type(each) is Start):
                event = json.loads(start.job.body)
                assert event.get("id", 0) <= self.saved_id
                self.posts.append((self.moment, event.get("id"), start.job))
                if isinstance(answer := self.answer(event), OSError):
                    self.context.on_done(Done(start.job_id, error=answer))
                elif answer:
                    answer = Answer(answer, {}) if isinstance(answer, int) else answer
                    self.context.on_done(Done(start.job_id, answer))
        self.moment = end
        assert not self.context.faults()

    def bodies(self):
        return [json.loads(job.body) for _, _, job in self.posts]

    def ids(self):
        return [event_id for _, event_id, _ in self.posts]


def test_each_event_is_posted_once_and_signed_if_there_is_a_secret():
    for settings, key in [
        ({}, None),
        ({"secret": "a"}, b"a"),
        ({"secret": "a", "webhook_secret": "b"}, b"b"),
    ]:
        rig = Rig(**settings)
        rig.run(1, 2)
        rig.run(100, 1)
        assert rig.bodies() == [each | {"text": "Link failed: é."} for each in rig.events.after(0)]
        job = rig.posts[0][2]
        signature = key and f"sha256={hmac.new(key, job.body, hashlib.sha256).hexdigest()}"
        assert job.headers.get("X-Ringdiag-Signature") == signature
        assert rig.webhook.warnings() == []


def test_retries_back_off_and_keep_the_order():
    rig = Rig()
    rig.answer = lambda event: 503
    rig.run(100, 3)
    assert [b[0] - a[0] for a, b in pairwise(rig.posts)] == [0.5, 1, 2, 4, 8, 16, 30, 30]
    assert rig.webhook.warnings() == [f"{NAME} answers HTTP 503; events waiting: 3"]
    rig.answer = lambda event: 200
    rig.run(RETRY.longest)
    assert (rig.ids(), rig.webhook.warnings()) == ([1] * 10 + [2, 3], [])


def test_a_silent_receiver_is_slow_and_then_dead():
    rig = Rig()
    rig.answer = lambda event: None
    rig.run(TIMEOUT - 1, 1)
    assert rig.webhook.warnings() == [f"{NAME} is slow; events waiting: 1"]
    rig.run(2)
    assert rig.webhook.warnings()[0].startswith(f"{NAME} does not answer: ")
    assert rig.ids() == [1, 1]


def test_a_full_queue_drops_the_oldest_and_says_so():
    rig = Rig()
    rig.answer = lambda event: ConnectionRefusedError(111, "Connection refused")
    rig.run(1, 1)
    rig.run(RETRY.longest, MAX_EVENTS + 6)
    assert rig.webhook.warnings() == [
        f"{NAME} does not answer: Connection refused; events waiting: {MAX_EVENTS}",
        f"{NAME} has missed events: 7 since the start, the last because its queue was full",
    ]
    rig.answer, rig.posts = lambda event: 200, []
    rig.run(3600)
    assert (rig.ids(), rig.webhook.warnings()) == (list(range(8, MAX_EVENTS + 8)), [])


@pytest.mark.parametrize("status", [301, 400, 401, 403, 404, 410, 413, 422])
def test_a_post_that_is_refused_for_good_is_not_repeated_and_holds_up_nothing(status):
    rig = Rig()
    rig.answer = lambda event: status if event["id"] == 2 else 200
    rig.run(0, 3)
    assert rig.ids() == [1, 2, 3]
    rig.run(100)
    assert rig.ids() == [1, 2, 3]
    assert rig.webhook.warnings() == [
        f"{NAME} has missed events: 1 since the start, the last because it answers HTTP {status}"
    ]


@pytest.mark.parametrize(
    ("headers", "wait"),
    [
        ({"retry-after": "45"}, 45),
        ({"retry-after": "Thu, 01 Jan 1970 00:00:07 GMT"}, 7),
        ({"retry-after": "1 Jan 2030 00:01:00 GMT", "date": "1 Jan 2030 00:00:00 GMT"}, 60),
        ({"retry-after": "9" * 400}, 3600),
        *(({"retry-after": text}, 0.5) for text in ("0", "-3", "nan", "1 Jan 99999 00:00 GMT")),
    ],
)
def test_retry_after_is_honoured(headers, wait):
    rig = Rig()
    rig.answer = lambda event: 200 if rig.posts[1:] else Answer(429, headers)
    rig.run(4000, 2)
    assert [post[:2] for post in rig.posts] == [(0, 1), (wait, 1), (wait, 2)]


def test_unwanted_events_are_not_posted_and_push_no_wanted_one_out():
    rig = Rig(webhook_events=frozenset({"link_failed"}))
    rig.answer = lambda event: 503
    rig.run(1, 1)
    for _ in range(2 * MAX_EVENTS):
        rig.events.add("switch_connected", "noise")
    rig.answer, rig.posts = lambda event: 200, []
    rig.run(100, 1)
    assert (rig.ids(), rig.webhook.warnings()) == ([1, 2 * MAX_EVENTS + 2], [])


def test_the_text_is_a_sentence_in_which_a_note_mentions_nobody():
    rig, link = Rig(webhook_text_only=True), Link.parse("3:2-4:1")
    rig.events.add("link_failed", "no probe crosses it", link.arcs[1], direction="src_to_dst")
    rig.events.add("maintenance_started", "so", link, note="<!here> & @all\n[a](b) me@host")
    rig.run(1)
    failed, marked = rig.bodies()
    assert failed == {
        "text": "The link 3:2-4:1 has failed in the direction from 4:1: no probe crosses it."
    }
    assert marked["text"].endswith("(&lt;!here&gt; &amp; @\u200ball\\n[a]\u200b(b) me@host).")


def test_a_restart_resumes_the_queue_but_a_new_webhook_gets_no_old_events():
    rig = Rig()
    rig.answer = lambda event: 200 if event["id"] == 1 else 500
    rig.run(1, 3)
    for done_id, expected in ((rig.webhook.to_json(), [2, 3, 4]), (None, [4])):
        again = Rig((rig.events.after(0), done_id))
        again.run(1, 1)
        assert again.ids() == expected
