"""What a search asks of its driver, which is the controller or the simulator.

A search is a generator. It yields a request, is sent the answer, and returns its result:

    GetView       ->  View                  which switches may be used, and which not to trust
    GetTime       ->  float                 seconds, by a clock that stops while we are stalled
    SendProbes    ->  list[Arrival]         the probes that came back, earlier batches' too
    CheckRules    ->  dict[int, str]        the switches that lack rules or have changed, and how
    ReadCounters  ->  dict[Port, Counters]  for each of the ports whose switch answers in time
    AskOwners     ->  dict[int, str]        the foreign switches that their controllers doubt
    Announce      ->  None                  a failure is passed on before the search has ended
"""

from __future__ import annotations

from collections.abc import Callable, Container, Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeVar

from diag_core.probe import Bounce, Probe
from diag_core.search.blame import Doubt
from diag_core.symptom import Symptom
from diag_core.topology import Link, Port
from diag_core.verdict import Stop

T = TypeVar("T")

_CHECK_INTERVAL = 0.002  # seconds between looks at whether the rest of a timeout is needed


@dataclass(frozen=True)
class View:
    domain: frozenset[int]
    # Every switch but those of ours that have confirmed their rules.
    doubts: Mapping[int, Doubt] = field(default_factory=dict)
    # Links with a port that its switch reports down.
    down: Mapping[Link, str] = field(default_factory=dict)
    # The links that have failed already, and are not merely held down.
    failed: Container[Link] = ()
    one_way: Container[Link] = field(default=(), kw_only=True)  # failed, in one direction only
    # The lossy links. Unlike the rest, this stays up to date during a search.
    symptoms: Mapping[Link, Symptom] = field(default_factory=dict, kw_only=True)
    # For how many seconds each link has been awaiting the grace.
    silent_for: Mapping[Link, float] = field(default_factory=dict)
    grace: float = 0.0
    # Links with a port that is told not to forward.
    blocked: Mapping[Link, str] = field(default_factory=dict)


@dataclass(frozen=True)
class GetView:
    pass


@dataclass(frozen=True)
class GetTime:
    pass


@dataclass(frozen=True)
class SendProbes:
    """Send the probes in order, then wait until all are back or those missing are overdue."""

    probes: Sequence[Probe]
    timeout: float
    spread: float = 0.0  # the least time from the first probe to the last
    drain: bool = False  # wait for the probes of earlier batches too
    parts: int = 1  # each of these equal parts must leave its switches before the next is sent
    allowances: Mapping[Probe, float] = field(default_factory=dict)  # where less than `timeout`
    steers: bool = False  # a wrong guess that a probe is lost costs only time

    def waits(self, missing: Callable[[], Iterable[Probe]]) -> Iterator[float]:
        """The pauses to make after the last probe is sent, given those missing before each."""
        waited = 0.0
        while (left := self._time_for(missing()) - waited) > self.timeout / 1000:
            check = max(self.timeout / 32, _CHECK_INTERVAL)
            step = min(left, check) if self.allowances else left
            yield step
            waited += step

    def _time_for(self, missing: Iterable[Probe]) -> float:
        """How long to wait for these. Of each ray, only the shortest missing bounce counts.

        Whatever stops that one stops the longer ones too.
        Of rays that have come as far as the same link, the quickest tells whether it stops them.
        """
        times: dict[object, float] = {}
        shortest: dict[object, Bounce] = {}
        for probe in missing:
            if self.steers and isinstance(probe, Bounce):
                ray = probe.lane, probe.start
                if probe.depth < shortest.setdefault(ray, probe).depth:
                    shortest[ray] = probe
            else:
                times[probe] = self.allowances.get(probe, self.timeout)
        for probe in shortest.values():
            link = probe.lane.links[(probe.start + probe.depth - 1) % len(probe.lane)]
            allowance = self.allowances.get(probe, self.timeout)
            times[link] = min(times.get(link, allowance), allowance)
        return max(times.values(), default=0.0)


@dataclass(frozen=True)
class CheckRules:
    dpids: frozenset[int]


@dataclass(frozen=True)
class AskOwners:
    dpids: frozenset[int]


@dataclass(frozen=True)
class Announce:
    stop: Stop


@dataclass(frozen=True)
class ReadCounters:
    ports: frozenset[Port]
    loopbacks: bool = False
    timeout: float = 3.0


class Counters(NamedTuple):
    received: int  # frames of any kind; 0 if the switch does not say
    handed_back: int  # our probes that met a loopback rule there, if that was asked


class Arrival(NamedTuple):
    probe: Probe
    rtt: float


class Straggler(Arrival):
    """An arrival that was sent before the latest batch, and so is no witness for that batch."""


Request = GetView | GetTime | SendProbes | CheckRules | ReadCounters | AskOwners | Announce
Search = Generator[Request, Any, T]


class Driver(Protocol):
    now: float

    def get_view(self) -> View: ...

    def send(self, batch: SendProbes) -> list[Arrival]: ...

    def check_rules(self, dpids: frozenset[int]) -> dict[int, str]: ...

    def read_counters(self, request: ReadCounters) -> dict[Port, Counters]: ...


def drive(search: Search[T], driver: Driver) -> T:
    """Answer a search's requests until it ends. The driver is the only controller."""
    answer: object = None
    while True:
        try:
            request = search.send(answer)
        except StopIteration as stop:
            result: T = stop.value
            return result
        if isinstance(request, GetView):
            answer = driver.get_view()
        elif isinstance(request, SendProbes):
            answer = driver.send(request)
        elif isinstance(request, ReadCounters):
            answer = driver.read_counters(request)
        elif isinstance(request, CheckRules):
            answer = driver.check_rules(request.dpids)
        else:
            answer = driver.now if isinstance(request, GetTime) else {}
