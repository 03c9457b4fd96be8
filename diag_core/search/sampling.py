"""Bursts of probes whose losses are counted, sent no faster than the switches hand them back.

A switch that limits its packet-ins loses probes just as a link does. So control probes, which cross
no link, go with every round. If one is lost, or if the round's probes queue, the pace drops and the
round's losses do not count. Open vSwitch keeps a queue for each port and drops from the longest, so
they pose as having come in where the round's other probes do.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from random import Random
from statistics import median

from diag_core.probe import Control, Probe, Traffic
from diag_core.rules.header import FLOWS
from diag_core.search.attempt import NetworkChanged, SearchAttempt
from diag_core.search.requests import Search, SendProbes
from diag_core.topology import Port

_SLOWEST, _SLOWEST_QUEUED = 15.0, 60.0  # probes a second
_BYTES_A_SECOND = 1e6
_ROUND = 0.06  # seconds of sending
_SMALLEST_ROUND, _LARGEST_ROUND = 8, 128  # a software switch's queues take that many
_PROBES_PER_CONTROL = 16
_QUEUEING = 0.04  # seconds by which half of a round's probes may be later than the quickest
_LONGEST_QUEUE = 0.3
_SPOILT_ROUNDS = 8  # in a row, before giving up


class Pace:
    """Probes a second. It never rises again to a rate at which a control probe was lost."""

    def __init__(self, ceiling: float) -> None:
        self.rate = self.ceiling = self._limit = ceiling
        self.random = Random(0)

    @property
    def round_size(self) -> int:
        return max(_SMALLEST_ROUND, min(_LARGEST_ROUND, int(self.rate * _ROUND)))

    def reset(self) -> None:
        self.rate = self._limit = self.ceiling

    def on_round(self, dropped: bool, queueing: float) -> None:
        """A busy host delays probes too, so delay alone slows it only so far, and not for long."""
        if dropped:
            self._limit = max(_SLOWEST, self.rate / 2)
        if dropped or queueing > _QUEUEING:
            rate = max(_SLOWEST if dropped else _SLOWEST_QUEUED, self.rate * 0.4)
        else:
            rate = self.rate * (1.4 if queueing < _QUEUEING / 4 else 1.05)
        self.rate = min(self.ceiling, self._limit, rate)


@dataclass
class Try:
    """One probe. It may still come back in a later round."""

    probe: Probe
    rtt: float | None = None

    @property
    def is_lost(self) -> bool:
        return self.rtt is None


def dressed(probe: Probe, traffic: Traffic) -> Probe:
    return replace(probe, traffic=traffic)


def with_own_flow(probe: Probe, serial: int, random: Random) -> Probe:
    """A probe that equals no other. Flows count modulo `FLOWS`, so one that it names is kept."""
    size, dscp, flow = probe.traffic
    flow = random.randrange(FLOWS) if flow is None else flow % FLOWS
    return dressed(probe, Traffic(size, dscp, serial * FLOWS + flow))


class Sampler:
    def __init__(self, attempt: SearchAttempt, pace: Pace) -> None:
        self.attempt = attempt
        self.pace = pace
        self.drops = 0  # rounds that lost a control probe
        self._missing: dict[Probe, Try] = {}
        self._serials = count()
        self._homes: dict[Probe, Port] = {}
        self._open: set[Port] = set()  # a probe has come back there, so it is not blocked

    def rows_per_round(self, columns: int) -> int:
        return max(1, self.pace.round_size // columns)

    def home_port(self, probe: Probe) -> Port:
        if probe not in self._homes:
            self._homes[probe] = self.attempt.plan.compiler.packet(probe, 0).home
        return self._homes[probe]

    def sample(
        self, probes: Sequence[Probe], rows: int, gap: float = 0.0
    ) -> Search[list[list[Try]]]:
        """Each probe's tries, in order of time. They are shuffled, so trouble hits all alike."""
        columns: list[list[Try]] = [[] for _ in probes]
        order = list(self._shuffled(len(probes), rows))
        done = spoilt = 0
        while done < len(order):
            part = order[done : done + self.pace.round_size]
            if tries := (yield from self._round([probes[column] for column in part], gap)):
                for column, each in zip(part, tries, strict=True):
                    columns[column].append(each)
                done, spoilt = done + len(part), 0
            elif (spoilt := spoilt + 1) == _SPOILT_ROUNDS:
                raise NetworkChanged("the switches drop or hold up probes, however slowly they go")
        return columns

    def wait_for(self, probe: Probe, at_least: float = 0.0) -> Search[set[Probe]]:
        """Give the missing probes, none longer than this one, all the time that they may need.

        Return those that came back, with their flows left open.
        """
        ring = self.attempt.plan.compiler.ring_of(probe.origin)
        timeout = max(at_least, self.attempt.timing.confirm_timeout(probe.hops, ring))
        _, late = yield from self._send([Control(probe.origin)], timeout, drain=True)
        return {dressed(each, each.traffic._replace(flow=None)) for each in late}

    def _shuffled(self, columns: int, rows: int) -> Iterator[int]:
        for _ in range(rows):
            yield from self.pace.random.sample(range(columns), columns)

    def _round(self, probes: list[Probe], gap: float) -> Search[list[Try]]:
        """No tries, if the round is spoilt."""
        timing = self.attempt.timing
        mixed, places = list[Probe](), []
        latest = {probe.home: probe for probe in probes if probe.hops}
        for left, probe in zip(range(len(probes) - 1, -1, -1), probes, strict=True):
            places.append(len(mixed))
            if probe.hops:
                latest[probe.home] = probe
            control = self._control(latest.get(probe.home, probe))
            mixed.append(control if probe == Control(probe.home) else probe)
            if left % _PROBES_PER_CONTROL == 0:
                mixed.append(control)
        size = sum(probe.traffic.size for probe in probes)
        spread = max(len(mixed) * max(gap, 1 / self.pace.rate), size / _BYTES_A_SECOND)
        timeout = timing.batch([max(probes, key=lambda probe: probe.hops)]).timeout
        tries, _ = yield from self._send(mixed, timeout, spread)

        # While late probes keep coming, a queue is emptying.
        controls = [each for each in tries if not each.probe.hops]
        patience = 2 * timing.timeout(1)
        while lost := [each.probe for each in tries if each.is_lost]:
            drain = any(each.is_lost for each in controls)
            _, late = yield from self._send([Control(lost[-1].home)], patience, drain=drain)
            if not late:
                break
            yield from self._send([Control(lost[-1].home)], max(patience, _QUEUEING), drain=True)

        if silent := {each.probe.origin for each in controls if each.is_lost}:
            yield from self.attempt.check_rules(silent)
            yield from self._send([Control(min(silent))], _LONGEST_QUEUE, drain=True)
        dropped = any(each.is_lost for each in controls)
        queueing = _LONGEST_QUEUE if silent else _queueing(mixed, tries)
        back = (probe for probe, each in zip(mixed, tries, strict=True) if not each.is_lost)
        self._open.update(map(self.home_port, back))
        self.drops += dropped
        self.pace.on_round(dropped, queueing)
        if dropped or (queueing > _QUEUEING and any(each.is_lost for each in tries)):
            return []
        return [tries[place] for place in places]

    def _control(self, beside: Probe) -> Control:
        home = self.home_port(beside)
        return Control(home.dpid, home.port if home in self._open else None)

    def _send(
        self, probes: list[Probe], timeout: float, spread: float = 0.0, drain: bool = False
    ) -> Search[tuple[list[Try], list[Probe]]]:
        """The tries, and the earlier probes that came back meanwhile."""
        random = self.pace.random
        sent = [with_own_flow(probe, next(self._serials), random) for probe in probes]
        tries = {probe: Try(probe) for probe in sent}
        self._missing |= tries
        self.attempt.tally.probes += len(sent)
        late = []
        for probe, rtt in (yield SendProbes(sent, timeout, spread, drain, steers=True)):
            if each := self._missing.pop(probe, None):
                each.rtt = rtt
                late += [] if probe in tries else [probe]
        return list(tries.values()), late


def _queueing(probes: Sequence[Probe], tries: Sequence[Try]) -> float:
    """By how much the round's probes were typically later than the quickest of their kind."""
    back = [(p, each.rtt) for p, each in zip(probes, tries, strict=True) if each.rtt is not None]
    quickest: dict[Probe, float] = {}
    for probe, rtt in back:
        quickest[probe] = min(rtt, quickest.get(probe, rtt))
    return median(rtt - quickest[probe] for probe, rtt in back) if back else 0.0
