"""Keeps ringdiag's frames and rules from the other apps in the process."""

from __future__ import annotations

import struct
from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

from diag_core.errors import InputError
from diag_core.neighbours import sparing_ours
from diag_core.rules.model import ALL_OURS, Cookie
from diag_core.wire import looks_like_probe
from ryu_apps import framework
from ryu_apps.framework import ofp_event, ofproto, parser

_COOKIE = struct.Struct("!QQ")  # what a flow-mod has after its header
_COOKIE_IN_QUERY = 32  # the offset in bytes, in a request for flows or for their total
_UNSUPPORTED = 2**64 - 1  # a counter that the switch does not keep
_mac = framework.module("lib.addrconv").mac


def keep_apart() -> None:
    """Call it once every app exists."""
    _spare_our_rules()


def check_none_needs_packet_ins() -> None:
    """A connection with an id of its own gets no packet-in from other apps' rules."""
    observers = framework.running_app("ofp_event").observers.get(ofp_event.EventOFPPacketIn)
    if others := sorted(observers or ()):
        raise InputError(
            f"with `private_packet_ins`, the app {others[0]} would get no packet-ins. "
            "Run it in a process of its own, or turn the setting off."
        )


def hide_packet_ins(is_hidden: Callable[[Any], bool]) -> None:
    """These packet-ins will reach no app."""
    source = framework.running_app("ofp_event")
    observers = source.get_observers

    def chosen(event: Any, state: object) -> list[str]:
        if isinstance(event, ofp_event.EventOFPPacketIn) and is_hidden(event.msg):
            return []
        names: list[str] = observers(event, state)
        return names

    source.get_observers = chosen


def _spare_our_rules() -> None:
    """ringdiag packs its own messages, so those that come through `send_msg` are other apps'."""
    datapaths = framework.module("controller.controller").Datapath
    messages = framework.module("ofproto.ofproto_parser")
    send_msg, parse = datapaths.send_msg, messages.msg
    listings = _Listings()

    def send_sparingly(datapath: Any, message: Any, close_socket: bool = False) -> Any:
        is_query = isinstance(message, parser.OFPFlowStatsRequestBase)
        if not (is_query or _could_hit_ours(message)):
            return send_msg(datapath, message, close_socket)
        if message.xid is None:
            datapath.set_xid(message)
        message.serialize()
        packed, at = bytes(message.buf), _COOKIE_IN_QUERY if is_query else ofproto.OFP_HEADER_SIZE
        head, tail = packed[:at], packed[at + _COOKIE.size :]
        selector = Cookie(*_COOKIE.unpack_from(packed, at))
        parts = (
            listings.on_query(datapath, message, selector) if is_query else sparing_ours(selector)
        )
        data = b"".join(head + _COOKIE.pack(*part) + tail for part in parts)
        return datapath.send(data, close_socket)

    datapaths.send_msg = send_sparingly
    messages.msg = lambda datapath, *rest: listings.on_message(datapath, parse(datapath, *rest))


class _Listings:
    """Takes our rules out of flow listings and their totals, unless the query names our cookie."""

    def __init__(self) -> None:
        # By datapath, then by transaction id.
        self._unfiltered: WeakKeyDictionary[Any, set[int]] = WeakKeyDictionary()
        self._totals: WeakKeyDictionary[Any, dict[int, tuple[int, list[Any]]]] = WeakKeyDictionary()

    def on_query(self, datapath: Any, query: Any, selector: Cookie) -> list[Cookie]:
        """The selectors to send. A total cannot be filtered, so it is asked for in parts."""
        parts = sparing_ours(selector)
        if isinstance(query, parser.OFPAggregateStatsRequest):
            self._totals.setdefault(datapath, {})[query.xid] = len(parts), []
            return parts
        if parts == [selector]:
            self._unfiltered.setdefault(datapath, set()).add(query.xid)
        return [selector]

    def on_message(self, datapath: Any, message: Any) -> Any:
        """The message as the apps get it, or None while parts of a total are awaited."""
        if isinstance(message, parser.OFPFlowStatsReply):
            unfiltered = self._unfiltered.get(datapath, set())
            if message.xid not in unfiltered:
                message.body = [flow for flow in message.body if not ALL_OURS.selects(flow.cookie)]
            elif not message.flags & ofproto.OFPMPF_REPLY_MORE:
                unfiltered.remove(message.xid)
        elif isinstance(message, parser.OFPAggregateStatsReply):
            totals = self._totals.get(datapath, {})
            expected, parts = totals.get(message.xid, (1, []))
            parts.append(message.body)
            if len(parts) < expected:
                return None
            totals.pop(message.xid, None)
            sums = (min(sum(column), _UNSUPPORTED) for column in zip(*parts, strict=True))
            message.body = parser.OFPAggregateStats(*sums)
        elif isinstance(message, parser.OFPErrorMsg):
            self._unfiltered.get(datapath, set()).discard(message.xid)
            self._totals.get(datapath, {}).pop(message.xid, None)
        return message


def _could_hit_ours(message: Any) -> bool:
    if not isinstance(message, parser.OFPFlowMod):
        return False
    if message.command not in (ofproto.OFPFC_DELETE, ofproto.OFPFC_MODIFY):
        return False
    to = message.match.get("eth_dst")  # a pair if it has a mask
    to_a_host = isinstance(to, str) and not looks_like_probe(_mac.text_to_bin(to))
    return message.table_id in (0, ofproto.OFPTT_ALL) and not to_a_host
