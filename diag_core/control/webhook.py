"""Posts each event to the `webhook`, in order.

The queue is the event log itself, from `done_id` on. So it is bounded, and outlives the process.
"""

from __future__ import annotations

import hmac
import json
from urllib.parse import urlsplit

from diag_core.control.context import Context
from diag_core.control.events import Event, EventLog
from diag_core.control.messages import Log, PostEvent
from diag_core.control.persistence import Store
from diag_core.control.scheduler import Flag
from diag_core.control.settings import Settings

TIMEOUT = 5.0
FIRST_RETRY, LAST_RETRY = 0.5, 30.0
_BEHIND = 2.0  # seconds that an event may wait before the status warns
_WARN_OF_DROPS = 3600.0  # seconds
# These answers are about the event itself, which must not hold up the later ones for ever.
_BAD_EVENT, _BAD_EVENT_TRIES = (400, 413, 422), 5


class Webhook:
    def __init__(
        self, context: Context, settings: Settings, events: EventLog, store: Store
    ) -> None:
        self._context = context
        self._settings = settings
        self._events = events
        self._store = store
        self._done_id = 0  # of the last event that was delivered or dropped
        self._has_events = Flag(context)
        self._waiting_since: float | None = None
        self._problem: str | None = None
        self._dropped, self._dropped_at = 0, float("-inf")

    def start(self) -> None:
        if self._settings.webhook:
            self._context.repeat("the webhook", self._step)

    def to_json(self) -> int | None:
        return self._done_id if self._settings.webhook else None

    def restore(self, done_id: int | None) -> None:
        """A webhook that is new gets no old events."""
        last_id = self._events.last_id
        self._done_id = last_id if done_id is None else min(int(done_id), last_id)

    def on_event(self) -> None:
        self._has_events.set()

    def warnings(self) -> list[str]:
        found, now = [], self._context.now()
        is_slow = self._waiting_since is not None and now - self._waiting_since > _BEHIND
        if problem := self._problem or (is_slow and "is slow"):
            found.append(f"{self._name()} {problem}; events waiting: {len(self._waiting())}")
        if now - self._dropped_at < _WARN_OF_DROPS:
            found.append(f"{self._name()} has missed events: {self._dropped} since the start")
        return found

    def _name(self) -> str:
        """The rest of the URL may be a credential."""
        return f"the webhook at {urlsplit(self._settings.webhook).netloc.rpartition('@')[2]}"

    def _waiting(self) -> list[Event]:
        return self._events.after(self._done_id)

    async def _step(self) -> None:
        self._has_events.clear()
        if not (events := self._waiting()):
            self._waiting_since = None
            await self._has_events.wait()
            return
        if self._waiting_since is None:
            self._waiting_since = self._context.now()
        await self._store.flush()  # or a crash could give an id to a second event
        self._drop_until(events[0]["id"] - 1)
        for event in events:
            if not await self._deliver(event):
                break
        self._store.mark_dirty()

    async def _deliver(self, event: Event) -> bool:
        """False if the event has left the log meanwhile."""
        pause, refusals = FIRST_RETRY, 0
        while event["id"] >= self._events.first_id:
            status = await self._post(event)
            refusals += status in _BAD_EVENT
            if refusals == _BAD_EVENT_TRIES:
                self._problem = None
                self._drop_until(event["id"])
            if not self._problem:
                self._done_id = event["id"]
                return True
            await self._context.sleep(pause)
            pause = min(2 * pause, LAST_RETRY)
        return False

    async def _post(self, event: Event) -> int | None:
        settings, body = self._settings, json.dumps(event).encode()
        headers = {"X-Ringdiag-Controller": str(settings.controller_id)}
        if key := settings.webhook_secret or settings.secret:
            digest = hmac.digest(key.encode(), body, "sha256")
            headers["X-Ringdiag-Signature"] = f"sha256={digest.hex()}"
        status: int | None = None
        try:
            status = await self._context.call(PostEvent(settings.webhook, body, headers), TIMEOUT)
            problem = None if status in range(200, 300) else f"answers HTTP {status}"
        except OSError as error:
            problem = f"does not answer: {error.strerror or error}"
        if problem and not self._problem:
            self._context.emit(Log("warning", f"{self._name()} {problem}"))
        self._problem = problem
        return status

    def _drop_until(self, event_id: int) -> None:
        if event_id > self._done_id:
            self._dropped += event_id - self._done_id
            self._done_id, self._dropped_at = event_id, self._context.now()
