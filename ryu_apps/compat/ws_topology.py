"""`ryu.app.ws_topology` on os-ken: each topology event as a JSON-RPC call on /v1.0/topology/ws.

Replies are read and ignored, so a client that gives none holds nobody up.
"""

from __future__ import annotations

import json
import socket
from contextlib import suppress
from itertools import count
from typing import Any, ClassVar

import eventlet
from eventlet.queue import LightQueue

from ryu_apps import framework
from ryu_apps.compat.wsgi import ControllerBase, WSGIApplication, websocket

_MAX_BACKLOG = 100_000  # calls; a client that is further behind is disconnected

_event = framework.module("topology.event")
_CALLS = {  # the method, and the member of the event that is its parameter
    _event.EventSwitchEnter: ("event_switch_enter", "switch"),
    _event.EventSwitchLeave: ("event_switch_leave", "switch"),
    _event.EventLinkAdd: ("event_link_add", "link"),
    _event.EventLinkDelete: ("event_link_delete", "link"),
    _event.EventHostAdd: ("event_host_add", "host"),
}


class WebSocketTopology(framework.App):
    _CONTEXTS: ClassVar = {"wsgi": WSGIApplication}

    def __init__(self, *arguments: Any, **contexts: Any) -> None:
        super().__init__(*arguments, **contexts)
        self.backlogs: dict[Any, Any] = {}
        contexts["wsgi"].register(WebSocketTopologyController, {"app": self})

    @framework.on(list(_CALLS), None)
    def _on_event(self, event: Any) -> None:
        method, member = _CALLS[type(event)]
        call = {"jsonrpc": "2.0", "method": method, "params": [getattr(event, member).to_dict()]}
        for ws, backlog in self.backlogs.items():
            if backlog.qsize() < _MAX_BACKLOG:
                backlog.put(call)
            else:
                with suppress(OSError):
                    ws.socket.shutdown(socket.SHUT_RDWR)


class WebSocketTopologyController(ControllerBase):
    @websocket("topology", "/v1.0/topology/ws")
    def follow(self, ws: Any) -> None:
        backlogs = self.data["app"].backlogs
        backlogs[ws] = LightQueue()
        writer = eventlet.spawn(_write, ws, backlogs[ws])
        try:
            while ws.wait() is not None:
                pass
        finally:
            del backlogs[ws]
            writer.kill()


def _write(ws: Any, backlog: Any) -> None:
    with suppress(OSError):
        for number in count(1):
            ws.send(json.dumps({**backlog.get(), "id": number}))
