"""The routes of the other apps in the process, which share our port."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable
from typing import Any

from ryu_apps.rest.http import HttpError, error_response
from ryu_apps.runtime.threads import LOG


class OtherApps:
    """A WSGI application, around the `WSGIApplication` in which those apps register routes."""

    def __init__(self, application: Any) -> None:
        self._application = application

    def claims(self, environ: dict[str, Any]) -> bool:
        """Whether an app has a /metrics of its own. Ours is then only at /diag/metrics.

        A route that takes every path, as for static files, does not count.
        """
        routes = self._application.mapper.matchlist
        return environ["PATH_INFO"] == "/metrics" and any(
            route.routepath.lstrip("/") == "metrics" for route in routes
        )

    def __call__(self, environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        """Log the traceback of a handler that fails. The client is told only that it did."""
        try:
            body: Iterable[bytes] = self._application(environ, start_response)
        except Exception:
            request = f"{environ['REQUEST_METHOD']} {environ['PATH_INFO']}"
            LOG.exception("ringdiag: another app failed to answer %s", json.dumps(request))
            failure = sys.exc_info()  # with this, WSGI lets us replace a status already given
            answer = error_response(HttpError(500, "an app failed; see the controller's log"))
            body = answer(environ, lambda *head: start_response(*head, failure))
        return body
