"""A routing app that ignores link events, and times LLDP as a widely copied recipe does.

The recipe edits Ryu's `switches.py`. Wrapping the handler does the same.
"""

import functools
import json
import time
from collections import defaultdict
from typing import ClassVar

from ryu.app import wsgi
from ryu.controller.handler import set_ev_cls
from ryu.topology import event, switches

from benchmarks.live import flushing_app

delays = defaultdict(list)  # by the port that sent the frame
on_lldp = switches.Switches.lldp_packet_in_handler


@functools.wraps(on_lldp)
def time_lldp(self, ev):
    try:
        sender = switches.LLDPPacket.lldp_parse(ev.msg.data)
    except switches.LLDPPacket.LLDPUnknownFormat:
        return
    for port, data in self.ports.items():
        if (port.dpid, port.port_no) == sender and data.timestamp:
            delays[sender].append(time.time() - data.timestamp)
    on_lldp(self, ev)


switches.Switches.lldp_packet_in_handler = time_lldp


class Lazy(flushing_app.FlushingRouter):
    _CONTEXTS: ClassVar = {"wsgi": wsgi.WSGIApplication}

    def __init__(self, *arguments, **contexts):
        super().__init__(*arguments, **contexts)
        contexts["wsgi"].register(Routes)

    @set_ev_cls(event.EventSwitchEnter)
    def flush(self, ev):
        super().flush(ev)


class Routes(wsgi.ControllerBase):
    @wsgi.route("lazy", "/delays")
    def list_delays(self, req):
        found = list(delays.values())
        return wsgi.Response(content_type="application/json", body=json.dumps(found))
