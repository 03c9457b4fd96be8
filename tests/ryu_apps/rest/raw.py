"""Requests that an HTTP library would not send."""

import http.client
import json
import socket
from contextlib import contextmanager, suppress

from mininet_topos.testbed.client import LOOPBACK


def head(method, path, *headers, host=LOOPBACK):
    lines = [f"{method} {path} HTTP/1.1", *([] if host is None else [f"Host: {host}"]), *headers]
    return "".join(f"{line}\r\n" for line in [*lines, ""]).encode("latin-1")


@contextmanager
def opened(controller, data):
    with socket.create_connection((LOOPBACK, controller.rest_port), 60) as connection:
        connection.sendall(data)
        yield connection


def response_on(connection, method="GET"):
    response = http.client.HTTPResponse(connection, method=method)
    response.begin()
    return response


def exchange(controller, method, path, *headers, body=b"", **options):
    """Send all, close our side, and return the response with its body as `text` and `error`."""
    with opened(controller, head(method, path, *headers, **options) + body) as connection:
        with suppress(OSError):  # the server may have answered and closed already
            connection.shutdown(socket.SHUT_WR)
        with response_on(connection, method) as response:
            response.text = response.read().decode()
    is_error = response.status >= 400 and response.text.startswith("{")
    response.error = json.loads(response.text)["error"] if is_error else None
    return response
