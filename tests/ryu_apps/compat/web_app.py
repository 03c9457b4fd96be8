"""A Ryu app with each kind of route, and a thread that never ends."""

import time
from pathlib import Path
from typing import ClassVar

import ryu.exception
import webob.exc
from ryu import cfg
from ryu.app import wsgi
from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import set_ev_cls
from ryu.lib import hub
from ryu.topology import api

app_manager.require_app("ryu.app.rest_topology")


class WebApp(app_manager.RyuApp):
    _CONTEXTS: ClassVar = {"wsgi": wsgi.WSGIApplication}

    def __init__(self, *arguments, **contexts):
        super().__init__(*arguments, **contexts)
        web = contexts["wsgi"]
        web.register(Routes, {"app": self})
        web.mapper.connect("old", "/old/{word}", controller=Routes, action="old_style")
        self.threads.append(hub.spawn(time.sleep, 600))

    def close(self):
        Path("closed").touch()

    @set_ev_cls(ofp_event.EventOFPPacketIn)
    def on_packet(self, ev):
        raise ryu.exception.RyuException

    @wsgi.rpc_public
    def count_links(self):
        return len(api.get_link(self))


class Routes(wsgi.ControllerBase):
    @wsgi.route("n", "/add/{number}", methods=["PUT"], requirements={"number": wsgi.DIGIT_PATTERN})
    def add(self, req, number):
        return wsgi.Response(content_type="application/json", body=str(int(number) + req.json))

    @wsgi.route("n", "/refuse")
    def refuse(self, req):
        raise webob.exc.HTTPConflict

    def old_style(self, req, word):
        return f"{word} {cfg.CONF.colour}"

    @wsgi.websocket("n", "/rpc")
    def rpc(self, ws):
        wsgi.WebSocketRPCServer(ws, self.data["app"]).serve_forever()
