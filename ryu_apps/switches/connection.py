"""One switch's connection: sending that never blocks, and questions that wait for their answers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from eventlet.queue import LightQueue

from ryu_apps.framework import ofproto
from ryu_apps.green import Flag, spawn, wait_awake
from ryu_apps.switches.openflow import BARRIER, Message


class NoAnswer(Exception):
    """The switch has gone, or did not answer in time."""


@dataclass
class Answer:
    errors: list[Any] = field(default_factory=list)
    parts: list[bytes] = field(default_factory=list)  # the bodies of multipart replies
    done: Any = field(default_factory=Flag)


class Connection:
    def __init__(self, datapath: Any) -> None:
        self.datapath = datapath
        self.is_open = True
        self._outbox = LightQueue()
        self._calls: dict[int, Answer] = {}
        spawn(self._write)

    @property
    def address(self) -> str:
        return address_of(self.datapath)

    def send(self, message: Message) -> None:
        if self.is_open:
            self._outbox.put(message.pack(0))

    def ask(self, messages: Sequence[Message], timeout: float) -> Answer:
        """Send messages and then a barrier, and return what precedes the barrier's reply.

        It waits, so no event handler may call it.
        """
        datapath, call = self.datapath, Answer()
        xid = datapath.xid = datapath.xid % ofproto.MAX_XID + 1  # other apps draw on it too
        self._calls[xid] = call
        try:
            if self.is_open:
                self._outbox.put(b"".join(each.pack(xid) for each in (*messages, BARRIER)))
                if wait_awake(call.done, timeout) and self.is_open:
                    return call
            raise NoAnswer
        finally:
            del self._calls[xid]

    def on_reply(self, message: Any) -> None:
        if call := self._calls.get(message.xid):
            if message.msg_type == ofproto.OFPT_BARRIER_REPLY:
                call.done.set()
            elif message.msg_type == ofproto.OFPT_ERROR:
                call.errors.append(message)

    def take_reply(self, xid: int, body: bytes) -> bool:
        """Keep a multipart reply if we asked for it. It is no business of other apps."""
        if call := self._calls.get(xid):
            call.parts.append(body)
        return call is not None

    def on_closed(self) -> None:
        self.is_open = False
        self._outbox.put(b"")
        for call in self._calls.values():
            call.done.set()

    def _write(self) -> None:
        """Ryu's send blocks once 16 buffers wait, so it gets a thread and few, large buffers."""
        while self.is_open:
            chunks = [self._outbox.get()]
            chunks += [self._outbox.get() for _ in range(self._outbox.qsize())]
            if self.is_open:
                self.datapath.send(b"".join(chunks))


def address_of(datapath: Any) -> str:
    address = datapath.address
    return f"{address[0]}:{address[1]}" if isinstance(address, tuple) else "a local socket"
