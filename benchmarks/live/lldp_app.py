"""A Ryu app that prints the link events of `--observe-links`, each with its monotonic time."""

from __future__ import annotations

import time
from typing import Any, ClassVar

from ryu_apps import framework

_events = framework.module("topology.event")


class LinkPrinter(framework.App):
    OFP_VERSIONS: ClassVar = [framework.ofproto.OFP_VERSION]

    def start(self) -> None:
        super().start()
        print(f"framework: {framework.NAME}")

    @framework.on([_events.EventLinkAdd, _events.EventLinkDelete], None)
    def _on_link(self, event: Any) -> None:
        state = "up" if isinstance(event, _events.EventLinkAdd) else "down"
        src, dst = event.link.src, event.link.dst
        print(f"arc {src.dpid}:{src.port_no} to {dst.dpid} {state} at {time.monotonic()}")
