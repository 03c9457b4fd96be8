"""Keeps ringdiag's frames from the other apps in the process, and their deletes from its rules."""

from __future__ import annotations

import struct
from collections.abc import Callable
from typing import Any

from diag_core.errors import InputError
from diag_core.neighbours import is_our_packet, sparing_ours
from diag_core.rules.model import Cookie
from diag_core.wire import looks_like_probe
from ryu_apps import framework
from ryu_apps.framework import ofp_event, ofproto, parser

_COOKIE = struct.Struct("!QQ")  # what a flow-mod has after its header
_mac = framework.module("lib.addrconv").mac


def keep_apart() -> None:
    """Call it once every app exists."""
    hide_packet_ins(lambda message: is_our_packet(message.cookie, bytes(message.data)))
    _spare_our_rules()


def check_none_needs_packet_ins() -> None:
    """A connection with an id of its own gets no packet-in from other apps' rules."""
    observers = framework.running_app("ofp_event").observers[ofp_event.EventOFPPacketIn]
    if others := sorted(observers.keys() - {framework.DIAGNOSER}):
        raise InputError(
            f"with `private_packet_ins`, the app {others[0]} would get no packet-ins. "
            "Run it in a process of its own, or turn the setting off."
        )


def hide_packet_ins(is_hidden: Callable[[Any], bool]) -> None:
    """These packet-ins will reach the diagnoser alone."""
    source = framework.running_app("ofp_event")
    observers = source.get_observers

    def chosen(event: Any, state: object) -> list[str]:
        if isinstance(event, ofp_event.EventOFPPacketIn) and is_hidden(event.msg):
            return [framework.DIAGNOSER]
        names: list[str] = observers(event, state)
        return names

    source.get_observers = chosen


def _spare_our_rules() -> None:
    """ringdiag packs its own flow-mods, so those that come through `send_msg` are other apps'."""
    datapaths = framework.module("controller.controller").Datapath
    send_msg = datapaths.send_msg

    def send_sparingly(datapath: Any, message: Any, close_socket: bool = False) -> Any:
        if not _could_hit_ours(message):
            return send_msg(datapath, message, close_socket)
        if message.xid is None:
            datapath.set_xid(message)
        message.serialize()
        packed, at = bytes(message.buf), ofproto.OFP_HEADER_SIZE
        head, tail = packed[:at], packed[at + _COOKIE.size :]
        parts = sparing_ours(Cookie(*_COOKIE.unpack_from(packed, at)))
        data = b"".join(head + _COOKIE.pack(*part) + tail for part in parts)
        return datapath.send(data, close_socket)

    datapaths.send_msg = send_sparingly


def _could_hit_ours(message: Any) -> bool:
    if not isinstance(message, parser.OFPFlowMod):
        return False
    if message.command not in (ofproto.OFPFC_DELETE, ofproto.OFPFC_MODIFY):
        return False
    to = message.match.get("eth_dst")  # a pair if it has a mask
    to_a_host = isinstance(to, str) and not looks_like_probe(_mac.text_to_bin(to))
    return message.table_id in (0, ofproto.OFPTT_ALL) and not to_a_host
