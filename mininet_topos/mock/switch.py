"""A mock switch's side of OpenFlow 1.3: as much of it as ringdiag and Ryu's handshake use."""

from __future__ import annotations

import asyncio
import struct
from collections.abc import Callable, Iterable
from time import monotonic
from typing import Any, Literal, NamedTuple, Protocol

from mininet_topos.mock.flows import Flow, FlowTable, read_match

HELLO, ERROR, ECHO, ECHO_REPLY, FEATURES, PACKET_IN, PORT_STATUS = 0, 1, 2, 3, 5, 10, 12
PACKET_OUT, FLOW_MOD, MULTIPART, BARRIER, ROLE = 13, 14, 18, 20, 24
_FLOWS, _AGGREGATE, _PORTS = 1, 2, 13
_ADD, _DELETE = 0, 3
_IS_SLAVE, _TABLE_FULL, _BAD_COMMAND, _NOT_ALLOWED = (1, 10), (5, 1), (5, 6), (5, 4)
_BAD_OUT_PORT, _UNKNOWN = (2, 4), (5, 0)
_HEADER = struct.Struct("!BBHI")
_ITEMS_A_REPLY = 200


class PacketIn(NamedTuple):
    in_port: int
    cookie: int
    frame: bytes


class Step(NamedTuple):
    """A flow-mod or a barrier, as the network's journal has it."""

    switch: MockSwitch
    kind: Literal["add", "delete", "refused", "barrier"]
    cookie: int = 0
    mask: int = 0


class Fabric(Protocol):
    journal: list[Step]

    def carry(self, switch: MockSwitch, actions: bytes, frame: bytes, in_port: int) -> None: ...


class MockSwitch:
    """Set its attributes from any thread, but call its methods through `MockNetwork.run`."""

    def __init__(self, fabric: Fabric, dpid: int, ports: Iterable[int]) -> None:
        self.fabric = fabric
        self.dpid = dpid
        self.ports = dict.fromkeys(ports, True)  # whether each is up
        self.table = FlowTable()
        self.version = 4  # OpenFlow 1.3
        self.slave = False
        self.read_only = False
        self.refused_ports: set[int] = set()  # in packet-outs
        self.accepts: Callable[[Flow], bool] = lambda flow: True
        self.gives_cookies = True
        self.session: Session | None = None
        self.auxiliary: Session | None = None  # it carries the packet-ins, while it is open

    @property
    def connected(self) -> bool:
        return bool(self.session and self.session.is_open)

    def disconnect(self) -> None:
        if self.session:
            self.session.transport.abort()

    def hang(self, hung: bool = True) -> None:
        """Stop reading from the present connection, or go on."""
        assert self.session
        transport = self.session.transport
        (transport.pause_reading if hung else transport.resume_reading)()

    def set_port(self, number: int, up: bool | None) -> None:
        """Add or change a port, or with None remove it."""
        reason = 1 if up is None else 2 if number in self.ports else 0
        self.ports[number] = bool(up)
        self._send(PORT_STATUS, struct.pack("!B7x", reason) + self._port(number))
        if up is None:
            del self.ports[number]

    def packet_in(self, packet: PacketIn) -> None:
        if not self.slave:
            cookie = packet.cookie if self.gives_cookies else 0
            head = struct.pack("!IHBBQ", 0xFFFFFFFF, len(packet.frame), 1, 0, cookie)
            match = struct.pack("!HHII6x", 1, 12, 0x80000004, packet.in_port)
            if self.auxiliary and self.auxiliary.is_open:
                self.auxiliary.send(PACKET_IN, 0, head + match + packet.frame)
            else:
                self._send(PACKET_IN, head + match + packet.frame)

    def answer(
        self, kind: int, body: bytes, auxiliary_id: int = 0
    ) -> tuple[int, int] | list[bytes]:
        """The bodies of the replies to a message, or an error's type and code."""
        if kind == ECHO:
            return [body]
        if kind == FEATURES:
            return [struct.pack("!QIBB2xII", self.dpid, 0, 1, auxiliary_id, 0, 0)]
        if kind == ROLE:
            return [struct.pack("!I4xQ", 3 if self.slave else 1, 0)]
        if kind == MULTIPART:
            return self._multipart(body)
        if kind == BARRIER:
            self.fabric.journal.append(Step(self, "barrier"))
            return [b""]
        if kind == FLOW_MOD:
            return self._flow_mod(body) or []
        if kind == PACKET_OUT:
            if self.slave:
                return _IS_SLAVE
            if int.from_bytes(body[20:24], "big") in self.refused_ports:
                return _BAD_OUT_PORT
            end = 16 + int.from_bytes(body[8:10], "big")
            self.fabric.carry(self, body[16:end], body[end:], int.from_bytes(body[4:8], "big"))
        return []

    def _flow_mod(self, body: bytes) -> tuple[int, int] | None:
        cookie, mask, command, priority = struct.unpack_from("!QQxB4xH", body)
        match, _ = read_match(body[40:])
        error = None
        if self.slave or self.read_only:
            error = _IS_SLAVE if self.slave else _NOT_ALLOWED
        elif command == _DELETE:
            self.table.delete(cookie, mask, match)
        elif command != _ADD:
            error = _BAD_COMMAND
        elif not self.accepts(flow := Flow(cookie, priority, match, body[40:], monotonic())):
            error = _UNKNOWN
        elif not self.table.add(flow):
            error = _TABLE_FULL
        kind: Any = "refused" if error else "add" if command == _ADD else "delete"
        self.fabric.journal.append(Step(self, kind, cookie, mask))
        return error

    def _multipart(self, body: bytes) -> list[bytes]:
        kind, items = int.from_bytes(body[:2], "big"), []
        if kind == _PORTS:
            items = [self._port(number) for number in self.ports]
        elif kind in (_FLOWS, _AGGREGATE):
            cookie, mask = struct.unpack_from("!QQ", body, 24)
            flows = self.table.select(cookie, mask, read_match(body[40:])[0])
            count = struct.pack("!16xI4x", len(flows))
            items = [flow.stats() for flow in flows] if kind == _FLOWS else [count]
        return [
            struct.pack("!HH4x", kind, first + _ITEMS_A_REPLY < len(items))
            + b"".join(items[first : first + _ITEMS_A_REPLY])
            for first in range(0, len(items) or 1, _ITEMS_A_REPLY)
        ]

    def _port(self, number: int) -> bytes:
        return struct.pack("!I12x16s4xI24x", number, b"p%d" % number, not self.ports[number])

    def _send(self, kind: int, body: bytes) -> None:
        if self.session:
            self.session.send(kind, 0, body)


