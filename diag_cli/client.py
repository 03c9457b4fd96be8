"""HTTP to one controller. Every way in which that can go wrong becomes a message."""

from __future__ import annotations

import ipaddress
import json
import os
import re
import socket
import urllib.request
from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from http.client import HTTPException, HTTPResponse, IncompleteRead
from typing import Any
from urllib.error import URLError
from urllib.parse import urlsplit

from diag_cli.arguments import DEFAULT_URL
from diag_cli.exits import NoAnswer, NotFound
from diag_cli.names import Names
from diag_core.errors import InputError
from diag_core.formats import read_file, topology_from_json
from diag_core.formats.text import MAX_FILE_BYTES, decode
from diag_core.topology.values import at

_MAX_EVENT_BYTES = 2**20
_NOT_OUR_FAULT = {404, 408, 409, 429}  # the request was right, but came at a bad time
_HOW_TO_CONNECT = (
    "start one with `ringdiag run`, or give its address in --url or RINGDIAG_URL "
    "(it listens on its own loopback unless --wsapi-host says otherwise)"
)
_VISIBLE_ASCII = re.compile("[!-~]+")


class Client:
    def __init__(self, url: str, token: str | None, timeout: float) -> None:
        self.url = _base(url)
        self._timeout = timeout
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        # With no handler for redirects, the token goes to this URL and nowhere else.
        self._opener = urllib.request.OpenerDirector()
        self._opener.add_handler(urllib.request.HTTPHandler())
        self._opener.add_handler(urllib.request.HTTPSHandler())
        self._opener.add_handler(urllib.request.UnknownHandler())
        if not is_local(urlsplit(self.url).hostname or ""):
            self._opener.add_handler(urllib.request.ProxyHandler())

    @staticmethod
    def from_arguments(args: Namespace) -> Client:
        url = os.environ.get("RINGDIAG_URL") or DEFAULT_URL if args.url is None else args.url
        return Client(url, _token(args.token_file), args.timeout or args.usual_timeout)

    def get(self, path: str) -> dict[str, Any]:
        return self.request("GET", path)

    def request(
        self, method: str, path: str, body: object = None, needs: Iterable[str] = ()
    ) -> dict[str, Any]:
        with self._open(method, path, body, {"Accept": "application/json"}) as response:
            answer = _read_object(response)
        if answer is None:
            raise self._stranger(f"its answer to {path} is not a JSON object")
        if missing := [key for key in needs if key not in answer]:
            raise self._stranger(f'its answer to {path} has no "{missing[0]}"')
        return answer

    def names(self) -> Names:
        """Dpids must do if the topology cannot be had: that is no reason to hold back an answer."""
        with suppress(InputError, NoAnswer):
            return Names(topology_from_json(self.get("/diag/topology")))
        return Names()

    @contextmanager
    def events(self, after: int) -> Iterator[Iterator[bytes]]:
        """Open the stream, which gives the data of each whole server-sent event."""
        headers = {"Accept": "text/event-stream", "Last-Event-ID": str(after)}
        with self._open("GET", "/diag/events/stream", None, headers) as response:
            if response.headers.get_content_type() != "text/event-stream":
                raise self._stranger("it sends no event stream")
            yield _event_data(response)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Put this round code that takes an answer apart, in case it has some other shape."""
        try:
            yield
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
            cause = f"{type(error).__name__}: {str(error)[:100]}"
            raise self._stranger(f"its answer has the wrong shape ({cause})") from None

    @contextmanager
    def _open(
        self, method: str, path: str, body: object, headers: Mapping[str, str]
    ) -> Iterator[HTTPResponse]:
        data = None if body is None else json.dumps(body).encode()
        sent = {
            **self._headers,
            **headers,
            **({"Content-Type": "application/json"} if data else {}),
        }
        request = urllib.request.Request(self.url + path, data, sent, method=method)
        try:
            with self._opener.open(request, timeout=self._timeout) as response:
                if response.status != 200:
                    raise self._refusal(path, response)
                yield response
        except (OSError, IncompleteRead, UnicodeError) as error:
            cause = error.reason if isinstance(error, URLError) else error
            if isinstance(cause, TimeoutError):
                cause = f"silent for {self._timeout:g} s; --timeout allows more"
            elif isinstance(cause, IncompleteRead):
                cause = "the connection closed in the middle of the answer"
            elif isinstance(cause, ConnectionRefusedError):
                cause = f"{cause.strerror}; {_HOW_TO_CONNECT}"
            words = getattr(cause, "strerror", None) or cause
            raise NoAnswer(f"no answer from a controller at {self.url}: {words}") from None
        except HTTPException:
            raise self._stranger("it does not speak HTTP") from None

    def _refusal(self, path: str, response: HTTPResponse) -> Exception:
        status = response.status
        if 300 <= status < 400:
            place = response.headers.get("Location", "")[:200]
            return NoAnswer(f"{self.url} redirects to {place!r}; if that is right, use it as --url")
        error = (_read_object(response) or {}).get("error")
        if not isinstance(error, str):
            return self._stranger(f"it answers {path} with HTTP {status}")
        if status == 401:
            return InputError(f"{error[:1000]} (give the token in RINGDIAG_TOKEN or --token-file)")
        if 400 <= status < 500 and status not in _NOT_OUR_FAULT:
            return InputError(error[:1000])
        message = f"{self.url} answers {path} with HTTP {status}: {error[:1000]}"
        return NotFound(message, error[:1000]) if status == 404 else NoAnswer(message)

    def _stranger(self, sign: str) -> NoAnswer:
        return NoAnswer(f"{self.url} does not look like ringdiag: {sign}")


def is_local(host: str) -> bool:
    """Whether the host is this machine, which a proxy would take for its own."""
    with suppress(OSError):
        host = socket.inet_ntoa(socket.inet_aton(host))  # such as 127.1
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"
    address = getattr(address, "ipv4_mapped", None) or address
    return address.is_loopback or address.is_unspecified


def json_object(data: bytes) -> dict[str, Any] | None:
    with suppress(ValueError, RecursionError):
        if isinstance(document := json.loads(data), dict):
            return document
    return None


def _read_object(response: HTTPResponse) -> dict[str, Any] | None:
    data = response.read(MAX_FILE_BYTES)
    if response.length and len(data) < MAX_FILE_BYTES:
        raise IncompleteRead(data)
    return json_object(data)


def _event_data(response: HTTPResponse) -> Iterator[bytes]:
    data = b""
    while (line := response.readline(_MAX_EVENT_BYTES - len(data))).endswith(b"\n"):
        if line.startswith(b"data:"):
            data += line.removeprefix(b"data:")
        elif data and not line.strip():
            yield data
            data = b""


def _base(url: str) -> str:
    """
    >>> _base("localhost:8080/diag/")
    'http://localhost:8080'
    """
    if "@" in url:
        raise InputError("the URL may not hold a password; use RINGDIAG_TOKEN or --token-file")
    with suppress(ValueError):
        parts = urlsplit(url if "://" in url else f"http://{url}")
        if (
            _VISIBLE_ASCII.fullmatch(url)
            and parts.scheme in ("http", "https")
            and parts.hostname
            and parts.port != 0
        ):
            return f"{parts.scheme}://{parts.netloc}{parts.path.rstrip('/').removesuffix('/diag')}"
    raise InputError(f"{url!r} is not a URL such as {DEFAULT_URL}")


def _token(path: str | None) -> str | None:
    if path is None:
        source, token = "RINGDIAG_TOKEN", os.environ.get("RINGDIAG_TOKEN", "").strip()
        if not token:
            return None
    else:
        source, token = path, at(path, decode, read_file(path)).strip()
    if not (token and token.isascii() and token.isprintable()):
        raise InputError(f"{source}: a token is one line of ASCII text")
    return token
