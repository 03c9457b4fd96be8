"""A Ryu app that asks each switch for the role named in the bed's file `role`."""

import os
import time
from pathlib import Path

from ryu_apps.framework import App, handler, hub, ofp_event, ofproto, on


class Roles(App):
    def start(self):
        self._asked = {}
        super().start()
        hub.spawn(self._follow, Path(os.environ["RINGDIAG_STATE_DIR"]).with_name("role"))

    @on(ofp_event.EventOFPStateChange, handler.MAIN_DISPATCHER)
    def _connected(self, event):
        self._asked[event.datapath] = ""

    def _follow(self, wish):
        for _ in range(6000):
            hub.sleep(0.02)
            name = wish.read_text() if wish.exists() else ""
            for datapath, asked in list(self._asked.items()):
                if name and name != asked:
                    self._asked[datapath] = name
                    role = getattr(ofproto, f"OFPCR_ROLE_{name}")
                    request = datapath.ofproto_parser.OFPRoleRequest(datapath, role, time.time_ns())
                    datapath.send_msg(request)
