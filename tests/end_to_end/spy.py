"""A Ryu app that tells, at GET /spy, what it has been given."""

import json
from typing import ClassVar

from ryu.app.wsgi import ControllerBase, Response, WSGIApplication, route
from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls
from ryu.topology import event


class Spy(app_manager.RyuApp):
    _CONTEXTS: ClassVar = {"wsgi": WSGIApplication}

    def __init__(self, *arguments, **contexts):
        super().__init__(*arguments, **contexts)
        self.seen = {"senders": {}, "links": [], "hosts": [], "flag": self.CONF.observe_links}
        contexts["wsgi"].register(SpyController, self.seen)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def on_packet(self, ev):
        frame = bytes(ev.msg.data)
        self.seen["senders"][frame[6:12].hex(":")] = frame[12:14].hex()

    @set_ev_cls([event.EventLinkAdd, event.EventLinkDelete])
    def on_link(self, ev):
        self.seen["links"].append([isinstance(ev, event.EventLinkAdd), ev.link.to_dict()])

    @set_ev_cls([event.EventHostAdd, event.EventHostMove])
    def on_host(self, ev):
        self.seen["hosts"].append(ev.host.mac if hasattr(ev, "host") else f"{ev.dst.mac} moved")


class SpyController(ControllerBase):
    @route("spy", "/spy", methods=["GET"])
    def tell(self, req):
        return Response(content_type="application/json", body=json.dumps(self.data))
