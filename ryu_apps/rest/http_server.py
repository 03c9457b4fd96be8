"""eventlet's HTTP server, run in our thread and under the limits of `admission`."""

from __future__ import annotations

import io
import json
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import Any

import eventlet
import eventlet.wsgi

from diag_core.control.coordination import peers
from ryu_apps.rest.admission import MAX_CONNECTIONS, MAX_WAITING, ClientReader, Clients, Turns
from ryu_apps.runtime.threads import APPS, LOG, serves_requests, spawn

_IDLE_TIMEOUT = 30  # seconds
_MAX_FOR_APPS = MAX_CONNECTIONS // 2  # requests, so that a stuck app leaves room for ours
# It goes first, or a crowd of clients would make this controller seem down to its peers.
_FROM_PEER = f"POST {peers.PATH} ".encode()


class HttpServer:
    """`application` runs in the apps' thread for the requests that are `for_apps`."""

    def __init__(
        self,
        listening: Any,
        application: Callable[..., Any],
        for_apps: Callable[[dict[str, Any]], bool],
        spent: defaultdict[str, float],
    ) -> None:
        self.for_apps = for_apps
        self.with_apps = 0  # requests
        self.turns, self.clients = Turns(spent), Clients()
        self._listening = listening
        self._wsgi = eventlet.wsgi.Server(
            *(listening, listening.getsockname(), application),
            log_output=False,
            debug=False,
            socket_timeout=_IDLE_TIMEOUT,
            minimum_chunk_size=0,
        )

    def run(self) -> None:
        spawn(self.turns.run)
        while True:
            connection, address = self._accept()
            spawn(self._converse, connection, address, self.clients.add(connection))
            eventlet.sleep(0)

    def _accept(self) -> Any:
        for tries in count():
            try:
                return self._listening.accept()
            except OSError as error:
                if not tries:
                    LOG.error("ringdiag: REST cannot take a connection: %s", error.strerror)
                eventlet.sleep(0.1)

    def _converse(self, connection: Any, address: Any, has_room: bool) -> None:
        serves_requests()
        connection.settimeout(_IDLE_TIMEOUT)
        try:
            with connection, suppress(OSError):  # the client has gone, or has said nothing for long
                _Conversation(self, has_room, [address, connection, None], self._wsgi)
        finally:
            self.clients.remove(connection)


class _Conversation(eventlet.wsgi.HttpProtocol):  # type: ignore[misc]
    """One connection, from its first request to its end."""

    def __init__(self, owner: HttpServer, has_room: bool, *arguments: Any) -> None:
        self._owner, self._has_room = owner, has_room
        super().__init__(*arguments)

    def setup(self) -> None:
        super().setup()
        self.rfile.close()  # type: ignore[has-type]
        self._reader = ClientReader(self.connection, self._owner.clients)
        self.rfile = io.BufferedReader(self._reader)

    def parse_request(self) -> bool:
        """Only the first line has been read, so a refusal costs next to nothing."""
        is_peer = self.raw_requestline.startswith(_FROM_PEER)
        if not self._has_room:
            return self._refuse(f"{MAX_CONNECTIONS} connections are already open")
        if self._owner.turns.is_full() and not is_peer:
            return self._refuse(f"over {MAX_WAITING} requests are waiting")
        self._owner.turns.wait(goes_first=is_peer)
        if not super().parse_request():
            return False
        if self._reader.has_ended:  # the parser takes that for the end of the headers
            self.send_error(400, "The request ends before its headers do")
        return not self._reader.has_ended

    def handle_one_response(self) -> None:
        owner = self._owner
        if not owner.for_apps(self.environ):
            super().handle_one_response()
        elif owner.with_apps >= _MAX_FOR_APPS:
            self._refuse(f"{_MAX_FOR_APPS} requests to other apps are already under way")
        else:
            owner.with_apps += 1
            self._reader.is_listed = False
            try:
                APPS.call(super().handle_one_response)
            finally:
                self._reader.is_listed = True
                owner.with_apps -= 1

    def _refuse(self, why: str) -> bool:
        body = json.dumps({"error": f"the controller is busy: {why}"}).encode()
        self.wfile.write(
            b"HTTP/1.1 429 Too Many Requests\r\nRetry-After: 1\r\nConnection: close\r\n"
            b"Content-Type: application/json\r\nContent-Length: %d\r\n\r\n%b" % (len(body), body)
        )
        self.close_connection = True
        return False
