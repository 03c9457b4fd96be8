"""JSON-RPC over a WebSocket, for `ryu.app.wsgi`.

The launcher puts these in place of Ryu's too. With today's tinyrpc, Ryu's send `b'{…}'` and not
JSON, and their caller waits for ever for a client that has gone.
"""

from __future__ import annotations

from typing import Any

import eventlet
from eventlet.queue import LightQueue
from tinyrpc.client import RPCClient
from tinyrpc.dispatch import RPCDispatcher
from tinyrpc.protocols.jsonrpc import JSONRPCProtocol
from tinyrpc.server import RPCServer


class WebSocketDisconnectedError(ConnectionError):
    pass


class _Transport:
    """Both sides of what tinyrpc asks of a transport."""

    def __init__(self, ws: Any) -> None:
        self._ws = ws
        self.replies = LightQueue()  # None once the other side has gone

    def receive_message(self) -> tuple[None, bytes]:
        if (message := self._ws.wait()) is None:
            raise WebSocketDisconnectedError
        return None, message.encode() if isinstance(message, str) else bytes(message)

    def send_reply(self, context: None, reply: bytes) -> None:
        self._ws.send(reply.decode())

    def send_message(self, message: bytes, expect_reply: bool = True) -> bytes | None:
        self._ws.send(message.decode())
        if not expect_reply:
            return None
        reply: bytes | None = self.replies.get()
        if reply is None:
            self.replies.put(None)
            raise WebSocketDisconnectedError
        return reply


class WebSocketRPCServer(RPCServer):
    """Answers calls with those methods of `rpc_callback` that are marked `rpc_public`."""

    def __init__(self, ws: Any, rpc_callback: object) -> None:
        methods = RPCDispatcher()
        methods.register_instance(rpc_callback)
        super().__init__(_Transport(ws), JSONRPCProtocol(), methods)

    def serve_forever(self) -> None:
        try:
            while True:
                self.receive_one_message()
        except OSError:
            return

    def _spawn(self, function: Any, *arguments: object, **named: object) -> None:
        eventlet.spawn(function, *arguments, **named)


class WebSocketRPCClient(RPCClient):
    """Calls the other side through `get_proxy()`, while `serve_forever` reads the replies."""

    def __init__(self, ws: Any) -> None:
        super().__init__(JSONRPCProtocol(), _Transport(ws))
        self.ws = ws

    def serve_forever(self) -> None:
        try:
            while True:
                self.transport.replies.put(self.transport.receive_message()[1])
        except OSError:
            self.transport.replies.put(None)
