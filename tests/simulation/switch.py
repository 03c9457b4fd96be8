"""A simulated switch: it obeys commands, and talks to its controllers over channels."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from diag_core.control import messages
from diag_core.control.messages import Command, Done, Input, PortInfo
from diag_core.rules.model import CONTROLLER, Cookie, Rule
from tests.simulation.flows import Table
from tests.simulation.timeline import Freezable, Timeline

if TYPE_CHECKING:
    from tests.simulation.forwarding import Forwarding

_EVERY_FLOW = Cookie(0, 0)
_FLOOD = 2000  # frames a second
_BURST = 25  # packet-ins that a limited switch lets through at once

_PacketIn = tuple[int, int, bytes]  # the in-port, the cookie and the frame


@dataclass(eq=False)
class Channel:
    """A connection between a switch and a controller, which numbers it."""

    number: int
    switch: Switch
    deliver: Callable[[Channel, Input], None]
    is_open: bool = True
    is_half_open: bool = False  # it carries nothing, and neither end is told
    is_slave: bool = False


class _Limiter:
    """As on Open vSwitch: a queue for each port, served in turn, and the longest one loses."""

    def __init__(
        self, timeline: Timeline, rate: float, depth: int, onward: Callable[..., None]
    ) -> None:
        self._timeline, self._rate, self._depth, self._onward = timeline, rate, depth, onward
        self._queues: dict[int, deque[_PacketIn]] = {}
        self._tokens = _BURST

    def offer(self, packet: _PacketIn) -> None:
        if self._tokens:
            self._tokens -= 1
            self._onward(*packet)
            if self._tokens == _BURST - 1:
                self._timeline.after(1 / self._rate, self._serve)
            return
        self._queues.setdefault(packet[0], deque()).append(packet)
        if sum(map(len, self._queues.values())) > self._depth:
            max(self._queues.values(), key=len).pop()

    def _serve(self) -> None:
        if port := next((port for port, queue in self._queues.items() if queue), None):
            self._queues[port] = self._queues.pop(port)
            self._onward(*self._queues[port].popleft())
        else:
            self._tokens += 1
        if self._tokens < _BURST:
            self._timeline.after(1 / self._rate, self._serve)


class Switch(Freezable):
    def __init__(
        self, timeline: Timeline, dpid: int, ports: Iterable[int], forwarding: Forwarding
    ) -> None:
        super().__init__(timeline)
        self.dpid = dpid
        self.table = Table(self._before_table_change)
        self.ports = {number: PortInfo(f"s{dpid}-eth{number}", True) for number in ports}
        self.blocked: frozenset[int] = frozenset()  # see `block`
        self.refused_ports: set[int] = set()  # in packet-outs
        self.gives_cookies = True
        self.is_flooded = False  # another controller floods every frame that it is handed
        self.latency = 0.0002  # each way, to a controller
        self.is_on = True
        self.channels: list[Channel] = []
        self.received: dict[int, float] = defaultdict(float)  # frames, by port
        self.lagging: dict[int, float] = {}  # what the ports whose counters lag report instead
        self.flooded: set[int] = set()  # ports whose packet-ins a rate limit drops
        self._forwarding = forwarding
        self._send_frame = forwarding.send
        self._limiter: _Limiter | None = None
        self._flood_counted_at: dict[int, float] = {}

    def block(self, port: int, on: bool = True) -> None:
        """As a spanning tree does. Like Open vSwitch, it does not announce the change."""
        self._before_change()
        self.blocked = self.blocked | {port} if on else self.blocked - {port}

    def flood(self, port: int, on: bool = True) -> None:
        """Other frames come in there, and use up the limit on packet-ins."""
        self._forwarding.count_received(self, port)
        (self.flooded.add if on else self.flooded.discard)(port)

    def limit_packet_ins(self, rate: float | None, depth: int = _BURST) -> None:
        """So many a second, with a queue of `depth` behind them. None lifts the limit."""
        self._limiter = _Limiter(self._timeline, rate, depth, self._hand_over) if rate else None

    def silence(self) -> None:
        """Its present connections carry nothing more, and neither end is told."""
        for channel in self.channels:
            channel.is_half_open = True

    def freeze(self) -> None:
        self._before_change()
        super().freeze()

    def thaw(self) -> None:
        self._before_change()
        super().thaw()

    def count_flood(self, port: int, is_arriving: bool) -> None:
        now = self._timeline.now
        if port in self.flooded and is_arriving:
            self.received[port] += _FLOOD * (now - self._flood_counted_at.get(port, 0.0))
        self._flood_counted_at[port] = now

    def accept(self, channel: Channel) -> None:
        self.channels.append(channel)
        address = f"192.0.2.{self.dpid % 256}:{channel.number}"
        ports = {number: self._describe(number) for number in self.ports}
        self._tell(channel, messages.Connected(channel.number, self.dpid, address, ports))

    def close(self, channel: Channel) -> None:
        if channel.is_open:
            self.channels.remove(channel)
            channel.is_open = channel.is_half_open = False
            self._tell(channel, messages.Disconnected(channel.number))

    def disconnect(self) -> None:
        for channel in list(self.channels):
            self.close(channel)

    def wipe(self) -> None:
        self.table.delete(_EVERY_FLOW)

    def power(self, on: bool) -> None:
        self._before_change()
        self.is_on = on
        self.wipe()
        self.disconnect()

    def set_port(self, number: int, is_up: bool) -> None:
        self.ports[number] = PortInfo(f"s{self.dpid}-eth{number}", is_up)
        for channel in self.channels:
            self._tell(
                channel, messages.PortChanged(channel.number, number, self._describe(number))
            )

    def packet_in(self, in_port: int, cookie: int, frame: bytes) -> None:
        cookie = cookie if self.gives_cookies else 0
        for port in self.ports.keys() - {in_port} if self.is_flooded else ():
            self._timeline.after(2 * self.latency, self._send_frame, self, port, frame, CONTROLLER)
        if in_port in self.flooded:
            return
        if self._limiter:
            self._limiter.offer((in_port, cookie, frame))
        else:
            self._hand_over(in_port, cookie, frame)

    def _hand_over(self, in_port: int, cookie: int, frame: bytes) -> None:
        for channel in self.channels:
            if not channel.is_slave:
                self._tell(channel, messages.PacketIn(channel.number, in_port, cookie, frame))

    def request(self, channel: Channel, commands: Sequence[Command], job_id: int | None) -> None:
        """The controller sends these now. With a job's id, a barrier follows them."""
        self._timeline.after(self.latency, self.when_awake, self._obey, channel, commands, job_id)

    def _obey(self, channel: Channel, commands: Sequence[Command], job_id: int | None) -> None:
        if not channel.is_open or channel.is_half_open:
            return
        errors, flows, count, now = [], [], None, self._timeline.now
        blocked, received = None, {}
        for command in commands:
            match command:
                case messages.PacketOut(port) if port in self.refused_ports:
                    errors.append("a bad port")
                    if job_id is None:
                        refusal = messages.PacketOutRefused(channel.number, port, errors[-1])
                        self._tell(channel, refusal)
                case messages.PacketOut(port, frame, in_port) if not channel.is_slave:
                    self._send_frame(self, port, frame, in_port)
                case messages.AskRole():
                    self._tell(channel, messages.RoleChanged(channel.number, channel.is_slave))
                case messages.ListFlows(cookie):
                    self._forwarding.count_flows()
                    flows = self.table.listing(cookie, now)
                case messages.CountReceived(port):
                    fresh = self._forwarding.count_received(self, port)
                    received[port] = int(self.lagging.get(port, fresh))
                case messages.ListPorts():
                    blocked = {number: number in self.blocked for number in self.ports}
                case messages.CountFlows(cookie):
                    count = len(self.table.select(cookie))
                case _ if channel.is_slave:
                    errors.append("this controller is a slave")
                    self._tell(channel, messages.RoleChanged(channel.number, True))
                case messages.AddFlow(rule):
                    errors += [] if self.table.add(rule, now) else [messages.TABLE_FULL]
                case messages.DeleteFlows(cookie, match):
                    self.table.delete(cookie, match)
        if job_id is not None:
            self._tell(
                channel,
                Done(job_id, messages.SwitchAnswer(errors, flows, count, blocked, received)),
            )

    def _before_change(self) -> None:
        self._forwarding.count_traffic_at(self)
        self._forwarding.forget_paths()

    def _before_table_change(self, added: Rule | None) -> None:
        self._forwarding.forget_paths()
        for field in added.match if added else ():
            if field.name == "udp_src":
                self._forwarding.on_source_port_matched(field.value)

    def _describe(self, number: int) -> PortInfo:
        return self.ports[number]._replace(is_blocked=number in self.blocked)

    def _tell(self, channel: Channel, message: Input) -> None:
        if not channel.is_half_open:
            self._timeline.after(self.latency, channel.deliver, channel, message)
