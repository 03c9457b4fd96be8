"""Posts over HTTP, for peers, the webhook and etcd.

Nothing here has a timeout, tries again or follows a redirection. The core cancels a request that
takes too long, and decides what comes next.
"""

from __future__ import annotations

import http.client
import os
import ssl
from base64 import b64encode
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from ipaddress import ip_address, ip_network
from urllib.parse import unquote_to_bytes, urlsplit
from urllib.request import getproxies_environment, proxy_bypass

import urllib3

from diag_core.control.messages import Answer, Post
from ryu_apps.runtime.threads import off_loop

_HEADERS = {"Content-Type": "application/json", "User-Agent": "ringdiag"}
_MAX_MESSAGE = 200  # characters


class NotHttp(OSError):
    """The server answers, but not in HTTP/1."""


def post(job: Post) -> Answer:
    """Each post has a connection of its own. A user and password in the URL are its login."""
    url, login = _split_login(job.url, "Authorization")
    proxy = _proxy_for(url) if job.may_use_proxy else None
    tls = _system_tls() if any(each.startswith("https:") for each in (url, proxy or "")) else None
    with _plain_errors():
        if proxy:
            proxy, proxy_login = _split_login(proxy, "Proxy-Authorization")
            pool: urllib3.PoolManager = urllib3.ProxyManager(
                proxy, proxy_headers=proxy_login, ssl_context=tls
            )
        else:
            pool = urllib3.PoolManager(ssl_context=tls)
    with pool, exchange(pool, url, job.body, {**login, **job.headers}) as response:
        headers = {name.lower(): value for name, value in response.headers.items()}
        body = response.read(job.max_answer_bytes) if job.max_answer_bytes else b""
        return Answer(response.status, headers, body)


@contextmanager
def exchange(
    pool: urllib3.PoolManager, url: str, body: bytes, headers: Mapping[str, str]
) -> Iterator[urllib3.BaseHTTPResponse]:
    """The connection goes back to the pool if the body is read to its end, and is closed if not."""
    with _plain_errors():
        response = pool.urlopen(
            "POST",
            url,
            body=body,
            headers={**_HEADERS, **headers},
            retries=False,
            redirect=False,
            preload_content=False,
        )
        try:
            yield response
        finally:
            response.close()
            response.release_conn()


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Raise the innermost cause of urllib3's errors, whose own messages may quote a secret URL."""
    try:
        yield
    except (urllib3.exceptions.HTTPError, UnicodeError) as wrapped:
        error: BaseException = wrapped
        while not isinstance(error, OSError | http.client.HTTPException) and (
            inner := error.__cause__ or error.__context__
        ):
            error = inner
        if isinstance(error, ssl.SSLError):
            raise error from None
        if isinstance(error, ConnectionError):  # eventlet gives only a name, such as ECONNREFUSED
            text = os.strerror(error.errno) if error.errno else "it has closed the connection"
        elif isinstance(error, OSError):
            text = " ".join((error.strerror or str(error)).split())[:_MAX_MESSAGE]
        elif isinstance(error, http.client.BadStatusLine):
            raise NotHttp("its answer is not HTTP/1") from None
        elif isinstance(wrapped, urllib3.exceptions.ProtocolError):
            text = "its answer breaks off"
        else:
            text = f"the exchange failed ({type(error).__name__})"
        is_proxys = isinstance(wrapped, urllib3.exceptions.ProxyError)
        kind = type(error) if isinstance(error, ConnectionError) else OSError
        raise kind(f"its proxy: {text}" if is_proxys else text) from None


def _split_login(url: str, header: str) -> tuple[str, dict[str, str]]:
    """The URL without its user and password, and the header that carries them."""
    parts = urlsplit(url)
    login, _, address = parts.netloc.rpartition("@")
    pair = b64encode(unquote_to_bytes(login if ":" in login else f"{login}:")).decode()
    return parts._replace(netloc=address).geturl(), {header: f"Basic {pair}"} if login else {}


def _proxy_for(url: str) -> str | None:
    """By `https_proxy`, `http_proxy`, `all_proxy` and `no_proxy`, in either case."""
    parts, proxies = urlsplit(url), getproxies_environment()
    proxy = proxies.get(parts.scheme) or proxies.get("all")
    if not proxy or proxy_bypass(parts.netloc):
        return None
    for entry in proxies.get("no", "").split(","):
        with suppress(ValueError):  # the host or the entry is a name
            if ip_address(parts.hostname or "") in ip_network(entry.strip(), strict=False):
                return None
    if "://" in proxy and not proxy.startswith(("http://", "https://")):
        raise OSError("its proxy is neither http nor https: change the variable, or set no_proxy")
    return proxy if "://" in proxy else f"http://{proxy}"


@cache
def _system_tls() -> ssl.SSLContext:
    """Read the system's authorities in a real thread, since that would hold up the probes."""
    return off_loop(ssl.create_default_context)
