"""The ways in which a link can half work. The simulation and the test beds stage the same."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from diag_core.errors import InputError, TopologyError
from diag_core.topology import Arc, Link, Port, Topology

FULL_FRAME = 1514


def _require(holds: bool, rule: str, value: object) -> None:
    if not holds:
        raise InputError(f"{rule}, not {value}")


@dataclass(frozen=True)
class RandomLoss:
    """Drops that share of all frames."""

    share: float

    def __post_init__(self) -> None:
        _require(0 <= self.share <= 1, "loss is a share between 0 and 1", self.share)


@dataclass(frozen=True)
class SizeLoss:
    """Drops IP packets of more than `mtu` bytes. VLAN tags count toward the size."""

    mtu: int

    def __post_init__(self) -> None:
        _require(68 <= self.mtu <= 65535, "an MTU is from 68 to 65535 bytes", self.mtu)


@dataclass(frozen=True)
class ClassLoss:
    """Drops untagged IPv4 packets with that DSCP."""

    dscp: int

    def __post_init__(self) -> None:
        _require(0 <= self.dscp <= 63, "a DSCP is from 0 to 63", self.dscp)


@dataclass(frozen=True)
class FlowLoss:
    """Drops one untagged IPv4 flow in `one_in`, by a hash of addresses and TCP or UDP ports."""

    one_in: int
    seed: int = 0

    def __post_init__(self) -> None:
        _require(2 <= self.one_in <= 65536, "one flow in N needs N from 2 to 65536", self.one_in)
        _require(0 <= self.seed < 2**32, "a seed is from 0 to 2**32 - 1", self.seed)


@dataclass(frozen=True)
class Delay:
    """Holds every frame for that long."""

    seconds: float

    def __post_init__(self) -> None:
        _require(0 <= self.seconds <= 60, "a delay is from 0 to 60 s", self.seconds)


@dataclass(frozen=True)
class Queue:
    """Sends `rate` bits a second, and drops a frame that would wait more than `limit` seconds.

    Every `every` seconds, other traffic arrives all at once that takes `burst` seconds to send.
    """

    rate: float
    limit: float = 1
    burst: float = 0
    every: float = 3

    def __post_init__(self) -> None:
        _require(1e3 <= self.rate <= 1e8, "a rate is from 1,000 to 100,000,000 bit/s", self.rate)
        _require(0 < self.limit <= 60, "a queue's limit is above 0 and at most 60 s", self.limit)
        _require(0.01 <= self.every < math.inf, "bursts are at least 0.01 s apart", self.every)
        fits = 0 <= self.burst <= self.limit and self.burst < self.every
        rule = f"a burst fits the queue's {self.limit:g} s and is shorter than {self.every:g} s"
        _require(fits, rule, self.burst)


Loss = RandomLoss | SizeLoss | ClassLoss | FlowLoss
Fault = Loss | Delay | Queue


def senders(topology: Topology, where: Link | Arc) -> list[Port]:
    """The ports whose frames a fault hits: both ends of a link, or the start of an arc."""
    link = Link.between(*where)
    if topology.link_at.get(link.src) != link:
        raise TopologyError(f"the network has no link {link}")
    return [where.src] if isinstance(where, Arc) else list(where)


class Schedule:
    """When the frames on one arc arrive, given its delays and its queue."""

    def __init__(self, faults: Iterable[Fault], now: float) -> None:
        faults = list(faults)
        queues = [fault for fault in faults if isinstance(fault, Queue)]
        _require(len(queues) <= 1, "an arc has one queue", len(queues))
        self._queue = queues[0] if queues else None
        self._delay = sum(fault.seconds for fault in faults if isinstance(fault, Delay))
        self._idle_at = now
        self.next_burst = now if self._queue and self._queue.burst else math.inf

    def arrival(self, size: int, now: float) -> float | None:
        """When a frame of `size` bytes, sent now, reaches the far end. None if it is dropped."""
        if not self._queue:
            return now + self._delay
        if self._idle_at - now > self._queue.limit:
            return None
        self._idle_at = max(self._idle_at, now) + 8 * size / self._queue.rate
        return self._idle_at + self._delay

    def bursts(self, now: float) -> list[float]:
        """Queue the other traffic that is due, and give the arrival of each of its full frames."""
        if not self._queue or now < self.next_burst:
            return []
        start = now - (now - self.next_burst) % self._queue.every
        self.next_burst = start + self._queue.every
        count = round(self._queue.burst * self._queue.rate / (8 * FULL_FRAME))
        return [at for _ in range(count) if (at := self.arrival(FULL_FRAME, start)) is not None]
