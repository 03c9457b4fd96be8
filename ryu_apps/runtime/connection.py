"""One switch's connection: what it says becomes the node's inputs, or goes on to the apps."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from time import monotonic
from typing import Protocol

from diag_core.control import messages
from diag_core.control.messages import Command, Done, PortInfo
from diag_core.neighbours import is_our_packet
from diag_core.wire import looks_like_probe
from ryu_apps.framework import ofp_event, ofproto
from ryu_apps.runtime import incoming, openflow, private
from ryu_apps.runtime.datapath import Datapath, is_observed
from ryu_apps.runtime.incoming import HEADER, Malformed
from ryu_apps.runtime.sampling import Sampler

_VERSION, _PACKET_IN = ofproto.OFP_VERSION, ofproto.OFPT_PACKET_IN
_XIDS = 2**32


@dataclass
class _Question:
    job_id: int | None  # None once it is cancelled
    commands: Sequence[Command]
    errors: list[str] = field(default_factory=list)
    parts: list[bytes] = field(default_factory=list)  # the bodies of multipart replies


class Owner(Protocol):
    feed: Callable[[messages.Input], None]
    is_private: bool
    sampler: Sampler
    spent: defaultdict[str, float]

    def main_of(self, dpid: int) -> Connection | None: ...

    def on_closed(self, connection: Connection, fault: Malformed | None) -> None: ...


class Connection:
    """The framework conducts the handshake. We follow it by the switch's replies."""

    def __init__(self, number: int, datapath: Datapath, owner: Owner) -> None:
        self.number = number
        self.address = address_of(datapath)
        self.dpid: int | None = None
        self.has_joined = False  # the node knows of it
        self._datapath = datapath
        self._channel, self._backlog = datapath.channel, datapath.backlog
        self._owner, self._feed = owner, owner.feed
        self._is_auxiliary = False
        self._ports: dict[int, PortInfo] = {}  # until it has joined
        self._questions: dict[int, _Question] = {}  # by transaction id
        self._asked = count()
        self.flush, self.hang_up = self._channel.flush, self._channel.close

    def open(self) -> None:
        self._channel.open(self._on_read, self._on_closed)

    def send(self, command: Command) -> None:
        self._channel.write(openflow.encode(command).pack(0))

    def ask(self, job_id: int, commands: Sequence[Command]) -> None:
        # The apps count their ids up from `xid`, so ours stay about half the range away.
        xid = (self._datapath.xid + _XIDS // 2 + next(self._asked) % (_XIDS // 4)) % _XIDS or 1
        self._questions[xid] = _Question(job_id, commands)
        if self._owner.is_private:
            commands = [private.for_switch(command) for command in commands]
        asked = (*map(openflow.encode, commands), openflow.BARRIER)
        self._channel.write(b"".join(each.pack(xid) for each in asked))

    def cancel(self, job_id: int) -> None:
        """The question is kept, so that a late answer is not taken for the apps'."""
        for question in self._questions.values():
            if question.job_id == job_id:
                question.job_id = None

    def _on_read(self, data: bytes) -> int:
        began, at, end, kind = monotonic(), 0, len(data), None
        apps_listen = is_observed(ofp_event.EventOFPPacketIn)
        while end - at >= HEADER.size and self._channel.is_open:
            version, kind, size, xid = HEADER.unpack_from(data, at)
            if size < HEADER.size:
                raise Malformed("a message is shorter than its header")
            if version != _VERSION and kind not in (ofproto.OFPT_HELLO, ofproto.OFPT_ERROR):
                raise Malformed("a message is not OpenFlow 1.3")
            if at + size > end:
                break
            message, at = data[at : at + size], at + size
            if kind == _PACKET_IN:
                self._on_packet_in(message, began, apps_listen)
            elif not self._take(kind, xid, message) and not self._backlog.add(message):
                self.hang_up()  # the apps would otherwise miss a message, and never know
        self._owner.spent["packet-ins" if kind == _PACKET_IN else "switches' replies"] += (
            monotonic() - began
        )
        return at

    def _on_packet_in(self, message: bytes, now: float, apps_listen: bool) -> None:
        port, cookie, frame = incoming.read_packet_in(message)
        main = self._owner.main_of(self.dpid or 0) if self._is_auxiliary else self
        if not main:
            return
        if looks_like_probe(frame):
            is_for_node = True
        elif is_our_packet(cookie, frame):
            is_for_node = self._owner.sampler.admits_ours(now, main.number, port)
        else:
            is_for_node = self._owner.sampler.admits_foreign(now, main.number, port, frame)
            if apps_listen:
                main._backlog.add_packet_in(message, main.dpid or 0, port)
        if is_for_node and main.has_joined:
            self._feed(messages.PacketIn(main.number, port, cookie, frame))

    def _take(self, kind: int, xid: int, message: bytes) -> bool:
        """Act on a message, and return whether it is for us alone."""
        question = self._questions.get(xid)
        match kind:
            case ofproto.OFPT_BARRIER_REPLY if question:
                self._answer(self._questions.pop(xid))
            case ofproto.OFPT_MULTIPART_REPLY if question:
                question.parts.append(message[HEADER.size :])
            case ofproto.OFPT_ERROR if self.has_joined:
                error = incoming.read_error(message)
                self._on_error(error)
                if question:
                    question.errors.append(openflow.describe_error(error))
                elif full := openflow.table_full(self.number, error):
                    self._feed(full)
            case ofproto.OFPT_ROLE_REPLY if self.has_joined:
                self._feed(messages.RoleChanged(self.number, incoming.read_is_slave(message)))
            case ofproto.OFPT_PORT_STATUS if self.has_joined:
                self._feed(messages.PortChanged(self.number, *incoming.read_port_status(message)))
                return False
            case ofproto.OFPT_ECHO_REQUEST:
                reply = openflow.Message(ofproto.OFPT_ECHO_REPLY, message[HEADER.size :])
                if not self._channel.is_congested:
                    self._channel.write(reply.pack(xid))
                    self.flush()
                return not is_observed(ofp_event.EventOFPEchoRequest)
            case ofproto.OFPT_FEATURES_REPLY if self.dpid is None:
                # The framework would take an auxiliary connection for the switch connecting again.
                # Its handshake is left unfinished instead, so that no app hears of it.
                self.dpid, self._is_auxiliary = incoming.read_features(message)
                return self._is_auxiliary
            case ofproto.OFPT_MULTIPART_REPLY if self.dpid is not None and not self.has_joined:
                ports, is_last = incoming.read_port_list(message)
                self._ports |= ports
                if is_last and not self._is_auxiliary:
                    self._join(self.dpid)
                return False
            case _:
                return False
        return question is not None

    def _join(self, dpid: int) -> None:
        self.has_joined, ports, self._ports = True, self._ports, {}
        if self._owner.is_private:
            self._channel.write(openflow.TAKE_OUR_ID.pack(0))
        self._feed(messages.Connected(self.number, dpid, self.address, ports))

    def _answer(self, question: _Question) -> None:
        if question.job_id is None:
            return
        answer = openflow.read_answer(question.errors, question.parts, question.commands)
        if self._owner.is_private:
            answer = replace(answer, flows=private.for_core(answer.flows))
        self._feed(Done(question.job_id, answer))

    def _on_error(self, error: incoming.Error) -> None:
        if openflow.says_slave(error):
            self._feed(messages.RoleChanged(self.number, True))
        elif port := openflow.refused_port(error):
            reason = openflow.describe_error(error)
            self._feed(messages.PacketOutRefused(self.number, port, reason))

    def _on_closed(self, fault: Malformed | None) -> None:
        self._backlog.end()
        self._owner.on_closed(self, fault)
        if self.has_joined:
            self._feed(messages.Disconnected(self.number))
        for question in self._questions.values():
            if question.job_id is not None:
                self._feed(Done(question.job_id, error=ConnectionResetError()))


def address_of(datapath: Datapath) -> str:
    address = datapath.address
    return f"{address[0]}:{address[1]}" if isinstance(address, tuple) else "a local socket"
