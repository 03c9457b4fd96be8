"""A controller's REST interface on loopback, as tests and benchmarks use it."""

from __future__ import annotations

import http.client
import json
from typing import Any

from mininet_topos.testbed.sandbox import BedError

LOOPBACK = "127.0.0.1"


class RestError(BedError):
    """An answer other than a 2xx."""

    def __init__(self, request: str, status: int, body: Any) -> None:
        super().__init__(f"{request} gave HTTP {status}: {body}")
        self.status = status
        self.body = body


class Client:
    """`token` is sent with each request unless that names another."""

    def __init__(self, rest_port: int) -> None:
        self.rest_port = rest_port
        self.url = f"http://{LOOPBACK}:{rest_port}"
        self.token: str | None = None

    def get(self, path: str, **options: Any) -> Any:
        return self.request("GET", path, **options)

    def post(self, path: str, body: object = None, **options: Any) -> Any:
        return self.request("POST", path, body, **options)

    def put(self, path: str, body: object, **options: Any) -> Any:
        return self.request("PUT", path, body, **options)

    def delete(self, path: str, body: object = None, **options: Any) -> Any:
        return self.request("DELETE", path, body, **options)

    def request(
        self,
        method: str,
        path: str,
        body: object = None,
        *,
        token: str | None = None,
        timeout: float = 60,
    ) -> Any:
        """Send `body` as JSON, or bytes as they are. Return the answer's JSON, or else its text."""
        headers = {"Content-Type": "application/json"}
        if bearer := self.token if token is None else token:
            headers["Authorization"] = f"Bearer {bearer}"
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        connection = http.client.HTTPConnection(LOOPBACK, self.rest_port, timeout=timeout)
        try:
            connection.request(method, path, data, headers)
            response = connection.getresponse()
            text = response.read().decode()
        finally:
            connection.close()
        is_json = text and response.headers.get_content_type() == "application/json"
        answer = json.loads(text) if is_json else text
        if response.status >= 300:
            raise RestError(f"{method} {path}", response.status, answer)
        return answer
