"""A simulated switch: it obeys commands, and talks to its controllers over channels."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from diag_core.control import messages
from diag_core.control.messages import Command, Done, Input, PortInfo
from diag_core.rules.model import CONTROLLER, Cookie
from tests.simulation.flows import Table
from tests.simulation.timeline import Freezable, Timeline

_EVERY_FLOW = Cookie(0, 0)


@dataclass(eq=False)
class Channel:
    """A connection between a switch and a controller, which numbers it."""

    number: int
    switch: Switch
    deliver: Callable[[Channel, Input], None]
    is_open: bool = True
    is_half_open: bool = False  # it carries nothing, and neither end is told
    is_slave: bool = False


class Switch(Freezable):
    def __init__(
        self,
        timeline: Timeline,
        dpid: int,
        ports: Iterable[int],
        send_frame: Callable[[Switch, int, bytes, int], None],
        other_traffic: Callable[[Switch, int], int],
    ) -> None:
        super().__init__(timeline)
        self.dpid = dpid
        self.table = Table()
        self.ports = {number: PortInfo(f"s{dpid}-eth{number}", True) for number in ports}
        self.blocked: set[int] = set()  # like Open vSwitch, it announces no change of these
        self.refused_ports: set[int] = set()  # in packet-outs
        self.gives_cookies = True
        self.is_flooded = False  # another controller floods every frame that it is handed
        self.latency = 0.0002  # each way, to a controller
        self.is_on = True
        self.channels: list[Channel] = []
        self.received: Counter[int] = Counter()
        self.flooded: set[int] = set()  # ports whose packet-ins a rate limit drops
        self._send_frame = send_frame
        self._other_traffic = other_traffic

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
        for channel in self.channels:
            if not channel.is_slave and in_port not in self.flooded:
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
                    flows = self.table.listing(cookie, now)
                case messages.CountReceived(port):
                    received[port] = self.received[port] + self._other_traffic(self, port)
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

    def _describe(self, number: int) -> PortInfo:
        return self.ports[number]._replace(is_blocked=number in self.blocked)

    def _tell(self, channel: Channel, message: Input) -> None:
        if not channel.is_half_open:
            self._timeline.after(self.latency, channel.deliver, channel, message)
