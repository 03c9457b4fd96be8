"""The ringdiag app: `ryu-manager ryu_apps/diagnoser.py`. It starts ringdiag's own thread."""

from __future__ import annotations

import os
import sys
from typing import Any, ClassVar

from diag_core.errors import InputError
from ryu_apps import framework, neighbours
from ryu_apps.framework import handler, ofp_event, ofproto
from ryu_apps.log_format import add_timestamps
from ryu_apps.rest.server import RestServer
from ryu_apps.runtime.datapath import leave_echoes_to_us, take_over_sockets
from ryu_apps.runtime.loop import Runtime
from ryu_apps.runtime.threads import OURS, start_our_thread
from ryu_apps.settings import read_settings


class Diagnoser(framework.App):
    OFP_VERSIONS: ClassVar = [ofproto.OFP_VERSION]

    def __init__(self, *arguments: Any, **contexts: Any) -> None:
        super().__init__(*arguments, **contexts)
        self.started = framework.hub.Event()  # `runtime` exists from then on
        take_over_sockets(lambda datapath: self.runtime.switches.on_connection(datapath))

    def start(self) -> None:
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
        leave_echoes_to_us()
        framework.mute_failed_hellos()
        neighbours.keep_apart()
        super().start()
        others = framework.take_over_rest()
        start_our_thread()
        self.runtime.start()
        rest.start(self.runtime, others)
        self.started.set()

    def stop(self) -> None:
        super().stop()
        self.runtime.stop()

    @framework.on(ofp_event.EventOFPHello, handler.HANDSHAKE_DISPATCHER)
    def _on_hello(self, event: Any) -> None:
        OURS.post(self.runtime.switches.on_hello, event.msg)
