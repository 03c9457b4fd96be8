"""Events as a server-sent stream."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

from webob import Response

from diag_core.control.context import Busy
from diag_core.control.event_filter import EventFilter
from ryu_apps.runtime.loop import Runtime
from ryu_apps.runtime.threads import Flag

MAX_STREAMS = 64
_HEARTBEAT = 5.0  # also how a reader that has left is noticed


class Streams:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._api = runtime.api
        self._open = 0

    def open(self, after: int | None, wanted: EventFilter) -> Any:
        if self._open >= MAX_STREAMS:
            raise Busy(f"{MAX_STREAMS} event streams are already open")
        newest = self._api.last_event_id()
        # An id from the future was given by a controller whose state is gone.
        start = newest if after is None else after if after <= newest else 0
        response = Response(app_iter=self._follow(start, wanted), content_type="text/event-stream")
        response.headers["X-Accel-Buffering"] = "no"
        return response

    def _follow(self, after: int, wanted: EventFilter) -> Iterator[bytes]:
        news = Flag()
        self._runtime.readers.add(news)
        self._open += 1
        try:
            yield b": open\n\n"
            while True:
                news.clear()
                for event in self._runtime.call(self._api.events(after)):
                    after = event["id"]
                    if wanted.matches(event):
                        yield f"id: {after}\ndata: {json.dumps(event)}\n\n".encode()
                    else:  # or a run of such events would keep the heartbeat from coming
                        yield b": skipped\n\n"
                if not news.wait(_HEARTBEAT):
                    yield b": still here\n\n"
        finally:
            self._runtime.readers.remove(news)
            self._open -= 1
