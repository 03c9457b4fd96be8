"""What each route does. `openapi.yaml` describes them."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

import yaml
from webob import Response

from diag_core.errors import InputError
from diag_core.plan import Plan, plan_to_json
from diag_core.search.localize import Query
from diag_core.search.measure import DEFAULT_SAMPLES
from diag_core.topology import Link, Port, link_from_json, parse_dpid
from ryu_apps import peers
from ryu_apps.bulk import PIECE, encode
from ryu_apps.controller import Controller
from ryu_apps.green import off_loop, sleep
from ryu_apps.plans import Busy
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
from ryu_apps.searches import Kind

_HERE = Path(__file__).parent
_MEDIA = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
}
_RULES_TIMEOUT = 30.0
MOST_UPLOADS = 4


def is_ours(path: str) -> bool:
    return path in ("/diag", "/metrics") or path.startswith("/diag/")


def is_public(path: str) -> bool:
    """These hold nothing about the network, and a browser must load them to ask for the token."""
    return path in ("/", "/diag", "/diag/", "/diag/openapi.json") or path.startswith("/diag/map/")


class Routes:
    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._streams = Streams(controller.history, controller.store)
        self._layouts = Layouts()
        self._uploads = 0
        self.signs_peers = bool(controller.settings.secret or controller.settings.token)
        end = "/diag/links/{dpid}/{port}"
        self.table: dict[str, dict[str, Callable[..., Any]]] = {
            "/diag/status": {"GET": lambda _: controller.status()},
            "/diag/verify": {"POST": self._verify},
            "/diag/localize": {"POST": self._localize},
            "/diag/measure": {"POST": self._measure},
            "/diag/search": {"GET": self._last_search},
            "/diag/topology": {
                "GET": lambda _: _large(self._plan().topology.to_json),
                "PUT": partial(self._upload, controller.topologies.put_topology),
                "DELETE": self._forget_topology,
            },
            "/diag/plan": {
                "GET": lambda _: _large(plan_to_json, self._plan()),
                "PUT": partial(self._upload, controller.topologies.put_plan),
            },
            "/diag/layout": {"GET": lambda _: self._layouts.of(self._plan().topology)},
            "/diag/links": {"GET": lambda _: _large(dict, {"links": self._links()})},
            end: {"DELETE": self._remove_link},
            f"{end}/maintenance": dict.fromkeys(("PUT", "DELETE"), self._maintenance),
            "/diag/events": {"GET": self._events},
            "/diag/events/stream": {"GET": self._stream},
            "/diag/rules": dict.fromkeys(("PUT", "DELETE"), self._rules),
            "/diag/peers": {"GET": lambda _: {"peers": controller.peers.ask_all()}},
            peers.PATH: {"POST": self._peer},
            "/metrics": {"GET": self._metrics},
            "/diag/openapi.json": {"GET": lambda _: off_loop(_description)},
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
        query = Query(**options, mtu=self._controller.settings.mtu)
        return self._controller.searches.localize(kind, query).to_json(steps)

    def _measure(self, request: Any) -> object:
        options = read_options(request, ("samples", "links"))
        links = options.get("links")
        if links is not None and not (isinstance(links, list) and links):
            raise InputError("links is a list of one or more links")
        chosen = sorted(set(map(link_from_json, links))) if links else None
        return self._controller.searches.measure(options.get("samples", DEFAULT_SAMPLES), chosen)

    def _last_search(self, request: Any) -> object:
        current = self._controller.plans.current
        last = current.last_search if current else None
        return {"search": last.to_json(steps=True) if last else None}

    def _upload(self, adopt: Callable[[bytes], None], request: Any) -> object:
        """Counted before the body is read, since each may take a great deal of memory."""
        if self._uploads >= MOST_UPLOADS:
            raise Busy(f"{MOST_UPLOADS} changes of topology or plan are already under way")
        self._uploads += 1
        try:
            adopt(read_body(request, LARGE_BODY))
        finally:
            self._uploads -= 1
        return self._replanned()

    def _forget_topology(self, request: Any) -> object:
        self._controller.topologies.forget()
        return self._replanned()

    def _remove_link(self, request: Any, dpid: str, port: str) -> object:
        self._controller.topologies.remove_link(self._link(dpid, port))
        return self._replanned()

    def _replanned(self) -> object:
        self._controller.store.flush()
        status = self._controller.status()
        return {key: status[key] for key in ("plan_id", "plan", "ready", "warnings")}

    def _maintenance(self, request: Any, dpid: str, port: str) -> object:
        link, ledger = self._link(dpid, port), self._controller.ledger
        ledger.set_maintenance(link, request.method == "PUT")
        answer = ledger.describe(link)
        self._controller.store.flush()
        return answer

    def _events(self, request: Any) -> object:
        events = self._streams.saved_events(_parameter(request, "after") or 0)
        limit = _parameter(request, "limit")
        return {"events": events if limit is None else events[max(0, len(events) - limit) :]}

    def _stream(self, request: Any) -> object:
        resumed = whole_number(request.headers.get("Last-Event-ID") or None, "Last-Event-ID")
        return self._streams.open(_parameter(request, "after") if resumed is None else resumed)

    def _rules(self, request: Any) -> object:
        domain, purged = self._controller.domain, request.method == "DELETE"
        with self._controller.plans.turn():
            if purged and not domain.orders.purged:
                self._controller.history.add("rules_removed", "the operator removed our rules")
            domain.order(purged=purged)
            domain.await_obedience(_RULES_TIMEOUT)
        obedient = domain.in_state("purged" if purged else "ready")
        done = {switch.dpid for switch in obedient if switch.obeyed is domain.orders}
        return {"switches": sorted(done), "unconfirmed": sorted({s.dpid for s in domain} - done)}

    def _peer(self, request: Any) -> object:
        signature = request.headers.get(peers.SIGNATURE, "")
        if not (answer := self._controller.peers.answer(read_body(request, SMALL_BODY), signature)):
            raise HttpError(403, "the request is not signed with this controller's secret")
        response = json_response(answer[0])
        response.headers[peers.SIGNATURE] = answer[1]
        return response

    def _metrics(self, request: Any) -> object:
        links = self._links()
        plan, status = self._controller.plans.plan, self._controller.status()
        names = {s.dpid: s.name for s in plan.topology.switches if s.name} if plan else {}
        body = off_loop(metrics.render, status, links, names)
        return Response(body, headerlist=[("Content-Type", metrics.CONTENT_TYPE)])

    def _links(self) -> list[dict[str, Any]]:
        """A piece at a time, and anew if the plan is replaced meanwhile."""
        plans, describe = self._controller.plans, self._controller.ledger.describe
        plan = plans.plan
        found: list[dict[str, Any]] = []
        while plan and (piece := plan.topology.links[len(found) : len(found) + PIECE]):
            found += map(describe, piece)
            if len(piece) == PIECE:
                sleep(0)
            if plans.plan is not plan:
                plan, found = plans.plan, []
        return found

    def _plan(self) -> Plan:
        if not (plan := self._controller.plans.plan):
            raise HttpError(404, self._controller.searches.no_plan_reason())
        return plan

    def _link(self, dpid: str, port: str) -> Link:
        end = Port(parse_dpid(dpid), whole_number(port, "the port") or 0)
        if not (link := self._plan().topology.link_at.get(end)):
            raise HttpError(
                404, f"the topology has no link on port {end.port} of switch {end.dpid}"
            )
        return link


@cache
def _pattern(template: str) -> re.Pattern[str]:
    return re.compile("([^/]+)".join(map(re.escape, re.split(r"\{\w+\}", template))))


def _parameter(request: Any, name: str) -> int | None:
    return whole_number(dict(parse_qsl(request.query_string)).get(name), name)


def _large(make: Callable[..., object], *arguments: object) -> bytes:
    return off_loop(lambda: encode(make(*arguments)))


@cache
def _description() -> bytes:
    return json.dumps(yaml.safe_load((_HERE / "openapi.yaml").read_bytes())).encode()


def _redirect(request: Any) -> object:
    return Response(status=302, location="diag/")


def _asset(request: Any, name: str) -> object:
    path = _HERE / "map" / name
    if not (re.fullmatch(r"[\w.-]{1,80}", name) and path.suffix in _MEDIA and path.is_file()):
        raise HttpError(404, "the map has no such file")
    return Response(path.read_bytes(), content_type=_MEDIA[path.suffix], charset="utf-8")
