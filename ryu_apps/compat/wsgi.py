"""`ryu.app.wsgi` on os-ken: the names with which an app offers routes and WebSockets."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import eventlet.websocket
import eventlet.wsgi
import routes
import webob
import webob.exc
from tinyrpc.dispatch import public as rpc_public

from ryu_apps import framework
from ryu_apps.compat.rpc import WebSocketDisconnectedError, WebSocketRPCClient, WebSocketRPCServer
from ryu_apps.listener import listen, resolve

__all__ = [
    "DIGIT_PATTERN",
    "HEX_PATTERN",
    "ControllerBase",
    "Request",
    "Response",
    "WSGIApplication",
    "WebSocketDisconnectedError",
    "WebSocketManager",
    "WebSocketRPCClient",
    "WebSocketRPCServer",
    "route",
    "rpc_public",
    "start_service",
    "websocket",
]

HEX_PATTERN = r"0x[0-9a-z]+"
DIGIT_PATTERN = r"[1-9][0-9]*"

Request = webob.Request
Method = Callable[..., Any]


class Response(webob.Response):
    """Its body may be text, whatever the content type."""

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **{"charset": "UTF-8", **named})


def route(
    name: str,
    path: str,
    methods: Sequence[str] | None = None,
    requirements: Mapping[str, str] | None = None,
) -> Callable[[Method], Method]:
    def mark(method: Method) -> Method:
        vars(method)["routing_info"] = {
            "name": name,
            "path": path,
            "methods": methods,
            "requirements": requirements,
        }
        return method

    return mark


def websocket(name: str, path: str) -> Callable[[Method], Method]:
    """The method is given the open socket, which closes when it returns."""

    def mark(method: Method) -> Method:
        def converse(controller: Any, ws: Any) -> None:
            manager = controller.parent.websocketmanager
            manager.add_connection(ws)
            try:
                method(controller, ws)
            finally:
                manager.delete_connection(ws)

        def upgrade(controller: Any, request: Any, **_: str) -> Any:
            return eventlet.websocket.WebSocketWSGI(partial(converse, controller))

        return route(name, path)(upgrade)

    return mark


class ControllerBase:
    """One is made for each request."""

    def __init__(self, req: Any, link: Any, data: Any, **config: object) -> None:
        self.req, self.link, self.data = req, link, data
        self.parent: WSGIApplication | None = None
        vars(self).update(config)

    def __call__(self, req: Any) -> Any:
        arguments = {key: value for key, value in req.urlvars.items() if key != "controller"}
        method = getattr(self, arguments.pop("action", "index"))
        getattr(self, "__before__", lambda: None)()
        return method(req, **arguments)


class WebSocketManager:
    def __init__(self) -> None:
        self._open: list[Any] = []
        self.add_connection, self.delete_connection = self._open.append, self._open.remove

    def broadcast(self, msg: str | bytes) -> None:
        for ws in self._open.copy():
            ws.send(msg)


class WSGIApplication:
    """The context that apps share. Some use `mapper` and `registory`, so spelt, directly."""

    def __init__(self, **config: object) -> None:
        self.config = config
        self.mapper = routes.Mapper()
        self.registory: dict[str, Any] = {}
        self.websocketmanager = WebSocketManager()

    def register(self, controller: type, data: Any = None) -> None:
        if data:
            self.registory[controller.__name__] = data
        for action in dir(controller):
            if info := getattr(getattr(controller, action, None), "routing_info", None):
                self.mapper.connect(
                    info["name"],
                    info["path"],
                    controller=controller,
                    action=action,
                    requirements=info["requirements"] or {},
                    conditions={"method": info["methods"]} if info["methods"] else {},
                )

    def __call__(self, environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        request = Request(environ)
        request.response = Response()
        try:
            answer = self._answer(request)
        except webob.exc.HTTPException as error:
            answer = error
        if isinstance(answer, str | bytes):
            request.response.write(answer)
        body: Iterable[bytes] = (answer if callable(answer) else request.response)(
            environ, start_response
        )
        return body

    def _answer(self, request: Any) -> Any:
        if not (found := self.mapper.match(environ=request.environ)):
            return webob.exc.HTTPNotFound()
        request.urlvars, kind = found, found["controller"]
        link = routes.URLGenerator(self.mapper, request.environ)
        controller = kind(request, link, self.registory.get(kind.__name__), **self.config)
        controller.parent = self
        return controller(request)


def start_service(manager: Any) -> Callable[[], None] | None:
    """The web server of a process with no diagnoser."""
    for context in manager.contexts.values():
        if isinstance(context, WSGIApplication):
            listener = listen(resolve(*framework.rest_address(), "REST"), "REST")
            return partial(eventlet.wsgi.server, listener, context, log_output=False, debug=False)
    return None
