"""Events as a server-sent stream."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

from webob import Response

from diag_core.monitor.history import Event, History
from ryu_apps.green import Flag
from ryu_apps.plans import Busy
from ryu_apps.store import Store

MOST_STREAMS = 64
_HEARTBEAT = 5.0  # also how a reader that has left is noticed


class Streams:
    def __init__(self, history: History, store: Store) -> None:
        self._history = history
        self._store = store
        self._readers: set[Any] = set()
        history.listeners.append(self._wake)

    def saved_events(self, after: int) -> list[Event]:
        """An event is on the disk before anyone sees it, so no crash can reuse its id."""
        events = self._history.after(after)
        self._store.flush()
        return events

    def open(self, after: int | None) -> Any:
        if len(self._readers) >= MOST_STREAMS:
            raise Busy(f"{MOST_STREAMS} event streams are already open")
        newest = self._history.last_id
        # An id from the future was given by a controller whose state is gone.
        start = newest if after is None else after if after <= newest else 0
        response = Response(app_iter=self._follow(start), content_type="text/event-stream")
        response.headers["X-Accel-Buffering"] = "no"
        return response

    def _follow(self, after: int) -> Iterator[bytes]:
        news = Flag()
        self._readers.add(news)
        try:
            yield b": open\n\n"
            while True:
                news.clear()
                for event in self.saved_events(after):
                    after = event["id"]
                    yield f"id: {after}\ndata: {json.dumps(event)}\n\n".encode()
                if not news.wait(_HEARTBEAT):
                    yield b": still here\n\n"
        finally:
            self._readers.remove(news)

    def _wake(self, event: Event) -> None:
        for reader in self._readers:
            reader.set()
