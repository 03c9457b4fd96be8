"""Performs requests to etcd through its JSON gateway, which needs no gRPC and suits eventlet.

Nothing here has a timeout or tries again: the core cancels a request, and chooses the endpoint.
"""

from __future__ import annotations

import json
import ssl
from base64 import b64decode, b64encode
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from email.utils import parsedate_to_datetime
from typing import Any

import urllib3

from diag_core.control import etcd_requests as requests
from diag_core.control.etcd_requests import Changes, Outcome, SetupError, Stored
from diag_core.control.messages import AskEtcd
from diag_core.control.settings import Settings
from diag_core.errors import InputError
from ryu_apps.runtime.http_client import NotHttp, exchange

Json = dict[str, Any]
Stream = Generator[Changes | None, None, None]

# Without this, a member that is cut off from the others keeps a watch open, and tells it nothing.
_REQUIRE_LEADER = {"Grpc-Metadata-Hasleader": "true"}
_NO_SUCH_LEASE = "requested lease not found"
_KEPT_CONNECTIONS = 4  # to each member
_MAX_ERROR_BYTES = 4096

_NO_GATEWAY = (
    "it has no JSON gateway at this address: put `enable-grpc-gateway: true` in etcd's "
    "--config-file, or if etcd has --listen-client-http-urls, give that address"
)
_WRONG_PORT = (
    "if etcd has --listen-client-http-urls, give that address, and if it uses TLS, start the "
    "address with https://"
)
_CLIENT_CERTIFICATE = (
    "set etcd_cert and etcd_key to a certificate with the extended key usage clientAuth, from an "
    "authority in etcd's --trusted-ca-file"
)
_NO_USERS = (
    "etcd's users and roles are on, and ringdiag cannot log in: run `etcdctl auth disable` and "
    "protect etcd with --client-cert-auth, or give ringdiag an etcd of its own"
)
_GATEWAY_REFUSED = (
    "etcd refuses its own JSON gateway, which shows etcd's certificate as a client's: issue that "
    "certificate with the extended key usages serverAuth and clientAuth, from an authority in "
    "etcd's --trusted-ca-file"
)


class EtcdClient:
    def __init__(self, settings: Settings) -> None:
        self._pool = urllib3.PoolManager(
            len(settings.etcd), maxsize=_KEPT_CONNECTIONS, ssl_context=_tls_context(settings)
        )
        self._prefix = settings.etcd_prefix
        self._have_answered: set[str] = set()  # what fails at these members is not their set-up
        self._stream: tuple[AskEtcd, Stream] | None = None  # and the job that would continue it

    def ask(self, job: AskEtcd) -> object:
        try:
            return self._ask(job)
        except (ssl.SSLError, ConnectionError) as error:
            if isinstance(error, ConnectionRefusedError) or job.url in self._have_answered:
                raise
            raise _first_contact_error(job.url, error) from None
        except NotHttp:
            raise SetupError(f"it does not answer in HTTP/1: {_WRONG_PORT}") from None
        except (ValueError, LookupError, TypeError, AttributeError):
            raise SetupError("it does not answer as etcd 3.4 or later does") from None

    @contextmanager
    def _post(self, url: str, path: str, body: Json) -> Iterator[urllib3.BaseHTTPResponse]:
        data = json.dumps(body).encode()
        with exchange(self._pool, f"{url}/v3/{path}", data, _REQUIRE_LEADER) as response:
            if response.status != 200:
                is_new_tls = url.startswith("https:") and url not in self._have_answered
                raise _refusal(response.status, response.read(_MAX_ERROR_BYTES), is_new_tls)
            self._have_answered.add(url)
            yield response

    def _ask(self, job: AskEtcd) -> object:
        def post(path: str, body: Json) -> Json:
            with self._post(job.url, path, body) as response:
                return dict(json.loads(response.read()))

        match job.request:
            case requests.Transaction(operations, unchanged):
                compare = [
                    {"key": self._key(key), "target": "MOD", "mod_revision": revision}
                    for key, revision in unchanged.items()
                ]
                success = list(map(self._operation, operations))
                answer = post("kv/txn", {"compare": compare, "success": success})
                return self._outcome(job.request, answer)
            case requests.Grant(seconds):
                return int(post("lease/grant", {"TTL": seconds})["ID"])
            case requests.KeepAlive(lease):
                return int(_result(post("lease/keepalive", {"ID": lease})).get("TTL", 0)) > 0
            case requests.Revoke(lease):
                try:
                    post("lease/revoke", {"ID": lease})
                except OSError as error:
                    if _NO_SUCH_LEASE not in str(error):
                        raise
                return None
            case requests.Watch() as watch:
                return self._next_changes(job, watch)
            case requests.ReadClock():
                with self._post(job.url, "maintenance/status", {}) as response:
                    response.read()
                    date = response.headers.get("Date")
                # The header leaves out the fraction of a second, which is a half on average.
                return parsedate_to_datetime(date).timestamp() + 0.5 if date else None

    def _operation(self, operation: requests.Operation) -> Json:
        if isinstance(operation, requests.Put):
            put = {"key": self._key(operation.key), "value": b64encode(operation.value).decode()}
            return {"request_put": {**put, "lease": operation.lease}}
        if isinstance(operation, requests.Delete):
            return {"request_delete_range": self._range(operation)}
        is_count = isinstance(operation, requests.Count)
        return {"request_range": {**self._range(operation), "count_only": is_count}}

    def _outcome(self, request: requests.Transaction, answer: Json) -> Outcome:
        """The gateway leaves out whatever is false, zero or empty."""
        values: dict[str, Stored] = {}
        counts = []
        for operation, each in zip(request.operations, answer.get("responses", ()), strict=False):
            found = each.get("response_range", {})
            values |= {self._name(kv): _stored(kv) for kv in found.get("kvs", ())}
            if isinstance(operation, requests.Count):
                counts.append(int(found.get("count", 0)))
        revision = int(answer["header"]["revision"])
        return Outcome(bool(answer.get("succeeded")), revision, values, counts)

    def _next_changes(self, job: AskEtcd, watch: requests.Watch) -> Changes | None:
        """One stream serves a run of watches, since a new one can take 0.1 s to catch up."""
        (expected, stream), self._stream = self._stream or (None, None), None
        if stream and expected != job:
            stream.close()
        if not stream or expected != job:
            stream = self._watch(job.url, watch)
        if changes := next(stream):
            following = requests.Watch(watch.key, watch.end, changes.revision)
            self._stream = AskEtcd(job.url, following), stream
        else:
            stream.close()
        return changes

    def _watch(self, url: str, watch: requests.Watch) -> Stream:
        body = {"create_request": {**self._range(watch), "start_revision": watch.after + 1}}
        with self._post(url, "watch", body) as response:
            for line in _lines(response):
                result = _result(json.loads(line))
                if int(result.get("compact_revision", 0)):
                    yield None
                elif result.get("canceled"):
                    raise OSError(f"it has ended the watch: {result.get('cancel_reason')}")
                elif events := result.get("events"):
                    values = {
                        self._name(each["kv"]): None
                        if each.get("type") == "DELETE"
                        else _stored(each["kv"])
                        for each in events
                    }
                    yield Changes(int(events[-1]["kv"]["mod_revision"]), values)
        raise OSError("it has closed the connection")

    def _range(self, keys: requests.Range | requests.Watch) -> Json:
        return {"key": self._key(keys.key), "range_end": keys.end and self._key(keys.end)}

    def _key(self, key: str) -> str:
        return b64encode((self._prefix + key).encode()).decode()

    def _name(self, kv: Json) -> str:
        return b64decode(kv["key"]).decode(errors="replace").removeprefix(self._prefix)


