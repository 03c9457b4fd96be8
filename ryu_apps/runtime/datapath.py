"""The apps' view of a switch: the framework's `Datapath`, fed from a backlog and not a socket.

All of this runs in the apps' thread.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from time import monotonic
from typing import Any

import eventlet
from eventlet.semaphore import Semaphore

from ryu_apps import framework
from ryu_apps.framework import CONF, handler, hub, ofp_event, ofproto
from ryu_apps.runtime.backlog import Backlog, Backlogs
from ryu_apps.runtime.channel import Channel
from ryu_apps.runtime.incoming import HEADER, Malformed
from ryu_apps.runtime.threads import LOG, OURS

_messages = framework.module("ofproto.ofproto_parser")
_Base: Any = framework.module("controller.controller").Datapath

_SENDS_A_TURN = 16  # as in the framework, an app that sends this many lets the others run
_MAX_UNSENT = 256  # messages; beyond that the app waits for the switch
_SEND_POLL = 0.002  # seconds
# The framework's parser makes at most 3 calls for each byte of a sound message.
_MAX_CALLS_A_BYTE, _MAX_CALLS_BESIDES = 10, 1000
# The framework's parser does not know all that a switch may rightly put in these.
_OPEN_ENDED = (ofproto.OFPT_MULTIPART_REPLY, ofproto.OFPT_EXPERIMENTER)
# Frequent kinds that cannot make it loop, and so are not counted. A match's fields always advance.
_WITHOUT_LISTS = (
    *(ofproto.OFPT_PACKET_IN, ofproto.OFPT_FLOW_REMOVED, ofproto.OFPT_PORT_STATUS),
    *(ofproto.OFPT_BARRIER_REPLY, ofproto.OFPT_ECHO_REPLY, ofproto.OFPT_ERROR),
)


class _Endless(BaseException):
    """The parser is in a loop. Its own `except Exception` must not catch this."""


def take_over_sockets(on_connection: Callable[[Datapath], None]) -> None:
    """From now on, hand each new connection to `on_connection`, which runs in our thread."""
    Datapath.on_connection = staticmethod(on_connection)
    # The framework's class must keep its name, which its own `super` calls look up.
    _Base.__new__ = lambda kind, *_, **__: object.__new__(Datapath if kind is _Base else kind)
    for version, parse in list(_messages._MSG_PARSERS.items()):
        _messages._MSG_PARSERS[version] = _bounded(parse)


def leave_echoes_to_us() -> None:
    """Our thread answers them, so that a switch stays connected while the apps are busy."""
    source = framework.running_app("ofp_event")
    source.unregister_handler(ofp_event.EventOFPEchoRequest, source.echo_request_handler)


def is_observed(event: type) -> bool:
    """Whether any app has a handler for it. Any thread may ask."""
    source = framework.running_app("ofp_event")
    return bool(source and (source.observers.get(event) or source.event_handlers.get(event)))


class Datapath(_Base):  # type: ignore[misc]
    backlogs = Backlogs()
    on_connection: Callable[[Datapath], None]
    _packet_in_turn = Semaphore()

    def __init__(self, socket: Any, address: Any) -> None:
        self.channel, self.backlog = Channel(socket), Backlog(self.backlogs)
        self.parse_fault: BaseException | None = None
        self._sends = 0
        super().__init__(socket, address)

    def serve(self) -> None:
        self.send_msg(self.ofproto_parser.OFPHello(self))
        OURS.post(self.on_connection, self)
        echoes = hub.spawn(self._echo_request_loop)
        try:
            while (message := self.backlog.take()) and self.state != handler.DEAD_DISPATCHER:
                if message[1] != ofproto.OFPT_PACKET_IN:
                    self._deliver(message)
                    eventlet.sleep(0)
                    continue
                # One packet-in for each turn of the loop, and the switches by turns: an app's
                # other events and its timers then wait for one at most.
                with self._packet_in_turn:
                    self._deliver(message)
                    eventlet.sleep(0)
        except Malformed as fault:
            OURS.post(self.channel.close, fault)
        finally:
            hub.kill(echoes)
            self.is_active = False

    def send(self, buf: bytes, close_socket: bool = False) -> bool:
        channel = self.channel
        if not channel.is_open:
            return False
        channel.send_for_app(bytes(buf))
        if close_socket:
            self._close_write()
        self._sends += 1
        if self._sends % _SENDS_A_TURN == 0:
            eventlet.sleep(0)
            self._wait_for_room()
        return True

    def _wait_for_room(self) -> None:
        """As the framework does, hang up on a switch that takes nothing for `socket_timeout`."""
        channel, give_up_at = self.channel, monotonic() + CONF.socket_timeout
        while channel.is_open and (unsent := len(channel.from_apps)) > _MAX_UNSENT:
            eventlet.sleep(_SEND_POLL)
            if len(channel.from_apps) < unsent:
                give_up_at = monotonic() + CONF.socket_timeout
            elif monotonic() > give_up_at:
                self._close_write()

    def _close_write(self) -> None:
        self.channel.close_for_app()

    def _deliver(self, data: bytes) -> None:
        version, kind, size, xid = HEADER.unpack_from(data)
        self.parse_fault = None
        try:
            if message := _messages.msg(self, version, kind, size, xid, bytearray(data)):
                self._dispatch(ofp_event.ofp_msg_to_ev(message))
        except Exception as error:  # the framework's own handlers trust what they are given
            self.parse_fault = error
        if not (fault := self.parse_fault):
            return
        LOG.debug("ringdiag: the framework cannot read %s", data.hex(), exc_info=fault)
        may_be_sound = kind in _OPEN_ENDED and not isinstance(fault, _Endless)
        if not (may_be_sound and self.state == handler.MAIN_DISPATCHER):
            raise Malformed(f"a message of type {kind} cannot be read")
        LOG.warning("ringdiag: no app gets a message of type %d from switch %d", kind, self.id)

    def _dispatch(self, event: Any) -> None:
        source = self.ofp_brick
        source.send_event_to_observers(event, self.state)
        for handle in list(source.get_handlers(event, self.state)):
            handle(event)


def _bounded(parse: Callable[..., Any]) -> Callable[..., Any]:
    """Make a parser note its failure in the datapath, and give up when it stops advancing.

    A length of 0 in almost any list of a message sends the framework's parser round for ever.
    Counting its calls catches each such loop, with no second parser to check the lengths.
    """

    def parse_bounded(datapath: Any, version: int, kind: int, size: int, *rest: Any) -> Any:
        if not isinstance(datapath, Datapath):  # an app is parsing for its own ends
            return parse(datapath, version, kind, size, *rest)
        left = _MAX_CALLS_BESIDES + _MAX_CALLS_A_BYTE * size

        def count(frame: object, event: str, argument: object) -> None:
            nonlocal left
            left -= event == "c_call"
            if left < 0:
                raise _Endless

        counts = kind not in _WITHOUT_LISTS and not sys.getprofile()  # a profiler stays in place
        try:
            if counts:
                sys.setprofile(count)
            return parse(datapath, version, kind, size, *rest)
        except (Exception, _Endless) as error:
            datapath.parse_fault = error
            return None
        finally:
            if counts:
                sys.setprofile(None)

    return parse_bounded
