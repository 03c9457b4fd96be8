"""One direction of a simulated cable: its faults, and the users' traffic on it."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from math import inf, prod
from random import Random

from diag_core import link_faults
from diag_core.link_faults import FULL_FRAME, Delay, Loss, Queue, RandomLoss
from diag_core.topology import Arc, Port
from mininet_topos.faulty_wire import drops
from tests.simulation.flows import PRIORITY_TAG, VLAN

CUT = RandomLoss(1.0)


@dataclass(frozen=True)
class Dark:
    """Drops every frame for the first `seconds` of each period."""

    seconds: float
    every: float = 1.0


@dataclass(frozen=True)
class Corrupt:
    """Changes this byte of every frame that has it, and leaves the frame's checksum right."""

    byte: int
    inverts: bool = True  # which a second crossing undoes; otherwise it adds 1


@dataclass(frozen=True)
class LoopedBack:
    """Hands every frame back to the port that sent it."""


@dataclass(frozen=True)
class PriorityTag:
    """Adds a tag with the VLAN id 0 to untagged frames. Hosts ignore it, so it is no fault."""


@dataclass(frozen=True)
class Congestion:
    """Users offer this many more bits a second, which is more than the link's `Queue` sends."""

    bits: float


Fault = link_faults.Fault | Congestion | Dark | Corrupt | LoopedBack | PriorityTag


class _Buffer:
    """A `Queue` at work. It holds a number of bytes, so large frames are the first not to fit."""

    def __init__(self, queue: Queue, random: Random, now: float) -> None:
        self.queue = queue
        self._random = random
        self._idle_at = now
        self._next_burst = now if queue.burst else inf
        self._next_frame = inf  # of the users' steady traffic
        self._frame_rate = 0.0
        self.arrivals: deque[float] = deque()  # of the users' frames that it holds
        self._delivered = 0

    def set_traffic(self, frame_rate: float, now: float) -> None:
        self._frame_rate = frame_rate
        self._next_frame = now + self._random.expovariate(frame_rate) if frame_rate else inf

    def send(self, size: int, now: float) -> float | None:
        """When a frame will have left. None if there is no room for it."""
        self._catch_up(now)
        return self._enqueue(size, now)

    def take_delivered(self, now: float) -> int:
        self._catch_up(now)
        delivered, self._delivered = self._delivered, 0
        return delivered

    def _catch_up(self, now: float) -> None:
        """Put the users' frames through, up to now."""
        while (due := min(self._next_frame, self._next_burst)) <= now:
            if due == self._next_burst:
                frames = round(self.queue.burst * self.queue.rate / (8 * FULL_FRAME))
                self._next_burst += self.queue.every
            else:
                frames = 1
                self._next_frame += self._random.expovariate(self._frame_rate)
            self.arrivals += filter(None, (self._enqueue(FULL_FRAME, due) for _ in range(frames)))
        while self.arrivals and self.arrivals[0] <= now:
            self.arrivals.popleft()
            self._delivered += 1

    def _enqueue(self, size: int, now: float) -> float | None:
        done = max(self._idle_at, now) + 8 * size / self.queue.rate
        if done - now > self.queue.limit:
            return None
        self._idle_at = done
        return done


class Wire:
    def __init__(self, arc: Arc, random: Random) -> None:
        self.arc = arc
        self.faults: dict[Fault, float] = {}  # each with the time at which it began
        self.traffic = 0.0  # bits a second that users offer, in full frames
        self.far_end: Port = arc.dst  # where its frames come out
        self._random = random
        self._delay = 0.0
        self._buffer: _Buffer | None = None
        self._on_their_way: list[float] = []  # arrivals of the users' frames in a former queue
        self._counted_at = 0.0

    def set_faults(self, faults: dict[Fault, float], now: float) -> None:
        queue = next((fault for fault in faults if isinstance(fault, Queue)), None)
        if not (self._buffer and self._buffer.queue == queue):
            self._on_their_way += self._buffer.arrivals if self._buffer else ()
            self._buffer = _Buffer(queue, self._random, now) if queue else None
        self.faults = faults
        self.far_end = self.arc.src if LoopedBack() in faults else self.arc.dst
        self._delay = sum(fault.seconds for fault in faults if isinstance(fault, Delay))
        self.set_traffic(self.traffic, now)

    def set_traffic(self, bits: float, now: float) -> None:
        self.traffic = bits
        if self._buffer:
            bits += sum(fault.bits for fault in self.faults if isinstance(fault, Congestion))
            self._buffer.set_traffic(bits / (8 * FULL_FRAME), now)

    def carry(self, frame: bytes, now: float) -> tuple[float, bytes] | None:
        """When a frame that is sent now comes out, and how it then looks. None if it is lost."""
        for fault, since in self.faults.items():
            packet = frame[:12] + frame[16:] if frame[12:16] == PRIORITY_TAG else frame
            if isinstance(fault, Loss):
                if drops(fault, packet, self._random):
                    return None
            elif isinstance(fault, Dark):
                if (now - since) % fault.every < fault.seconds:
                    return None
            elif isinstance(fault, Corrupt):
                if len(frame) > (at := fault.byte + len(frame) - len(packet)):
                    changed = frame[at] ^ 0xFF if fault.inverts else (frame[at] + 1) % 256
                    frame = frame[:at] + bytes([changed]) + frame[at + 1 :]
            elif isinstance(fault, PriorityTag) and frame[12:14] != VLAN:
                frame = frame[:12] + PRIORITY_TAG + frame[12:]
        arrival = self._buffer.send(len(frame), now) if self._buffer else now
        return None if arrival is None else (arrival + self._delay, frame)

    def take_delivered(self, now: float) -> float:
        """How many of the users' frames have come out since the last call.

        Call it before each change, since it takes the present faults to have held all along.
        """
        before, self._counted_at = self._counted_at, now
        sent = self.traffic / (8 * FULL_FRAME) * (now - before)
        if self._buffer:
            sent = self._buffer.take_delivered(now)
        if self._on_their_way:
            sent += sum(when <= now for when in self._on_their_way)
            self._on_their_way = [when for when in self._on_their_way if when > now]
        return sent * prod(
            _share_that_passes(fault, before - since, now - since)
            for fault, since in self.faults.items()
        )


def _share_that_passes(fault: Fault, start: float, end: float) -> float:
    """Of the users' frames, between these two ages of the fault. They have every size and class."""
    if isinstance(fault, RandomLoss):
        return 1 - fault.share
    if isinstance(fault, Dark) and end > start:
        return (_time_lit(fault, end) - _time_lit(fault, start)) / (end - start)
    return 1.0


def _time_lit(fault: Dark, age: float) -> float:
    periods, rest = divmod(age, fault.every)
    return periods * (fault.every - fault.seconds) + max(0.0, rest - fault.seconds)
