import hashlib
import hmac
import json
from itertools import pairwise

from diag_core.control.context import Context
from diag_core.control.events import MAX_EVENTS, EventLog
from diag_core.control.messages import Done, Start
from diag_core.control.names import Names
from diag_core.control.settings import Settings
from diag_core.control.webhook import LAST_RETRY, TIMEOUT, Webhook

NAME = "the webhook at hooks.example:81"


class Rig:
    """A webhook in simulated time, and its receiver, clock and store."""

    def __init__(self, stored=((), None), **settings):
        self.moment, self.saved_id, self.posts = 0.0, 0, []
        self.answer = lambda event: 204  # or an error, or None for silence
        self.context = Context(self, bytes, print)
        self.events = EventLog(self.time, lambda _: self.webhook.on_event(), Names())
        settings = Settings(webhook="http://me:hush@hooks.example:81/hush", **settings)
        self.webhook = Webhook(self.context, settings, self.events, self)
        self.events.restore(stored[0])
        self.webhook.restore(stored[1])
        self.webhook.start()

    def time(self):
        return self.moment

    monotonic = time

    async def flush(self):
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
                assert event["id"] <= self.saved_id
                self.posts.append((self.moment, event["id"], start.job))
                if isinstance(answer := self.answer(event), OSError):
                    self.context.on_done(Done(start.job_id, error=answer))
                elif answer:
                    self.context.on_done(Done(start.job_id, answer))
        self.moment = end
        assert not self.context.faults()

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
        assert [json.loads(job.body) for _, _, job in rig.posts] == rig.events.after(0)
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
    rig.run(LAST_RETRY)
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
    rig.run(LAST_RETRY, MAX_EVENTS + 6)
    assert rig.webhook.warnings() == [
        f"{NAME} does not answer: Connection refused; events waiting: {MAX_EVENTS}",
        f"{NAME} has missed events: 7 since the start",
    ]
    rig.answer, rig.posts = lambda event: 200, []
    rig.run(3600)
    assert (rig.ids(), rig.webhook.warnings()) == (list(range(8, MAX_EVENTS + 8)), [])


def test_an_event_that_the_receiver_cannot_take_does_not_block_the_rest():
    rig = Rig()
    rig.answer = lambda event: 422 if event["id"] == 2 else 200
    rig.run(100, 3)
    assert rig.ids() == [1, 2, 2, 2, 2, 2, 3]
    assert rig.webhook.warnings() == [f"{NAME} has missed events: 1 since the start"]


def test_a_restart_resumes_the_queue_but_a_new_webhook_gets_no_old_events():
    rig = Rig()
    rig.answer = lambda event: 200 if event["id"] == 1 else 500
    rig.run(1, 3)
    for done_id, expected in ((rig.webhook.to_json(), [2, 3, 4]), (None, [4])):
        again = Rig((rig.events.after(0), done_id))
        again.run(1, 1)
        assert again.ids() == expected
