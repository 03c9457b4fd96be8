"""Performs requests to etcd through its JSON gateway, which needs no gRPC and suits eventlet.

Nothing here has a timeout or tries again: the core cancels a request, and chooses the endpoint.
"""

from __future__ import annotations

import json
import os
import ssl
from base64 import b64decode, b64encode
from collections.abc import Generator
from contextlib import closing, suppress
from typing import Any
from urllib.parse import urlsplit

from diag_core.control import etcd_requests as requests
from diag_core.control.etcd_requests import Changes, Outcome, Stored
from diag_core.control.messages import AskEtcd
from diag_core.control.settings import Settings
from diag_core.errors import InputError

Json = dict[str, Any]
Stream = Generator[Changes | None, None, None]

# Without this, a member that is cut off from the others keeps a watch open, and tells it nothing.
_REQUIRE_LEADER = {"Grpc-Metadata-Hasleader": "true"}
_NO_SUCH_LEASE = "requested lease not found"


class EtcdClient:
    def __init__(self, settings: Settings) -> None:
        try:
            from etcd3gw import Etcd3Client, exceptions
        except ImportError:
            raise InputError(
                "the setting etcd needs the package etcd3gw: pip install 'ringdiag[etcd]', "
                "or in a checkout pip install '.[etcd]'"
            ) from None
        _check_certificates(settings)
        self._refusal = exceptions.Etcd3Exception
        self._prefix = settings.etcd_prefix
        self._clients: dict[str, Any] = {}
        self._stream: tuple[AskEtcd, Stream] | None = None  # and the job that would continue it
        for url in settings.etcd:
            parts = urlsplit(url)
            port = parts.port or (443 if parts.scheme == "https" else 80)
            client = Etcd3Client(
                str(parts.hostname), port, parts.scheme, api_path=f"{parts.path}/v3/"
            )
            client.session.trust_env = False  # no proxy, and no other authorities than those set
            client.session.headers.update(_REQUIRE_LEADER)
            client.session.verify = str(settings.etcd_ca) if settings.etcd_ca else True
            if cert := settings.etcd_cert:
                client.session.cert = str(cert), str(settings.etcd_key or cert)
            self._clients[url] = client

    def ask(self, job: AskEtcd) -> object:
        try:
            return self._ask(job)
        except self._refusal as error:
            raise OSError(_cause(error)) from None
        except (ValueError, LookupError, TypeError, AttributeError):
            raise OSError("it does not answer as etcd 3.4 or later does") from None
        except OSError as error:
            raise OSError(_cause(error)) from None

    def _ask(self, job: AskEtcd) -> object:
        client = self._clients[job.url]

        def post(path: str, body: Json) -> Json:
            return dict(client.post(client.get_url(path), json=body))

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
                except self._refusal as error:
                    if _NO_SUCH_LEASE not in _cause(error):
                        raise
                return None
            case requests.Watch() as watch:
                return self._next_changes(job, watch)
        return None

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
            stream = self._watch(self._clients[job.url], watch)
        if changes := next(stream):
            following = requests.Watch(watch.key, watch.end, changes.revision)
            self._stream = AskEtcd(job.url, following), stream
        else:
            stream.close()
        return changes

    def _watch(self, client: Any, watch: requests.Watch) -> Stream:
        """etcd3gw's own watcher hides a compaction, and the end of the stream."""
        body = {"create_request": {**self._range(watch), "start_revision": watch.after + 1}}
        with closing(client.session.post(client.get_url("watch"), json=body, stream=True)) as reply:
            for line in filter(None, reply.iter_lines(chunk_size=None)):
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


def _cause(error: BaseException) -> str:
    """etcd's own message, or else the innermost of the errors in which libraries wrap the cause."""
    text = getattr(error, "detail_text", None) or str(error)
    with suppress(ValueError, LookupError, TypeError):
        found = json.loads(text)
        return str(found.get("message") or found["error"]["message"])
    while inner := error.__cause__ or error.__context__:
        error = inner
        if isinstance(error, ConnectionError) and error.errno:  # eventlet gives just its symbol
            text = os.strerror(error.errno)
        elif isinstance(error, OSError):
            text = error.strerror or str(error)
    return " ".join(text.split())[:200] or "it has closed the connection"


def _check_certificates(settings: Settings) -> None:
    """At the start, where the error can name the setting."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    names = "etcd_ca"
    try:
        if settings.etcd_ca:
            context.load_verify_locations(settings.etcd_ca)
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
