"""Who may use REST, and who answers each request."""

from __future__ import annotations

import hmac
import ipaddress
import json
import socket
from collections.abc import Callable, Iterable
from typing import Any

from webob import Request

from diag_core.control.api import NotFound
from diag_core.control.context import Busy
from diag_core.control.coordination import peers
from diag_core.control.planning.coordinator import Unavailable
from diag_core.control.planning.rollout import PlannerFailed, Refused
from diag_core.control.settings import Settings
from diag_core.errors import InputError
from ryu_apps.listener import listen, resolve
from ryu_apps.rest.http import HttpError, error_response
from ryu_apps.rest.http_server import HttpServer
from ryu_apps.rest.others import OtherApps
from ryu_apps.rest.routes import Routes, is_ours, is_public
from ryu_apps.runtime.loop import Runtime
from ryu_apps.runtime.threads import LOG, OURS, spawn

_SAFE_METHODS = ("GET", "HEAD")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class RestServer:
    def __init__(self, settings: Settings, host: str, port: int) -> None:
        address = resolve(host, port, "REST")
        self._token = settings.token
        self._is_local = ipaddress.ip_address(address[0]).is_loopback
        if not (self._is_local or settings.token or settings.allow_unauthenticated):
            raise InputError(
                f"REST would listen on {host}, beyond loopback, with no token. Set `token`, or set "
                "`allow_unauthenticated` to let anyone who reaches the port change the switches."
            )
        self._socket = listen(address, "REST")
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._host = host
        name = socket.gethostname() if ipaddress.ip_address(address[0]).is_unspecified else host
        self.url = f"http://{f'[{name}]' if ':' in name else name}:{self._socket.getsockname()[1]}"

    def start(self, runtime: Runtime, others: Callable[..., Any] | None) -> None:
        """`others` serves the routes of Ryu's other apps, which share the port and its guard."""
        self._routes, self._others = Routes(runtime), OtherApps(others) if others else None
        server = HttpServer(self._socket, self._serve, self._is_for_others, runtime.spent)
        OURS.post(spawn, server.run)
        host, port = self._socket.getsockname()[:2]
        LOG.info(
            "ringdiag: the map is at http://%s:%d/diag/", f"[{host}]" if ":" in host else host, port
        )

    def _serve(self, environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        request = Request(environ)
        path: str = environ["PATH_INFO"]
        response: Any
        try:
            self._admit(request, path)
            if self._is_for_others(environ):
                response = self._others
                _spare_websocket(request)
            else:
                response = self._routes.answer(request, path)
        except HttpError as error:
            response = error_response(error)
        except Refused as error:
            response = error_response(HttpError(409, str(error)))
        except NotFound as error:
            response = error_response(HttpError(404, str(error)))
        except (PlannerFailed, Unavailable) as error:
            response = error_response(HttpError(503, str(error)))
        except InputError as error:
            response = error_response(HttpError(400, str(error)))
        except Busy as error:
            response = error_response(HttpError(429, str(error), {"Retry-After": "1"}))
        except Exception:
            LOG.exception("ringdiag: internal error in %s", json.dumps(path))
            response = error_response(HttpError(500, "internal error; see the controller's log"))
        if response is not self._others:
            response.headers.update(_HEADERS)
        body: Iterable[bytes] = response(environ, start_response)
        return body

    def _is_for_others(self, environ: dict[str, Any]) -> bool:
        others = self._others
        return bool(others and (not is_ours(environ["PATH_INFO"]) or others.claims(environ)))

    def _admit(self, request: Any, path: str) -> None:
        if request.method not in _SAFE_METHODS and _is_cross_origin(request):
            raise HttpError(403, "a page from another origin may not change anything")
        if path == peers.PATH and self._routes.signs_peers:
            return
        if self._token:
            scheme, _, given = request.headers.get("Authorization", "").partition(" ")
            right = hmac.compare_digest(given.strip().encode("latin-1"), self._token.encode())
            if not (is_public(path) or (right and scheme.lower() == "bearer")):
                problem = "the token is wrong" if given else "this needs the controller's token"
                message = f"{problem}: send the header Authorization: Bearer TOKEN"
                raise HttpError(401, message, {"WWW-Authenticate": "Bearer"})
        elif self._is_local and not self._is_our_name(request.domain):
            # A page could otherwise point its own name at 127.0.0.1, and become our origin.
            raise HttpError(403, "with no token, use localhost or an IP address as the host name")

    def _is_our_name(self, name: str) -> bool:
        try:
            ipaddress.ip_address(name.strip("[]"))
        except ValueError:
            return name.lower() in ("localhost", self._host.lower())
        return True


def _spare_websocket(request: Any) -> None:
    """It may rightly be idle for days. TCP's keep-alive still finds a client that has gone."""
    if request.headers.get("Upgrade", "").lower() == "websocket":
        connection = request.environ["eventlet.input"].get_socket()
        connection.settimeout(None)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)


def _is_cross_origin(request: Any) -> bool:
    if site := request.headers.get("Sec-Fetch-Site"):  # it survives a proxy that rewrites Host
        return site not in ("same-origin", "none")
    origin = request.headers.get("Origin")
    return origin is not None and origin.partition("://")[2] != request.headers.get("Host")
