"""Bursts of probes whose losses are counted, sent no faster than the switches hand them back.

A switch that limits its packet-ins loses probes just as a link does. So control probes, which cross
no link, go with every round. If one is lost, or if the round's probes queue, the pace drops and the
round's losses do not count. Open vSwitch keeps a queue for each port and drops from the longest, so
they pose as having come in where the round's other probes do.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import count
from random import Random
from statistics import median

from diag_core.probe import Control, Probe, Traffic, shaped
from diag_core.rules.header import FLOWS
from diag_core.search.attempt import NetworkChanged, SearchAttempt
from diag_core.search.loss import Comparison, Try, lost
from diag_core.search.requests import GetTime, Search, SendProbes
from diag_core.topology import Port

_MIN_RATE, _MIN_RATE_FOR_DELAY = 15.0, 60.0  # probes a second, after drops and after mere delay
_MAX_BYTES_A_SECOND = 1e6
_MAX_LASTING_BYTES = 32e3  # a second, where losses are counted; a slow link has room for that
_ROUND_TIME = 0.06  # seconds of sending
_MIN_ROUND, _MAX_ROUND = 8, 128  # probes; a software switch's queues take that many
_PROBES_PER_CONTROL = 16
_QUEUEING = 0.04  # seconds by which half of a round's probes may be later than the quickest
_CONTROL_WAIT = 0.3  # seconds for a missing control probe to get through a queue
_MAX_SPOILT_ROUNDS = 8  # in a row, before giving up
_MAX_DISCARDED = 200  # tries; to start afresh without end would keep other losses waiting
WITNESSES = 20  # a probe as likely to return as its witness stays lost this long once in 10^6


class BurstRate:
    """Probes a second. It never rises again to a rate at which a control probe was lost."""

    def __init__(self, ceiling: float, seed: int = 0) -> None:
        self.rate = self.ceiling = self._limit = ceiling
        self.random = Random(seed)

    @property
    def round_size(self) -> int:
        return max(_MIN_ROUND, min(_MAX_ROUND, int(self.rate * _ROUND_TIME)))

    def reset(self) -> None:
        self.rate = self._limit = self.ceiling

    def on_round(self, dropped: bool, queueing: float) -> None:
        """A busy host delays probes too, so delay alone slows it only so far, and not for long."""
        if dropped:
            self._limit = max(_MIN_RATE, self.rate / 2)
        if dropped or queueing > _QUEUEING:
            rate = max(_MIN_RATE if dropped else _MIN_RATE_FOR_DELAY, self.rate * 0.4)
        else:
            rate = self.rate * (1.4 if queueing < _QUEUEING / 4 else 1.05)
        self.rate = min(self.ceiling, self._limit, rate)


class Sampler:
    def __init__(self, attempt: SearchAttempt, rate: BurstRate) -> None:
        self.attempt = attempt
        self.rate = rate
        self._drops = 0  # rounds that lost a control probe
        self._discarded = 0
        self._missing: dict[Probe, Try] = {}
        self._serials = count()
        self._homes: dict[Probe, Port] = {}
        self._open: set[Port] = set()  # a probe has come back there, so it is not blocked

    def rows_per_round(self, columns: int) -> int:
        return max(1, self.rate.round_size // columns)

    def home_port(self, probe: Probe) -> Port:
        if probe not in self._homes:
            self._homes[probe] = self.attempt.plan.compiler.packet(probe, 0).home
        return self._homes[probe]

    def sample(
        self, probes: Sequence[Probe], rows: int, gap: float = 0.0
    ) -> Search[list[list[Try]]]:
        """Each probe's tries, in order of time, sent at least `gap` seconds apart.

        Each row is shuffled, so that trouble hits all its probes alike.
        """
        columns: list[list[Try]] = [[] for _ in probes]
        order = list(self._shuffled(len(probes), rows))
        done = spoilt = 0
        while done < len(order):
            part = order[done : done + self.rate.round_size]
            if tries := (yield from self._round([probes[column] for column in part], gap)):
                for column, each in zip(part, tries, strict=True):
                    columns[column].append(each)
                done, spoilt = done + len(part), 0
            elif (spoilt := spoilt + 1) == _MAX_SPOILT_ROUNDS:
                raise NetworkChanged("the switches drop or hold up probes, however slowly they go")
        return columns

    def extend(
        self, sample: Comparison, probe: Probe, baseline: Probe | None, limit: int, gap: float = 0.0
    ) -> Search[None]:
        """Add a round, which at most doubles the sample, and takes it at most to `limit` tries.

        If a switch drops a control probe, earlier losses may be its doing too, and are discarded.
        """
        probes, drops = [probe, baseline] if baseline else [probe], self._drops
        gap = max(gap, probe.traffic.size / _MAX_LASTING_BYTES / len(probes))
        rows = min(self.rows_per_round(len(probes)), max(2 * _MIN_ROUND, len(sample)))
        columns = yield from self.sample(probes, max(1, min(rows, limit - len(sample))), gap)
        if self._drops > drops and lost(sample.across + sample.baseline):
            self._discarded += len(sample)
            sample.across, sample.baseline = [], []
            if self._discarded > _MAX_DISCARDED:
                raise NetworkChanged("the switches keep dropping probes")
        sample.across += columns[0]
        sample.baseline += columns[1] if baseline else []

    def never_return(
        self, witnesses: dict[Probe, tuple[Probe, ...]], limit: int, enough: int = WITNESSES
    ) -> Search[tuple[list[Probe], list[Probe]]]:
        """The probes that stay lost while each of their witnesses returns, and those that return.

        A probe is in neither list if, in `limit` tries, a witness has not returned `enough` times.
        """
        tries: dict[Probe, list[Try]] = {probe: [] for probe in witnesses}
        seen = {(probe, each): 0 for probe in witnesses for each in witnesses[probe]}

        def is_back(probe: Probe) -> bool:
            return lost(tries[probe]) < len(tries[probe])

        def is_witnessed(probe: Probe) -> bool:
            return all(seen[probe, each] >= enough for each in witnesses[probe])

        sent, rows = 0, 2
        while sent < limit and (
            pending := [p for p in witnesses if not is_back(p) and not is_witnessed(p)]
        ):
            probes = list(dict.fromkeys([*pending, *(w for p in pending for w in witnesses[p])]))
            columns = dict(zip(probes, (yield from self.sample(probes, rows)), strict=True))
            for probe in pending:
                tries[probe] += columns[probe]
                for each in witnesses[probe]:
                    seen[probe, each] += rows - lost(columns[each])
            sent, rows = sent + rows, enough - 2 if not sent else max(4, sent // 2)
        back = list(filter(is_back, witnesses))
        return [probe for probe in witnesses if probe not in back and is_witnessed(probe)], back

    def wait_for(self, probe: Probe, at_least: float = 0.0) -> Search[set[Probe]]:
        """Give the missing probes, none longer than this one, all the time that they may need.

        Return those that came back, with their flows left open.
        """
        timeout = max(at_least, self.attempt.timing.longest_wait(probe))
        _, late = yield from self._send([Control(probe.origin)], timeout, drain=True)
        return {shaped(each, each.traffic._replace(flow=None)) for each in late}

    def _shuffled(self, columns: int, rows: int) -> Iterator[int]:
        for _ in range(rows):
            yield from self.rate.random.sample(range(columns), columns)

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
        spread = max(len(mixed) * max(gap, 1 / self.rate.rate), size / _MAX_BYTES_A_SECOND)
        timeout = timing.batch([max(probes, key=lambda probe: probe.hops)]).timeout
        tries, _ = yield from self._send(mixed, timeout, spread)

        # Wait for as long as late probes keep coming, since a queue is then emptying.
        controls = [each for each in tries if not each.probe.hops]
        wait = 2 * timing.timeout(1)
        while missing := [each.probe for each in tries if each.is_lost]:
            drain = any(each.is_lost for each in controls)
            _, late = yield from self._send([Control(missing[-1].home)], wait, drain=drain)
            if not late:
                break
            yield from self._send([Control(missing[-1].home)], max(wait, _QUEUEING), drain=True)

        if silent := {each.probe.origin for each in controls if each.is_lost}:
            yield from self.attempt.check_rules(silent)
            yield from self._send([Control(min(silent))], _CONTROL_WAIT, drain=True)
        dropped = any(each.is_lost for each in controls)
        queueing = _CONTROL_WAIT if silent else _queueing(mixed, tries)
        back = (probe for probe, each in zip(mixed, tries, strict=True) if not each.is_lost)
        self._open.update(map(self.home_port, back))
        self._drops += dropped
        self.rate.on_round(dropped, queueing)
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
        now, sent = (yield GetTime()), list(map(self._with_own_flow, probes))
        tries = {probe: Try(probe, now + spread * n / len(sent)) for n, probe in enumerate(sent)}
        self._missing |= tries
        self.attempt.tally.probes += len(sent)
        late = []
        for probe, rtt in (yield SendProbes(sent, timeout, spread, drain, steers=True)):
            if each := self._missing.pop(probe, None):
                each.rtt = rtt
                late += [] if probe in tries else [probe]
        return list(tries.values()), late

    def _with_own_flow(self, probe: Probe) -> Probe:
        """A probe that equals no other. Flows count modulo `FLOWS`, so one that it names stays."""
        size, dscp, flow = probe.traffic
        flow = self.rate.random.randrange(FLOWS) if flow is None else flow % FLOWS
        return shaped(probe, Traffic(size, dscp, next(self._serials) * FLOWS + flow))


def _queueing(probes: Sequence[Probe], tries: Sequence[Try]) -> float:
    """By how much the round's probes were typically later than the quickest of their kind."""
    back = [(p, each.rtt) for p, each in zip(probes, tries, strict=True) if each.rtt is not None]
    quickest: dict[Probe, float] = {}
    for probe, rtt in back:
        quickest[probe] = min(rtt, quickest.get(probe, rtt))
    return median(rtt - quickest[probe] for probe, rtt in back) if back else 0.0
