"""What each route does. `openapi.yaml` describes them."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Coroutine
from functools import cache, partial
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

from webob import Response

from diag_core.control.context import Busy
from diag_core.control.coordination import peers
from diag_core.control.event_filter import EventFilter, parse_event_filter, parse_time
from diag_core.control.probing.searches import Kind
from diag_core.errors import InputError
from diag_core.formats import link_from_json
from diag_core.plan import plan_to_json
from diag_core.report_csv import report_csv
from diag_core.search.localize import Query
from diag_core.search.measure import DEFAULT_SAMPLES
from diag_core.topology import Port, parse_dpid
from ryu_apps.api_description import check_event_types, description_json
from ryu_apps.rest import metrics
from ryu_apps.rest.http import (
    LARGE_BODY,
    SMALL_BODY,
    HttpError,
    json_response,
    read_body,
    read_options,
    whole_number,
)
from ryu_apps.rest.layouts import Layouts
from ryu_apps.rest.stream import Streams
from ryu_apps.runtime.large_documents import encode
from ryu_apps.runtime.loop import Runtime
from ryu_apps.runtime.threads import off_loop

_HERE = Path(__file__).parent
_MEDIA = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
}
MAX_UPLOADS = 4


def is_ours(path: str) -> bool:
    return path in ("/diag", "/metrics") or path.startswith("/diag/")


def is_public(path: str) -> bool:
    """These hold nothing about the network, and a browser must load them to ask for the token."""
    return path in ("/", "/diag", "/diag/", "/diag/openapi.json") or path.startswith("/diag/map/")


class Routes:
    def __init__(self, runtime: Runtime) -> None:
        api = self._api = runtime.api
        call = self._call = runtime.call
        self._mtu = runtime.settings.mtu
        self._streams = Streams(runtime)
        self._layouts = Layouts()
        self._uploads = 0
        self.signs_peers = bool(runtime.settings.secret or runtime.settings.token)
        end, switch = "/diag/links/{dpid}/{port}", "/diag/switches/{dpid}"
        self.table: dict[str, dict[str, Callable[..., Any]]] = {
            "/diag/status": {"GET": lambda _: api.status()},
            "/diag/verify": {"POST": self._verify},
            "/diag/localize": {"POST": self._localize},
            "/diag/measure": {"POST": self._measure},
            "/diag/measure/{id}": {"DELETE": lambda _, name: call(api.cancel_measurement(name))},
            "/diag/trace": {"POST": self._trace},
            "/diag/check": {"POST": self._check},
            "/diag/hosts": {
                "GET": lambda _: _large(dict, {"hosts": call(api.tracer.list_hosts())})
            },
            f"{end}/impact": {"GET": lambda _, *end: _large(dict, call(api.impact(_port(*end))))},
            "/diag/search": {"GET": lambda _: {"search": api.last_search()}},
            "/diag/topology": {
                "GET": lambda _: _large(api.topology().to_json),
                "PUT": partial(self._upload, api.put_topology),
                "DELETE": lambda _: call(api.forget_topology()),
            },
            "/diag/plan": {
                "GET": lambda _: _large(plan_to_json, api.plan()),
                "PUT": partial(self._upload, api.put_plan),
            },
            "/diag/layout": {"GET": lambda _: self._layouts.of(api.plan().topology)},
            "/diag/links": {"GET": lambda _: _large(dict, {"links": call(api.links())})},
            end: {
                "GET": lambda _, *end: call(api.history(_port(*end))),
                "DELETE": lambda _, *end: call(api.remove_link(_port(*end))),
            },
            f"{end}/maintenance": dict.fromkeys(("PUT", "DELETE"), self._maintenance),
            f"{switch}/maintenance": dict.fromkeys(("PUT", "DELETE"), self._maintenance),
            f"{switch}/name": dict.fromkeys(("PUT", "DELETE"), self._name),
            "/diag/report": {"GET": self._report},
            "/diag/events": {"GET": self._events},
            "/diag/events/stream": {"GET": self._stream},
            "/diag/rules": dict.fromkeys(("PUT", "DELETE"), self._rules),
            "/diag/peers": {"GET": lambda _: {"peers": call(api.peers())}},
            peers.PATH: {"POST": self._peer},
            "/metrics": {"GET": self._metrics},
            "/diag/metrics": {"GET": self._metrics},
            "/diag/openapi.json": {"GET": lambda _: off_loop(description_json)},
            "/diag/": {"GET": lambda request: _asset(request, "index.html")},
            "/diag/map/{file}": {"GET": _asset},
            "/diag": {"GET": _redirect},
            "/": {"GET": _redirect},
        }

    def answer(self, request: Any, path: str) -> Any:
        for template, methods in self.table.items():
            if found := _pattern(template).fullmatch(path):
                method = "GET" if request.method == "HEAD" else request.method
                if not (serve := methods.get(method)):
                    allowed = ", ".join(methods)
                    raise HttpError(405, f"this route takes {allowed}", {"Allow": allowed})
                answer = serve(request, *found.groups())
                return answer if isinstance(answer, Response) else json_response(answer)
        raise HttpError(404, "there is no such route; /diag/openapi.json lists them")

    def _verify(self, request: Any) -> object:
        options = read_options(request, ("both_ways", "steps"))
        return self._search("verify", first_only=True, **options)

    def _localize(self, request: Any) -> object:
        options = read_options(request, ("strategy", "m", "first_only", "both_ways", "steps"))
        return self._search("localize", **options)

    def _search(self, kind: Kind, steps: object = False, **options: Any) -> object:
        if not isinstance(steps, bool):
            raise InputError(f"steps is true or false, not {steps!r}")
        return self._call(self._api.localize(kind, Query(**options, mtu=self._mtu), steps))

    def _measure(self, request: Any) -> object:
        options = read_options(request, ("samples", "links", "id"))
        links = options.get("links")
        if links is not None and not (isinstance(links, list) and links):
            raise InputError("links is a list of one or more links")
        chosen = sorted(set(map(link_from_json, links))) if links else None
        samples = options.get("samples", DEFAULT_SAMPLES)
        return self._call(self._api.measure(samples, chosen, options.get("id")))

    def _report(self, request: Any) -> object:
        given = _query(request, ("since", "until", "format"))
        if (form := given.pop("format", "json")) not in ("json", "csv"):
            raise InputError(f"format is json or csv, not {form[:80]!r}")
        period = {name: parse_time(text, name) for name, text in given.items()}
        report = self._call(self._api.report(**period))
        if form == "json":
            return _large(dict, report)
        text = off_loop(lambda: "".join(f"{line}\r\n" for line in report_csv(report["links"])))
        return Response(text.encode(), content_type="text/csv", charset="utf-8")

    def _trace(self, request: Any) -> object:
        names = ("from", "to", "packet", "size")
        return self._call(self._api.tracer.trace(*map(read_options(request, names).get, names)))

    def _check(self, request: Any) -> object:
        return _large(dict, self._call(self._api.tracer.check()))

    def _upload(self, put: Callable[[bytes], Coroutine[Any, Any, object]], request: Any) -> object:
        """Counted before the body is read, since each may take a great deal of memory."""
        if self._uploads >= MAX_UPLOADS:
            raise Busy(f"{MAX_UPLOADS} changes of topology or plan are already under way")
        self._uploads += 1
        try:
            return self._call(put(read_body(request, LARGE_BODY)))
        finally:
            self._uploads -= 1

    def _maintenance(self, request: Any, dpid: str, port: str | None = None) -> object:
        target = parse_dpid(dpid) if port is None else _port(dpid, port)
        on = request.method == "PUT"
        options = (
            read_options(request, ("seconds", "note", "at")) if on else _query(request, ["at"])
        )
        return self._call(self._api.set_maintenance(target, on, **options))

    def _name(self, request: Any, dpid: str) -> object:
        name = None
        if (
            request.method == "PUT"
            and (name := read_options(request, ["name"]).get("name")) is None
        ):
            raise InputError('the body must give the name, as in {"name": "core-1"}')
        return self._call(self._api.set_name(parse_dpid(dpid), name))

    def _events(self, request: Any) -> object:
        wanted, after = _event_filter(request), _parameter(request, "after") or 0
        events = list(filter(wanted.matches, self._call(self._api.events(after))))
        limit = _parameter(request, "limit")
        return {"events": events if limit is None else events[max(0, len(events) - limit) :]}

    def _stream(self, request: Any) -> object:
        resumed = whole_number(request.headers.get("Last-Event-ID") or None, "Last-Event-ID")
        after = _parameter(request, "after") if resumed is None else resumed
        return self._streams.open(after, _event_filter(request))

    def _rules(self, request: Any) -> object:
        return self._call(self._api.set_purged(request.method == "DELETE"))

    def _peer(self, request: Any) -> object:
        signature = request.headers.get(peers.SIGNATURE, "")
        if not (answer := self._api.answer_peer(read_body(request, SMALL_BODY), signature)):
            raise HttpError(403, "the request is not signed with this controller's secret")
        response = json_response(answer[0])
        response.headers[peers.SIGNATURE] = answer[1]
        return response

    def _metrics(self, request: Any) -> object:
        summary = self._api.link_summary(metrics.MAX_LISTED)
        body = off_loop(metrics.render, self._api.status(), summary)
        return Response(body, headerlist=[("Content-Type", metrics.CONTENT_TYPE)])


def _port(dpid: str, port: str) -> Port:
    return Port(parse_dpid(dpid), whole_number(port, "the port") or 0)


@cache
def _pattern(template: str) -> re.Pattern[str]:
    return re.compile("([^/]+)".join(map(re.escape, re.split(r"\{\w+\}", template))))


def _parameter(request: Any, name: str) -> int | None:
    return whole_number(dict(parse_qsl(request.query_string)).get(name), name)


def _query(request: Any, allowed: Collection[str]) -> dict[str, str]:
    """A misspelt parameter is refused, since the answer would be to another question."""
    given = dict(parse_qsl(request.query_string))
    if unknown := sorted(given.keys() - set(allowed)):
        raise InputError(f"{unknown[0][:80]!r} is not a parameter; they are {', '.join(allowed)}")
    return given


def _event_filter(request: Any) -> EventFilter:
    wanted = parse_event_filter(request.query_string)
    if wanted.types:
        off_loop(check_event_types, wanted.types)
    return wanted


def _large(make: Callable[..., object], *arguments: object) -> bytes:
    return off_loop(lambda: encode(make(*arguments)))


def _redirect(request: Any) -> object:
    return Response(status=302, location="diag/")


def _asset(request: Any, name: str) -> object:
    path = _HERE / "map" / name
    if not (re.fullmatch(r"[\w.-]{1,80}", name) and path.suffix in _MEDIA and path.is_file()):
        raise HttpError(404, "the map has no such file")
    return Response(path.read_bytes(), content_type=_MEDIA[path.suffix], charset="utf-8")
