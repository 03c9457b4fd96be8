"""`ryu.app.rest_topology` on os-ken: GET /v1.0/topology/{switches,links,hosts}[/DPID]."""

from __future__ import annotations

import json
from typing import Any, ClassVar

from ryu_apps import framework
from ryu_apps.compat.wsgi import ControllerBase, Response, WSGIApplication, route

_api = framework.module("topology.api")
_QUERIES = {"switches": _api.get_switch, "links": _api.get_link, "hosts": _api.get_host}
_PATTERNS = {"kind": "|".join(_QUERIES), "dpid": framework.module("lib.dpid").DPID_PATTERN}


class TopologyAPI(framework.App):
    _CONTEXTS: ClassVar = {"wsgi": WSGIApplication}

    def __init__(self, *arguments: Any, **contexts: Any) -> None:
        super().__init__(*arguments, **contexts)
        contexts["wsgi"].register(TopologyController, {"topology_api_app": self})


class TopologyController(ControllerBase):
    @route("topology", "/v1.0/topology/{kind}", ["GET"], _PATTERNS)
    def of_network(self, request: Any, kind: str) -> Any:
        return self._list(kind, None)

    @route("topology", "/v1.0/topology/{kind}/{dpid}", ["GET"], _PATTERNS)
    def of_switch(self, request: Any, kind: str, dpid: str) -> Any:
        return self._list(kind, int(dpid, 16))

    def _list(self, kind: str, dpid: int | None) -> Any:
        found = _QUERIES[kind](self.data["topology_api_app"], dpid)
        body = json.dumps([each.to_dict() for each in found])
        return Response(body=body, content_type="application/json")
