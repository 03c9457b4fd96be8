"""What a search asks of its driver, which is the controller or the simulator.

A search is a generator. It yields a request, is sent the answer, and returns its result:

    Look    ->  View             which switches may be used, and which not to trust
    Volley  ->  list[Arrival]    the probes that came back, late ones of earlier volleys included
    Audit   ->  dict[int, str]   the switches that lack rules or changed since the Look, and how
"""

from __future__ import annotations

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeVar

from diag_core.probe import Probe
from diag_core.topology import Link

T = TypeVar("T")


@dataclass(frozen=True)
class View:
    domain: frozenset[int]
    # Switches whose rules may be missing, and why. A link beside one is blamed only while other
    # probes pass through the switch.
    unvouched: Mapping[int, str] = field(default_factory=dict)
    # Switches whose rules are incomplete, and why. A link beside one is never blamed.
    unsound: Mapping[int, str] = field(default_factory=dict)
    # Links with a port that its switch reports down.
    down: Mapping[Link, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Look:
    pass


@dataclass(frozen=True)
class Volley:
    """Send the probes in order, then wait until all are back or `timeout` seconds have passed."""

    probes: Sequence[Probe]
    timeout: float
    spread: float = 0.0  # the least time from the first probe to the last
    drain: bool = False  # wait for the probes of earlier volleys too
    parts: int = 1  # each of these equal parts must leave its switches before the next is sent


@dataclass(frozen=True)
class Audit:
    dpids: frozenset[int]


class Arrival(NamedTuple):
    probe: Probe
    rtt: float


Search = Generator[Look | Volley | Audit, Any, T]


class Driver(Protocol):
    def look(self) -> View: ...

    def send(self, volley: Volley) -> list[Arrival]: ...

    def audit(self, dpids: frozenset[int]) -> dict[int, str]: ...


def drive(search: Search[T], driver: Driver) -> T:
    """Answer a search's requests until it ends."""
    answer: object = None
    while True:
        try:
            request = search.send(answer)
        except StopIteration as stop:
            result: T = stop.value
            return result
        if isinstance(request, Look):
            answer = driver.look()
        elif isinstance(request, Volley):
            answer = driver.send(request)
        else:
            answer = driver.audit(request.dpids)
