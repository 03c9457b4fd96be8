"""Other apps' routes on our port."""

import pytest

from mininet_topos.mock import LocalController
from mininet_topos.testbed import RestError
from tests.ryu_apps.rig import FRAMEWORKS

APP = """
from ryu.app import wsgi
from ryu.base import app_manager

class App(app_manager.RyuApp):
    _CONTEXTS = {"wsgi": wsgi.WSGIApplication}

    def __init__(self, *arguments, **contexts):
        super().__init__(*arguments, **contexts)
        contexts["wsgi"].register(Routes)

class Routes(wsgi.ControllerBase):
    @wsgi.route("app", "/metrics", methods=["GET"])
    def metrics(self, request):
        return wsgi.Response(body="theirs 1")

    @wsgi.route("app", "/broken")
    def broken(self, request):
        raise KeyError("a private detail")
"""


@pytest.mark.parametrize("manager", FRAMEWORKS)
def test_their_metrics_are_served_and_their_tracebacks_logged(tmp_path, manager):
    (tmp_path / "app.py").write_text(APP)
    with LocalController(tmp_path, manager, ["ryu_apps.diagnoser", "app.py"]) as controller:
        assert controller.get("/metrics") == "theirs 1"
        assert "ringdiag_ready" in controller.get("/diag/metrics")
        with pytest.raises(RestError, match="HTTP 500") as caught:
            controller.get("/broken")
        assert caught.value.body == {"error": "an app failed; see the controller's log"}
        assert 'another app failed to answer "GET /broken"' in controller.log
        assert "in broken\n" in controller.log
        assert "KeyError: 'a private detail'" in controller.log
