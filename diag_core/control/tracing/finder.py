"""Asks hosts where they are, by ARP or neighbour discovery. An answer proves the host's link."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from diag_core.control.backoff import Backoff
from diag_core.control.context import Context
from diag_core.control.scheduler import Flag
from diag_core.control.switches.session import SwitchSession
from diag_core.control.tracing.hosts import Host, Hosts
from diag_core.control.tracing.wiring import Wiring
from diag_core.discovery import host_frames
from diag_core.flows.packet import Address
from diag_core.rules.model import CONTROLLER, TABLE
from diag_core.topology import Port

FRAMES_A_SECOND = 2000  # for all requests together
_BURST = 0.005  # seconds' worth of frames that may leave at once
_TRIES = 3
_WAIT = Backoff(0.1, 0.4)  # for an answer, after each try
_LONG_SEARCH = 3.0  # seconds after which a search of every port is not tried again

Vlans = Sequence[int | None]


@dataclass(eq=False)
class Answer:
    """What a question waits for. `host` and `vlan` are those of the first answer."""

    came: Flag
    vlans: Vlans
    host: Host | None = None
    vlan: int | None = None


class Finder:
    def __init__(self, context: Context, wiring: Wiring, hosts: Hosts) -> None:
        self._context = context
        self._wiring = wiring
        self._hosts = hosts
        self._awaited: dict[Address | Port, list[Answer]] = {}
        self._next_frame_at = float("-inf")

    def on_packet_in(self, at: Port, frame: bytes) -> None:
        if host_frames.is_mock_answer(frame):
            for answer in self._awaited.get(at, ()):
                answer.came.set()
        elif sender := host_frames.read_sender(frame):
            host = self._hosts.learn(at, sender)
            is_wanted = host and sender.is_answer and sender.address
            for answer in self._awaited.get(sender.address or at, ()) if is_wanted else ():
                if not answer.host and sender.vlan in answer.vlans:
                    answer.host, answer.vlan = host, sender.vlan
                    answer.came.set()

    async def ask(self, address: Address, vlans: Vlans, port: Port | None) -> Answer:
        """Ask at one port, or at every port that may have a host, under each of these tags."""
        began = self._context.now()
        frames = [host_frames.question(address, vlan) for vlan in vlans]
        with self._awaiting(address, vlans) as answer:
            for tries in range(1, _TRIES + 1):
                for each in [port] if port else self._askable_ports(self._wiring.domain):
                    if answer.host:
                        return answer
                    await self._send(each.dpid, each.port, frames)
                if await answer.came.wait_awake(_WAIT.delay(tries)):
                    break
                if not port and self._context.now() - began > _LONG_SEARCH:
                    break
        return answer

    async def hears_answers(self, port: Port) -> bool:
        """Whether an answer from this port would reach us. Only then does silence prove much."""
        with self._awaiting(port, ()) as answer:
            for tries in range(1, _TRIES + 1):
                await self._send(port.dpid, TABLE, [host_frames.mock_answer(None)], port.port)
                if await answer.came.wait_awake(_WAIT.delay(tries)):
                    return tries == 1  # where ours get lost, the host's may have been
        return False

    async def find_deaf_switch(self) -> int | None:
        """One from which no answer would reach us, as when another app's rule takes all ARP."""
        firsts = (next(self._askable_ports([switch]), None) for switch in self._wiring.domain)
        tests = []
        for port in filter(None, firsts):
            tests.append((port.dpid, self._context.spawn(self.hears_answers(port))))
            await self._context.sleep(0)
        return next(iter([dpid for dpid, test in tests if not await test]), None)

    def _askable_ports(self, switches: Iterable[SwitchSession]) -> Iterator[Port]:
        wiring = self._wiring
        for switch in switches:
            ports = (Port(switch.dpid, number) for number in sorted(switch.ports))
            yield from [
                each for each in ports if wiring.is_edge(each) and not wiring.why_unaskable(each)
            ]

    async def _send(
        self, dpid: int, port: int, frames: Iterable[bytes], in_port: int = CONTROLLER
    ) -> None:
        for frame in frames:
            now = self._context.now()
            self._next_frame_at = max(self._next_frame_at, now - _BURST) + 1 / FRAMES_A_SECOND
            if self._next_frame_at > now:
                await self._context.sleep(self._next_frame_at - now)
            if switch := self._wiring.domain.get(dpid):
                switch.send_packet(port, frame, in_port)

    @contextmanager
    def _awaiting(self, key: Address | Port, vlans: Vlans) -> Iterator[Answer]:
        answer = Answer(Flag(self._context), vlans)
        self._awaited.setdefault(key, []).append(answer)
        try:
            yield answer
        finally:
            self._awaited[key].remove(answer)
            if not self._awaited[key]:
                del self._awaited[key]
