"""The ringdiag app: `ryu-manager ryu_apps/diagnoser.py`. Its handlers only pass events on."""

from __future__ import annotations

import os
import sys
from typing import Any, ClassVar

from diag_core.errors import InputError
from ryu_apps import framework, neighbours
from ryu_apps.framework import handler, ofp_event, ofproto
from ryu_apps.log_format import add_timestamps
from ryu_apps.rest.server import RestServer
from ryu_apps.runtime.loop import Runtime
from ryu_apps.settings import read_settings

_REPLIES = [
    ofp_event.EventOFPBarrierReply,
    ofp_event.EventOFPErrorMsg,
    ofp_event.EventOFPRoleReply,
]
# While a real thread parses or compiles, each socket call waits this long for the interpreter.
_SWITCH_INTERVAL = 0.00005


class Diagnoser(framework.App):
    OFP_VERSIONS: ClassVar = [ofproto.OFP_VERSION]

    def __init__(self, *arguments: Any, **contexts: Any) -> None:
        super().__init__(*arguments, **contexts)
        self.started = framework.hub.Event()  # `runtime` exists from then on

    def start(self) -> None:
        sys.setswitchinterval(_SWITCH_INTERVAL)
        add_timestamps()  # the manager may be Ryu's own
        try:
            settings = read_settings(framework.config_section("ringdiag"), os.environ)
            if settings.private_packet_ins:
                neighbours.check_none_needs_packet_ins()
            rest = RestServer(settings, *framework.rest_address())
            self.runtime = Runtime(settings, rest.url)
        except InputError as error:
            print(f"ringdiag: {error}", file=sys.stderr)
            raise SystemExit(2) from None
        self._switches = self.runtime.switches
        framework.divert_replies(self._switches.take_reply)
        framework.fold_auxiliaries(self._switches.datapath_of)
        framework.mute_failed_hellos()
        neighbours.keep_apart()
        super().start()
        self.runtime.start()
        rest.start(self.runtime, framework.take_over_rest())
        self.started.set()

    def stop(self) -> None:
        super().stop()
        self.runtime.stop()

    @framework.on(ofp_event.EventOFPHello, handler.HANDSHAKE_DISPATCHER)
    def _on_hello(self, event: Any) -> None:
        self._switches.on_hello(event.msg)

    @framework.on(ofp_event.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER])
    def _on_state(self, event: Any) -> None:
        if event.state == handler.MAIN_DISPATCHER:
            self._switches.on_connected(event.datapath)
        else:
            self._switches.on_disconnected(event.datapath)

    @framework.on(_REPLIES, handler.MAIN_DISPATCHER)
    def _on_reply(self, event: Any) -> None:
        self._switches.on_reply(event.msg)

    @framework.on(ofp_event.EventOFPPortStateChange, handler.MAIN_DISPATCHER)
    def _on_port(self, event: Any) -> None:
        self._switches.on_port(event.datapath, event.port_no)

    @framework.on(ofp_event.EventOFPPacketIn, handler.MAIN_DISPATCHER)
    def _on_packet_in(self, event: Any) -> None:
        self._switches.on_packet_in(event.msg)
