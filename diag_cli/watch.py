"""`ringdiag watch`: each event once and in order, across lost connections and restarts."""

from __future__ import annotations

import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from urllib.parse import urlencode

from diag_cli import exits, reports
from diag_cli.client import Client, json_object
from diag_cli.names import Names
from diag_cli.operate import event_query
from diag_cli.reports import Answer
from diag_cli.terminal import complain, counted, say, say_json
from diag_core.control.event_filter import parse_event_filter
from diag_core.control.events import MIN_ID_JUMP

_RETRY_SECONDS = 1.0


def watch(args: Namespace) -> int:
    client = Client.from_arguments(args)
    feed = _Feed(client, args.after)
    for number, event in enumerate(filter(_wanted(client, args), feed), start=1):
        with client.reading():
            if args.json:
                say_json(event, indent=None)
            else:
                say(reports.event(event, feed.names()))
        if number == args.count:
            break
    return exits.HEALTHY


def _wanted(client: Client, args: Namespace) -> Callable[[Answer], bool]:
    """Filtered here, since the feed must see every id to know that it has missed none."""
    if not (query := event_query(client, args)):
        return lambda event: True
    client.get(f"/diag/events?limit=0&{urlencode(query)}")  # it refuses an unknown type
    return parse_event_filter(urlencode(query)).matches


class _Feed:
    """Only the first contact may fail. After that it waits for the controller to come back."""

    def __init__(self, client: Client, after: int | None) -> None:
        self._client = client
        self._names: Names | None = None
        self._last: Answer | None = None
        self._connected = False
        self._cursor = after or 0
        if after is None:
            # Without a place in the history, a break before the first event would lose some.
            with client.reading():
                for newest in client.get("/diag/events?limit=1")["events"]:
                    self._last, self._cursor = newest, int(newest["id"])

    def names(self) -> Names:
        self._names = self._names or self._client.names()
        return self._names

    def __iter__(self) -> Iterator[Answer]:
        started = False
        while True:
            try:
                with self._client.reading():
                    self._find_place()
                    with self._client.events(self._cursor) as stream:
                        if not self._connected:
                            complain(f"watching {self._client.url}")
                        started = self._connected = True
                        yield from self._follow(stream)
                cause = "the controller closed the stream"
            except exits.NoAnswer as error:
                if not started:
                    raise
                cause = str(error)
            if self._connected:
                complain(f"{cause}; trying again")
            self._connected, self._names = False, None
            time.sleep(_RETRY_SECONDS)

    def _find_place(self) -> None:
        """A controller that has lost its history numbers its events from the start again."""
        if not self._cursor:
            return
        kept = self._client.get(f"/diag/events?after={self._cursor - 1}")["events"]
        if not kept or (self._last and kept[0]["id"] == self._cursor and kept[0] != self._last):
            complain(f"the controller's history no longer has event {self._cursor}; starting over")
            self._last, self._cursor = None, 0

    def _follow(self, stream: Iterator[bytes]) -> Iterator[Answer]:
        for data in stream:
            event = json_object(data) or {}
            missed = event["id"] - self._cursor - 1
            if missed < 0:
                continue
            if missed >= MIN_ID_JUMP and self._cursor:
                complain("warning: the controller did not stop in good order; events may be lost")
            elif missed and self._cursor:
                complain(f"warning: {counted(missed, 'event')} left the history unseen")
            if event["type"] == "plan_changed":
                self._names = None
            self._last, self._cursor = event, event["id"]
            yield event