class Session(asyncio.Protocol):
    """One connection. A switch that connects again leaves its old one as it is."""

    def __init__(self, switch: MockSwitch, auxiliary_id: int = 0) -> None:
        self.is_open = True
        self._auxiliary_id = auxiliary_id
        self._switch = switch
        self._buffer = b""
        self._echoed = asyncio.Event()

    def connection_made(self, transport: Any) -> None:
        self.transport: asyncio.Transport = transport
        if not self._auxiliary_id:
            self._switch.session = self
        self.send(HELLO, 0, b"")

    def connection_lost(self, error: Exception | None) -> None:
        self.is_open = False

    def send(self, kind: int, xid: int, body: bytes) -> None:
        if self.is_open and not self.transport.is_closing():
            size = _HEADER.size + len(body)
            self.transport.write(_HEADER.pack(self._switch.version, kind, size, xid) + body)

    async def echo(self) -> None:
        self._echoed.clear()
        self.send(ECHO, 0, b"")
        await self._echoed.wait()

    def data_received(self, data: bytes) -> None:
        data, at = self._buffer + data, 0
        while len(data) - at >= _HEADER.size:
            _, kind, size, xid = _HEADER.unpack_from(data, at)
            if len(data) - at < size:
                break
            message, at = data[at : at + size], at + size
            if kind == ECHO_REPLY:
                self._echoed.set()
                continue
            answer = self._switch.answer(kind, message[8:], self._auxiliary_id)
            if kind == FEATURES and self._auxiliary_id:
                self._switch.auxiliary = self
            if isinstance(answer, tuple):
                self.send(ERROR, xid, struct.pack("!HH", *answer) + message[:64])
            else:
                for body in answer:
                    self.send(kind + 1, xid, body)
        self._buffer = data[at:]
