"""One switch's connection: sending that never blocks, and gathering the replies to a question."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from eventlet.queue import LightQueue

from diag_core.control.messages import Command, Done
from ryu_apps.framework import ofproto
from ryu_apps.runtime import openflow, private
from ryu_apps.runtime.threads import spawn


@dataclass
class _Question:
    job_id: int
    errors: list[str] = field(default_factory=list)
    parts: list[bytes] = field(default_factory=list)  # the bodies of multipart replies


class Connection:
    def __init__(
        self, number: int, datapath: Any, finish: Callable[[Done], None], is_private: bool
    ) -> None:
        self.number = number
        self._datapath = datapath
        self._finish = finish
        self._is_open = True
        self._outbox = LightQueue()
        self._questions: dict[int, _Question] = {}  # by transaction id
        self._is_private = is_private
        if is_private:
            self._outbox.put(openflow.TAKE_OUR_ID.pack(0))
        spawn(self._write)

    def send(self, command: Command) -> None:
        self._outbox.put(openflow.encode(command).pack(0))

    def ask(self, job_id: int, commands: Sequence[Command]) -> None:
        datapath = self._datapath
        xid = datapath.xid = datapath.xid % ofproto.MAX_XID + 1  # other apps draw on it too
        self._questions[xid] = _Question(job_id)
        if self._is_private:
            commands = [private.for_switch(command) for command in commands]
        messages = (*map(openflow.encode, commands), openflow.BARRIER)
        self._outbox.put(b"".join(each.pack(xid) for each in messages))

    def cancel(self, job_id: int) -> None:
        self._questions = {k: each for k, each in self._questions.items() if each.job_id != job_id}

    def hang_up(self) -> None:
        self._datapath.close()

    def on_reply(self, message: Any) -> None:
        if not (question := self._questions.get(message.xid)):
            return
        if message.msg_type == ofproto.OFPT_ERROR:
            question.errors.append(openflow.describe_error(message))
        elif message.msg_type == ofproto.OFPT_BARRIER_REPLY:
            del self._questions[message.xid]
            answer = openflow.read_answer(question.errors, question.parts)
            if self._is_private:
                answer = replace(answer, flows=private.for_core(answer.flows))
            self._finish(Done(question.job_id, answer))

    def take_reply(self, xid: int, body: bytes) -> bool:
        """Keep a multipart reply if we asked for it. It is no business of other apps."""
        if question := self._questions.get(xid):
            question.parts.append(body)
        return question is not None

    def on_closed(self) -> None:
        self._is_open = False
        self._outbox.put(b"")
        for question in self._questions.values():
            self._finish(Done(question.job_id, error=ConnectionResetError()))

    def _write(self) -> None:
        """Ryu's send blocks once 16 buffers wait, so it gets a thread and few, large buffers."""
        while self._is_open:
            chunks = [self._outbox.get()]
            chunks += [self._outbox.get() for _ in range(self._outbox.qsize())]
            if self._is_open:
                self._datapath.send(b"".join(chunks))


def address_of(datapath: Any) -> str:
    address = datapath.address
    return f"{address[0]}:{address[1]}" if isinstance(address, tuple) else "a local socket"
