"""Posts each event to the `webhook`, in order.

The state file holds the id up to which all is delivered, so the queue outlives the process.
"""

from __future__ import annotations

import hmac
import json
import re
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from urllib.parse import urlsplit

from diag_core.control.backoff import Backoff, Retry
from diag_core.control.context import Context
from diag_core.control.events import MAX_EVENTS, Event, EventLog, sentence
from diag_core.control.messages import Answer, Log, Post
from diag_core.control.persistence import Store
from diag_core.control.scheduler import Flag
from diag_core.control.settings import Settings

TIMEOUT = 5.0
RETRY = Backoff(0.5, 30.0)
_MAX_RETRY_AFTER = 3600.0  # seconds; a receiver that asks for more gets this much
_SLOW_SECONDS = 2.0  # for which events may wait before the status warns
_WARN_OF_MISSED_SECONDS = 3600.0
# The statuses that the same post would get again: a move for good, and the client's errors but
# for a proxy's login, a timeout, "too early" and a rate limit.
_FINAL_REFUSALS = {301, 308, *range(400, 500)} - {407, 408, 425, 429}
_NO_MARKUP = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


class Webhook:
    def __init__(
        self, context: Context, settings: Settings, events: EventLog, store: Store
    ) -> None:
        self._context = context
        self._settings = settings
        self._events = events
        self._store = store
        self._queue: deque[Event] = deque()
        self._has_events = Flag(context)
        self._retry = Retry(RETRY)
        self._waiting_since: float | None = None
        self._problem: str | None = None  # with the last post
        self._missed, self._missed_at, self._why_missed = 0, float("-inf"), ""

    def start(self) -> None:
        if self._settings.webhook:
            self._context.repeat("the webhook", self._step)

    def to_json(self) -> int | None:
        """The id up to which every event is delivered, dropped or not wanted."""
        if not self._settings.webhook:
            return None
        return int(self._queue[0]["id"]) - 1 if self._queue else self._events.last_id

    def restore(self, done_id: int | None) -> None:
        """A webhook that is new gets no old events."""
        for event in () if done_id is None else self._events.after(int(done_id)):
            self.on_event(event)

    def on_event(self, event: Event) -> None:
        types = self._settings.webhook_events
        if self._settings.webhook and (not types or event["type"] in types):
            self._queue.append(event)
            self._has_events.set()
            if len(self._queue) > MAX_EVENTS:
                self._queue.popleft()
                self._count_missed("its queue was full")

    def warnings(self) -> list[str]:
        found, now = [], self._context.now()
        is_slow = self._waiting_since is not None and now - self._waiting_since > _SLOW_SECONDS
        if self._queue and (problem := self._problem or (is_slow and "is slow")):
            found.append(f"{self._name()} {problem}; events waiting: {len(self._queue)}")
        if now - self._missed_at < _WARN_OF_MISSED_SECONDS:
            missed = f"{self._missed} since the start, the last because {self._why_missed}"
            found.append(f"{self._name()} has missed events: {missed}")
        return found

    def _name(self) -> str:
        """Give only the host, since the rest of the URL may be a credential."""
        return f"the webhook at {urlsplit(self._settings.webhook).netloc.rpartition('@')[2]}"

    async def _step(self) -> None:
        if not self._queue:
            self._waiting_since = None
            self._has_events.clear()
            await self._has_events.wait()
        if self._waiting_since is None:
            self._waiting_since = self._context.now()
        last_id = self._events.last_id
        await self._store.flush_briefly()
        while self._queue and self._queue[0]["id"] <= last_id:
            await self._try(self._queue[0])
        self._store.mark_dirty()

    async def _try(self, event: Event) -> None:
        """Post an event once. It leaves the queue if it is taken, or refused for good."""
        answer: Answer | None = None
        try:
            answer = await self._context.call(self._request(event), TIMEOUT)
        except OSError as error:
            problem: str | None = f"does not answer: {error.strerror or error}"
        if answer:
            problem = None if 200 <= answer.status < 300 else f"answers HTTP {answer.status}"
        if problem and not self._problem:
            self._context.emit(Log("warning", f"{self._name()} {problem}"))
        self._problem = problem
        if problem and not (answer and answer.status in _FINAL_REFUSALS):
            asked = _retry_after(answer.headers, self._context.time()) if answer else 0.0
            self._store.mark_dirty()
            await self._context.sleep(max(asked, self._retry.failed()))
            return
        self._retry.reset()
        if self._queue[0] is event:  # or a full queue has pushed it out meanwhile
            self._queue.popleft()
            if problem:
                self._count_missed(f"it {problem}")

    def _request(self, event: Event) -> Post:
        settings = self._settings
        members = {} if settings.webhook_text_only else event
        body = json.dumps({**members, "text": _for_chat(sentence(event))}).encode()
        headers = {"X-Ringdiag-Controller": str(settings.controller_id)}
        if key := settings.webhook_secret or settings.secret:
            digest = hmac.digest(key.encode(), body, "sha256")
            headers["X-Ringdiag-Signature"] = f"sha256={digest.hex()}"
        return Post(settings.webhook, body, headers, may_use_proxy=True)

    def _count_missed(self, why: str) -> None:
        self._missed, self._missed_at, self._why_missed = self._missed + 1, self._context.now(), why


def _for_chat(text: str) -> str:
    """Keep a name or a note from becoming a mention or a disguised link in Slack or Mattermost."""
    return re.sub(r"(?<!\w)@(?=\w)|\](?=\()", "\\g<0>\N{ZERO WIDTH SPACE}", text).translate(
        _NO_MARKUP
    )


def _retry_after(headers: Mapping[str, str], time: float) -> float:
    """The seconds that a receiver asks for. A date counts from its own `Date`, if it gives one."""
    asked = headers.get("retry-after", "").strip()
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", asked):
        return min(float(asked), _MAX_RETRY_AFTER)
    with suppress(ValueError, OverflowError):
        if then := parsedate_tz(asked):
            now = parsedate_tz(headers.get("date", ""))
            return min(mktime_tz(then) - (mktime_tz(now) if now else time), _MAX_RETRY_AFTER)
    return 0.0