def _stored(kv: Json) -> Stored:
    return Stored(b64decode(kv.get("value", "")), int(kv["mod_revision"]), int(kv.get("lease", 0)))


def _result(message: Json) -> Json:
    """Of one message in a stream."""
    if error := message.get("error"):
        raise OSError(error["message"] if isinstance(error, dict) else error)
    return dict(message["result"])


def _lines(response: urllib3.BaseHTTPResponse) -> Iterator[bytes]:
    """Each line as soon as it is whole."""
    rest = b""
    for chunk in response.stream(None):
        *lines, rest = (rest + chunk).split(b"\n")
        yield from filter(None, lines)
    if rest:
        yield rest


def _refusal(status: int, body: bytes, is_new_tls: bool) -> OSError:
    """etcd's own message, or the cure if the message shows how etcd is set up."""
    text = " ".join(body.decode(errors="replace").split())[:200]
    with suppress(ValueError, LookupError, TypeError, AttributeError):
        found = json.loads(body)
        text = str(found.get("message") or found["error"]["message"])
    if status in (404, 415) and _NO_SUCH_LEASE not in text:
        return SetupError(_NO_GATEWAY)
    if "user name is empty" in text or "CommonName of client" in text:
        return SetupError(_NO_USERS)
    if "HTTP request to an HTTPS server" in text:
        return SetupError("it uses TLS: start its address with https://")
    if is_new_tls and status == 503 and "etcdserver:" not in text:
        return SetupError(f"{_GATEWAY_REFUSED} ({text})")
    return OSError(text or f"it answers HTTP {status}")


def _first_contact_error(url: str, error: OSError) -> SetupError:
    """A server that dislikes our TLS, or the lack of it, may just hang up."""
    if isinstance(error, ssl.SSLCertVerificationError):
        cure = (
            "give an address that its certificate names"
            if "mismatch" in error.verify_message
            else "set etcd_ca to the authority that signed it, and check that it is in date"
        )
        return SetupError(f"certificate verify failed ({error.verify_message}): {cure}")
    if "CERTIFICATE" in str(error) or "UNKNOWN_CA" in str(error):
        return SetupError(f"it wants a client certificate that it trusts: {_CLIENT_CERTIFICATE}")
    if url.startswith("http:"):
        return SetupError(f"it hangs up: {_WRONG_PORT}")
    return SetupError(
        "TLS fails: if etcd has no TLS, start its address with http://; if it has "
        "--listen-client-http-urls, give that address; and if it has --client-cert-auth, "
        f"{_CLIENT_CERTIFICATE}"
    )


def _tls_context(settings: Settings) -> ssl.SSLContext:
    """Accept what etcdctl does. Python's default context asks more of an authority from 3.13 on."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # `etcd_ca` may be an intermediate
    names = "etcd_ca"
    try:
        if settings.etcd_ca:
            context.load_verify_locations(settings.etcd_ca)
        elif any(url.startswith("https:") for url in settings.etcd):
            context.load_default_certs()
        names = "etcd_cert and etcd_key"
        if settings.etcd_cert:
            context.load_cert_chain(settings.etcd_cert, settings.etcd_key, password="")
    except OSError as error:
        cause = (
            "expected PEM, with no passphrase"
            if isinstance(error, ssl.SSLError)
            else error.strerror
        )
        raise InputError(f"{names} cannot be loaded: {cause}") from None
    return context
