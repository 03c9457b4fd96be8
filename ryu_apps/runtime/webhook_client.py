"""Posts an event to the webhook, over HTTP."""

from __future__ import annotations

import http.client
import ssl
from base64 import b64encode
from functools import cache
from urllib.parse import unquote_to_bytes, urlsplit, urlunsplit

from diag_core.control.messages import PostEvent
from ryu_apps.runtime.threads import off_loop


def post_event(job: PostEvent) -> int:
    """It has no timeout of its own, since the core cancels it. It follows no redirection."""
    parts = urlsplit(job.url)
    login, _, address = parts.netloc.rpartition("@")
    headers = {"Content-Type": "application/json", "User-Agent": "ringdiag", **job.headers}
    if login:
        pair = unquote_to_bytes(login if ":" in login else f"{login}:")
        headers["Authorization"] = f"Basic {b64encode(pair).decode()}"
    connection = (
        http.client.HTTPSConnection(address, context=_tls())
        if parts.scheme == "https"
        else http.client.HTTPConnection(address)
    )
    try:
        target = urlunsplit(("", "", parts.path or "/", parts.query, ""))
        connection.request("POST", target, job.body, headers)
        return connection.getresponse().status
    except (http.client.HTTPException, UnicodeError) as error:
        raise OSError(repr(error)[:200]) from None
    finally:
        connection.close()


@cache
def _tls() -> ssl.SSLContext:
    """Reading the system's authorities would hold up the probes."""
    return off_loop(ssl.create_default_context)
