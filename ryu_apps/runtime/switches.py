"""Turns what the framework's datapaths say into inputs, and finds a command's connection."""

from __future__ import annotations

from collections.abc import Callable
from itertools import count
from typing import Any

from diag_core.control import messages
from ryu_apps.framework import ofproto
from ryu_apps.runtime import openflow
from ryu_apps.runtime.connection import Connection, address_of


class Switches:
    def __init__(self, feed: Callable[[messages.Input], None], is_private: bool) -> None:
        self._feed = feed
        self._is_private = is_private
        self._numbers = count(1)
        self._by_datapath: dict[Any, Connection] = {}
        self._by_number: dict[int, Connection] = {}

    def get(self, number: int) -> Connection | None:
        return self._by_number.get(number)

    def datapath_of(self, dpid: int) -> Any:
        """The newest, since a restarted switch may have left a dead connection behind."""
        return next((each for each in reversed(self._by_datapath) if each.id == dpid), None)

    def on_hello(self, hello: Any) -> None:
        elements = getattr(hello, "elements", None) or ()
        offered = {version for each in elements for version in each.versions}
        if ofproto.OFP_VERSION not in (offered or range(hello.version + 1)):
            names = ", ".join(f"1.{version - 1}" for version in sorted(offered or [hello.version]))
            host = address_of(hello.datapath).rsplit(":", 1)[0]
            reason = f"a switch at {host} speaks OpenFlow {names}, but ringdiag needs OpenFlow 1.3"
            self._feed(messages.Rejected(reason))

    def on_connected(self, datapath: Any) -> None:
        connection = Connection(next(self._numbers), datapath, self._feed, self._is_private)
        self._by_datapath[datapath] = self._by_number[connection.number] = connection
        ports = {number: openflow.read_port(port) for number, port in datapath.ports.items()}
        self._feed(messages.Connected(connection.number, datapath.id, address_of(datapath), ports))

    def on_disconnected(self, datapath: Any) -> None:
        if connection := self._by_datapath.pop(datapath, None):
            del self._by_number[connection.number]
            self._feed(messages.Disconnected(connection.number))
            connection.on_closed()

    def on_port(self, datapath: Any, number: int) -> None:
        if connection := self._by_datapath.get(datapath):
            port = openflow.read_port(found) if (found := datapath.ports.get(number)) else None
            self._feed(messages.PortChanged(connection.number, number, port))

    def on_reply(self, message: Any) -> None:
        if not (connection := self._by_datapath.get(message.datapath)):
            return
        if message.msg_type == ofproto.OFPT_ROLE_REPLY:
            is_slave = message.role == ofproto.OFPCR_ROLE_SLAVE
            self._feed(messages.RoleChanged(connection.number, is_slave))
        elif message.msg_type == ofproto.OFPT_ERROR and openflow.says_slave(message):
            self._feed(messages.RoleChanged(connection.number, True))
        elif message.msg_type == ofproto.OFPT_ERROR and (port := openflow.refused_port(message)):
            reason = openflow.describe_error(message)
            self._feed(messages.PacketOutRefused(connection.number, port, reason))
        connection.on_reply(message)

    def take_reply(self, datapath: Any, xid: int, body: bytes) -> bool:
        connection = self._by_datapath.get(datapath)
        return connection is not None and connection.take_reply(xid, body)

    def on_packet_in(self, message: Any) -> None:
        if connection := self._by_datapath.get(message.datapath):
            in_port, frame = message.match.get("in_port", 0), bytes(message.data)
            self._feed(messages.PacketIn(connection.number, in_port, message.cookie, frame))
