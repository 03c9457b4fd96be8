"""The ringdiag app: `ryu-manager ryu_apps/diagnoser.py`.

Its handlers only pass events on. Whatever waits does so in a thread of its own.
"""

from __future__ import annotations

import os
import sys
from typing import Any, ClassVar

from diag_core.errors import InputError
from diag_core.topology import Port
from ryu_apps import framework
from ryu_apps.controller import Controller
from ryu_apps.framework import handler, ofp_event, ofproto
from ryu_apps.rest.server import RestServer
from ryu_apps.settings import read_settings
from ryu_apps.switches.connection import address_of

_REPLIES = [
    ofp_event.EventOFPBarrierReply,
    ofp_event.EventOFPErrorMsg,
    ofp_event.EventOFPRoleReply,
]
# While a real thread parses or compiles, each socket call waits this long for the interpreter.
_SWITCH_INTERVAL = 0.0005


class Diagnoser(framework.App):
    OFP_VERSIONS: ClassVar = [ofproto.OFP_VERSION]

    def start(self) -> None:
        sys.setswitchinterval(_SWITCH_INTERVAL)
        try:
            settings = read_settings(framework.config_section("ringdiag"), os.environ)
            rest = RestServer(settings, *framework.rest_address())
            self._controller = Controller(settings)
        except InputError as error:
            print(f"ringdiag: {error}", file=sys.stderr)
            raise SystemExit(2) from None
        self._domain = self._controller.domain
        framework.divert_replies(self._take_reply)
        framework.mute_failed_hellos()
        super().start()
        self._controller.start()
        rest.start(self._controller, framework.take_over_rest())

    def stop(self) -> None:
        super().stop()
        self._controller.store.flush()

    def _take_reply(self, datapath: Any, xid: int, body: bytes) -> bool:
        switch = self._domain.of(datapath)
        return switch is not None and switch.connection.take_reply(xid, body)

    @framework.on(ofp_event.EventOFPHello, handler.HANDSHAKE_DISPATCHER)
    def _on_hello(self, event: Any) -> None:
        hello = event.msg
        elements = getattr(hello, "elements", None) or ()
        offered = {version for each in elements for version in each.versions}
        if ofproto.OFP_VERSION not in (offered or range(hello.version + 1)):
            names = ", ".join(f"1.{version - 1}" for version in sorted(offered or [hello.version]))
            host = address_of(hello.datapath).rsplit(":", 1)[0]
            self._domain.reject(
                f"a switch at {host} speaks OpenFlow {names}, but ringdiag needs OpenFlow 1.3"
            )

    @framework.on(ofp_event.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER])
    def _on_state(self, event: Any) -> None:
        if event.state == handler.MAIN_DISPATCHER:
            self._domain.connect(event.datapath)
        else:
            self._domain.disconnect(event.datapath)

    @framework.on(_REPLIES, handler.MAIN_DISPATCHER)
    def _on_reply(self, event: Any) -> None:
        if switch := self._domain.of(event.msg.datapath):
            switch.on_message(event.msg)

    @framework.on(ofp_event.EventOFPPortStateChange, handler.MAIN_DISPATCHER)
    def _on_port(self, event: Any) -> None:
        if switch := self._domain.of(event.datapath):
            self._domain.port_changed(switch, event.port_no)

    @framework.on(ofp_event.EventOFPPacketIn, handler.MAIN_DISPATCHER)
    def _on_packet_in(self, event: Any) -> None:
        message = event.msg
        at, frame = Port(message.datapath.id, message.match.get("in_port", 0)), bytes(message.data)
        self._controller.prober.on_packet_in(at, message.cookie, frame)
        self._controller.discovery.on_packet_in(at, frame)
