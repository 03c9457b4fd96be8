"""Reading requests within limits, and writing answers."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping
from typing import Any

from webob import Response

from diag_core.errors import InputError
from diag_core.formats import parse_json

SMALL_BODY = 2**20
LARGE_BODY = 64 * 2**20
_CLOSE = {"Connection": "close"}


class HttpError(Exception):
    def __init__(self, status: int, message: str, headers: Mapping[str, str] = {}) -> None:
        super().__init__(message)
        self.status = status
        self.headers = headers


def json_response(document: object, status: int = 200) -> Any:
    body = document if isinstance(document, bytes) else json.dumps(document).encode()
    return Response(body, status, content_type="application/json")


def error_response(error: HttpError) -> Any:
    response = json_response({"error": str(error)}, error.status)
    response.headers.update(error.headers)
    return response


def read_body(request: Any, limit: int) -> bytes:
    for name, understood in (("Transfer-Encoding", "chunked"), ("Content-Encoding", "identity")):
        if request.headers.get(name, understood).lower() != understood:
            raise HttpError(415, f"the only {name} that is understood is {understood}", _CLOSE)
    too_large = HttpError(413, f"the body is larger than {limit // 2**20} MiB", _CLOSE)
    if (request.content_length or 0) > limit:
        raise too_large
    try:
        body: bytes = request.environ["wsgi.input"].read(limit + 1)
    except (OSError, ValueError):
        raise HttpError(400, "the body did not arrive whole", _CLOSE) from None
    if len(body) > limit:
        raise too_large
    if len(body) < (request.content_length or 0):  # half a list of links would still be a list
        raise HttpError(400, "the body is shorter than its Content-Length")
    return body


def read_options(request: Any, allowed: Collection[str]) -> dict[str, Any]:
    """A POST's body: a JSON object, or nothing. A member that is null is left out."""
    body = read_body(request, SMALL_BODY)
    options = parse_json(body, "the request") if body.strip() else {}
    if not isinstance(options, dict):
        raise InputError("the body must be a JSON object, or empty")
    if unknown := sorted(options.keys() - set(allowed)):
        raise InputError(f"{unknown[0][:80]!r} is not an option; they are {', '.join(allowed)}")
    return {key: value for key, value in options.items() if value is not None}


def whole_number(text: str | None, name: str) -> int | None:
    if text is not None and not (text.isascii() and text.isdigit() and len(text) <= 20):
        raise InputError(f"{name} is a whole number, not {text[:80]!r}")
    return None if text is None else int(text)
