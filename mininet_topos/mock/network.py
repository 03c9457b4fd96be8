"""Mock switches, the cables between them, and the thread that serves their connections."""

from __future__ import annotations

import asyncio
import ssl
from collections import deque
from collections.abc import Callable, Coroutine, Iterable, Iterator
from functools import partial
from random import Random
from threading import Thread
from typing import Any, TypeVar

from diag_core.link_faults import Fault, senders
from diag_core.topology import Arc, Link, Port, Topology
from mininet_topos.faulty_wire import FaultyWire
from mininet_topos.mock.flows import outputs
from mininet_topos.mock.switch import MockSwitch, PacketIn, Session, Step
from mininet_topos.testbed.client import LOOPBACK

T = TypeVar("T")
_Work = tuple[MockSwitch, int, int, bytes, bytes]  # switch, in-port, cookie, actions, frame

_IN_PORT, _TABLE, _CONTROLLER = 0xFFFFFFF8, 0xFFFFFFF9, 0xFFFFFFFD
_MAX_HOPS = 10**6
_TIMEOUT = 120


class MockNetwork:
    """Use it in a `with`, whose end raises any fault of the mocks' own thread.

    `journal` has every flow-mod and barrier, in the order in which the switches acted on them.
    `on_packet_in` may be replaced, to hold back or change what a switch hands to the controller.
    """

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.journal: list[Step] = []
        self.cut: set[Link] = set()  # these drop every frame
        self.on_packet_in: Callable[[MockSwitch, PacketIn], None] = MockSwitch.packet_in
        self.switches = {
            dpid: MockSwitch(self, dpid, (arc.src.port for arc in arcs))
            for dpid, arcs in sorted(topology.arcs_from.items())
        }
        self._wires: dict[Port, FaultyWire] = {}
        self._random = Random(0)
        self._transports: list[asyncio.Transport] = []
        self._faults: list[dict[str, Any]] = []
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(lambda _, fault: self._faults.append(fault))
        self._thread = Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self) -> MockNetwork:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        for transport in self._transports:
            self._loop.call_soon_threadsafe(transport.abort)
        self._wait(asyncio.sleep(0))
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        if self._faults:
            raise RuntimeError(f"a mock switch failed: {self._faults[0]}")

    def connect(
        self,
        port: int,
        switches: Iterable[MockSwitch] | None = None,
        tls: ssl.SSLContext | None = None,
        auxiliary_id: int = 0,
    ) -> None:
        """Connect these switches, by default all, at once. None reconnects by itself."""

        async def connect(switch: MockSwitch) -> None:
            session = partial(Session, switch, auxiliary_id)
            transport, _ = await self._loop.create_connection(session, LOOPBACK, port, ssl=tls)
            self._transports.append(transport)

        async def connect_all() -> None:
            await asyncio.gather(*map(connect, switches or self.switches.values()))

        self._wait(connect_all())

    def run(self, function: Callable[..., T], *arguments: object) -> T:
        """Call a function in the switches' thread."""

        async def call() -> T:
            return function(*arguments)

        return self._wait(call())

    def echo(self, switch: MockSwitch) -> None:
        """Wait for the controller to answer an echo request."""
        assert switch.session
        self._wait(switch.session.echo())

    def impair(self, where: Link | Arc, *faults: Fault) -> None:
        """Give a link, or one arc, these faults in place of any that it had."""
        for end in senders(self.topology, where):
            self._wires[end] = FaultyWire(faults, self._random, self._loop.time())

    def heal(self, where: Link | Arc) -> None:
        """Undo any fault of a link, or of one arc. A link in `cut` works again both ways."""
        for end in senders(self.topology, where):
            self._wires.pop(end, None)
        self.cut.discard(Link.between(*where))

    def heal_all(self) -> None:
        self._wires.clear()
        self.cut.clear()

    def carry(
        self, switch: MockSwitch, actions: bytes, frame: bytes, in_port: int = _CONTROLLER
    ) -> None:
        """Follow a packet-out to its end."""
        self._follow([(switch, in_port, 2**64 - 1, actions, frame)])

    def _follow(self, work: Iterable[_Work]) -> None:
        pending = deque(work)
        for _ in range(_MAX_HOPS):
            if not pending:
                return
            switch, in_port, cookie, actions, frame = pending.popleft()
            for port, sent in outputs(actions, frame):
                if port == _CONTROLLER:
                    self.on_packet_in(switch, PacketIn(in_port, cookie, sent))
                elif port != in_port and (arrival := self._cross(switch, in_port, port)):
                    near = Port(switch.dpid, in_port if port == _IN_PORT else port)
                    wire, now = self._wires.get(near), self._loop.time()
                    due = wire.arrival(sent, now) if wire else now
                    if due == now:
                        pending.extend(_receive(*arrival, sent))
                    elif due is not None:
                        self._loop.call_at(due, self._follow, _receive(*arrival, sent))
        raise RuntimeError("a frame circles for ever")

    def _cross(self, switch: MockSwitch, in_port: int, port: int) -> tuple[MockSwitch, int] | None:
        if port == _TABLE:
            return switch, in_port
        near = Port(switch.dpid, in_port if port == _IN_PORT else port)
        link = self.topology.link_at.get(near)
        if not link or link in self.cut or not switch.ports.get(near.port):
            return None
        far = link.dst if near == link.src else link.src
        return self.switches[far.dpid], far.port

    def _wait(self, work: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(_TIMEOUT)


def _receive(switch: MockSwitch, in_port: int, frame: bytes) -> Iterator[_Work]:
    """Lazy, so that a delayed frame meets the flows that the switch has when it arrives."""
    if flow := switch.table.lookup(in_port, frame):
        yield switch, in_port, flow.cookie, flow.actions(), frame
