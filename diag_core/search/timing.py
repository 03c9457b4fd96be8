"""The model of delay: what returned probes have taught, and the timeouts that follow from it.

It holds times and no policy. They are kept by arc, so they outlast a plan.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from math import inf
from typing import NamedTuple

from diag_core.probe import Direct, Probe, links_of
from diag_core.search.requests import Arrival, SendProbes
from diag_core.topology import Arc, Link

_WINDOW = 32  # samples of a round trip that are kept
_MARGIN = 1.1  # times the usual worst round trip
_SHORT_FLOOR = 0.25  # the share of the floor that is allowed where a wrong guess costs only probes
_SHORT_PROBE = 8  # hops; below that, the trip to and from the controller is most of the time
_FIRST_HOP = 0.004  # seconds assumed until a probe has returned; slow software switches need it
_UNTIMED_LINKS = 0.4  # seconds allowed for links that no probe has timed
_SLOWEST_LINK = 1.0  # seconds, the longest round trip allowed for one link; a satellite hop fits
LONGEST_QUEUE = 3.0  # seconds for which a missing probe is still awaited
_MAX_PATHS = 128


class RoundTrip(NamedTuple):
    """A link's own round trip. Busy switches scatter times, so it may be out by `error`."""

    seconds: float
    error: float = 0.0

    def exceeds(self, other: RoundTrip, by: float) -> bool:
        return self.seconds - other.seconds >= max(by, self.error + other.error)

    def may_exceed(self, other: RoundTrip, by: float) -> bool:
        return self.seconds - other.seconds + self.error + other.error >= by


class Path:
    """The latest round trips of the probes that take one path."""

    def __init__(self, arcs: frozenset[Arc] = frozenset(), hops: int = 0, is_lap: bool = False):
        self.arcs, self.hops, self.is_lap = arcs, hops, is_lap
        self.samples: deque[float] = deque(maxlen=_WINDOW)
        self.least = inf  # of all time
        self.latest = 0.0  # even if it was held up, and is not among the samples
        self.typical = 0.0
        self.worst = 0.0  # leaving out the very worst sample, which may have met a stall
        self.serial = 0  # orders the paths by their latest sample

    @property
    def high(self) -> float:
        """A time that a probe seldom exceeds. It is generous while there are few samples."""
        scatter = min(self.worst - self.typical, self.worst / 2)
        return self.worst * (_MARGIN + 1 / len(self.samples)) + scatter if self.samples else 0.0

    @property
    def slowest(self) -> float:
        """Like `worst`, but it believes the latest sample, which may be the start of a rise."""
        return max(self.worst, self.latest)

    def add(self, rtt: float) -> None:
        self.samples.append(rtt)
        ranked = sorted(self.samples)
        self.least, self.latest = min(self.least, rtt), rtt
        self.typical, self.worst = ranked[(len(ranked) - 1) // 2], ranked[max(0, len(ranked) - 2)]


class _Summary(NamedTuple):
    """Of the paths that probes have taken lately."""

    hop: float
    high_hop: float
    quickest_path: float


class Timing:
    """`floor` is added to every timeout."""

    def __init__(self, floor: float) -> None:
        self.floor = floor
        self.longest = 0  # the hops of the longest probe that has returned
        self.usual: dict[Link, RoundTrip] = {}  # what `link_slow` compares with
        self._control = Path()
        self._paths: dict[tuple[frozenset[Arc], int], Path] = {}
        self._serial = 0
        self._quickest: dict[Arc, float] = {}  # the best time of a short probe over each arc
        self._queues: dict[Link, float] = {}  # the delay of links that were taken for failed
        self._guess = Path(hops=1)  # the time of a hop, until a path has been timed
        self._summary: _Summary | None = None  # cached

    @property
    def hop(self) -> float | None:
        """The typical seconds for one hop, once measured."""
        return self._recent().hop or None

    def keep_only(self, is_kept: Callable[[Link], bool]) -> None:
        """Forget the links that have left the topology."""
        for link in [link for link in self.usual if not is_kept(link)]:
            del self.usual[link]
        self._quickest = {arc: rtt for arc, rtt in self._quickest.items() if is_kept(arc.link)}

    # Learning

    def path(self, probe: Probe) -> Path:
        key = frozenset(probe.arcs()), probe.hops
        if key not in self._paths:
            if len(self._paths) >= _MAX_PATHS:
                self._paths = {k: each for k, each in self._paths.items() if self._is_recent(each)}
            self._paths[key] = Path(*key, _is_lap(probe))
        return self._paths[key]

    def observe_path(self, path: Path, rtt: float) -> None:
        path.add(rtt)
        self._serial = path.serial = self._serial + 1
        self.longest, self._summary = max(self.longest, path.hops), None

    def observe(self, arrivals: Sequence[Arrival]) -> None:
        """Learn from a search's batch. Its probes hold each other up, so the quickest count."""
        if controls := [rtt for probe, rtt in arrivals if not probe.hops]:
            if 4 * min(controls) < self._control.typical:  # so the earlier ones were held up
                self._control = Path()
            self._control.add(min(controls))
        if not (crossed := [arrival for arrival in arrivals if arrival.probe.hops]):
            return
        for probe, rtt in crossed:
            for arc in probe.arcs() if probe.hops < _SHORT_PROBE else ():
                self._quickest[arc] = min(rtt, self._quickest.get(arc, rtt))
            if _is_lap(probe):
                path = self.path(probe)
                if len(crossed) <= _WINDOW or not path.samples:
                    self.observe_path(path, rtt)
        probe, rtt = max(crossed, key=lambda arrival: (arrival.probe.hops, -arrival.rtt))
        if probe.hops >= _SHORT_PROBE or self.longest < _SHORT_PROBE:
            self._guess, self._summary = Path(hops=1), None
            self._guess.add(rtt / probe.hops)
        self.longest = max(self.longest, probe.hops)

    def remember_queue(self, link: Link, seconds: float) -> None:
        self._queues[link] = max(seconds, self._queues.get(link, 0.0))

    def forget_queues(self, share: float) -> None:
        kept = ((link, seconds * (1 - share)) for link, seconds in self._queues.items())
        self._queues = {link: seconds for link, seconds in kept if seconds > self.floor}

    # Timeouts

    def timeout(self, hops: int) -> float:
        """How long a probe takes at most, if its hops are of the usual kind."""
        return self.floor + self._control_time() + hops * (self._recent().high_hop or _FIRST_HOP)

    def overdue(self, probe: Probe, path: Path) -> float:
        """When a probe of the watch has been out for long enough to start a search."""
        if not path.samples:
            return self.longest_wait(probe)
        return _SHORT_FLOOR * self.floor + max(path.high, _MARGIN * path.latest)

    def batch(self, probes: Sequence[Probe], short: bool = False) -> SendProbes:
        """Probes whose loss only steers a search, each with the time that its path calls for."""
        allowances = {}
        for probe in probes:
            allowance = self.timeout(probe.hops)
            if _is_lap(probe):
                allowance = max(allowance, self.floor + self.path(probe).high)
            elif probe.hops < _SHORT_PROBE and all(arc in self._quickest for arc in probe.arcs()):
                quickest = sum(self._quickest[arc] for arc in probe.arcs())
                allowance = max(allowance, self.floor + min(_MARGIN * quickest, self._bound(probe)))
            allowances[probe] = self.shortened(allowance) if short else allowance
        return SendProbes(probes, max(allowances.values()), allowances=allowances, steers=True)

    def shortened(self, timeout: float) -> float:
        """With little room for delay that jumps about."""
        return timeout - (1 - _SHORT_FLOOR) * self.floor

    def longest_wait(self, probe: Probe, spent_elsewhere: float = 0.0) -> float:
        """How long to wait for a probe whose loss would count against a link.

        One slow link may hold nearly all of a path's delay, so the usual hop says too little.
        """
        usual = self.timeout(probe.hops)
        bound = self.timeout(0) + self._bound(probe, spent_elsewhere)
        return max(usual, min(bound, usual + _SLOWEST_LINK)) + self.queueing(probe)

    def queueing(self, probe: Probe) -> float:
        """What the queues that have been met on a probe's path may add to its time."""
        links = links_of(probe) if self._queues else ()
        return min(LONGEST_QUEUE, sum(2 * self._queues.get(link, 0.0) for link in links))

    def spent(self, arrival: Arrival) -> float:
        """A low estimate of the time that a returned probe spent on links."""
        on_links = arrival.rtt - self._control_time()
        return max(0.0, min(on_links, arrival.probe.hops * (self.hop or 0.0)))

    def delays(self, arcs: Iterable[Arc]) -> list[float]:
        """The likely time of each arc, for dividing a ring into stretches of equal delay."""
        hop, control = self.hop or 0.0, min(self._control.least, self.floor)
        return [max(self._quickest.get(arc, hop + control) - control, hop / 4) for arc in arcs]

    def _bound(self, probe: Probe, spent_elsewhere: float = 0.0) -> float:
        """The most time that a probe's arcs can take, by what has been measured.

        Arcs take no longer than a path that holds them. Nor do they take longer than short probes
        once took over them, plus all that their paths have slowed since. Of laps, the time that is
        known to be spent on other links is taken off.
        """
        arcs = set(probe.arcs())
        paths = [each for each in self._paths.values() if each.samples and each.arcs & arcs]
        left, by_paths, are_laps = arcs, 0.0, True
        for path in sorted(
            paths, key=lambda p: (not (p.arcs >= arcs and self._is_recent(p)), -p.serial)
        ):
            if not path.arcs.isdisjoint(left):
                left = left - path.arcs
                by_paths, are_laps = by_paths + _MARGIN * path.slowest, are_laps and path.is_lap
        if left:
            by_paths += self.timeout(probe.hops) + _UNTIMED_LINKS
        elif are_laps:
            by_paths -= spent_elsewhere
        if not arcs <= self._quickest.keys():
            return by_paths
        slowed = (
            max((path.slowest - path.least for path in paths if arc in path.arcs), default=0.0)
            for arc in arcs
        )
        return min(by_paths, _MARGIN * (sum(map(self._quickest.__getitem__, arcs)) + sum(slowed)))

    def _control_time(self) -> float:
        """To and from the controller. Every probe's time includes that, so a stall soon fades."""
        return min(self._control.high, self._recent().quickest_path)

    def _recent(self) -> _Summary:
        if self._summary is None:
            timed = list(filter(self._is_recent, self._paths.values()))
            paths = timed or [self._guess]
            hops = sum(path.hops for path in paths)
            self._summary = _Summary(
                hop=sum(path.typical for path in paths) / hops,
                high_hop=sum(path.high for path in paths) / hops,
                quickest_path=min((path.high for path in timed), default=inf),
            )
        return self._summary

    def _is_recent(self, path: Path) -> bool:
        return path.serial > max(0, self._serial - _MAX_PATHS // 2)


def _is_lap(probe: Probe) -> bool:
    return isinstance(probe, Direct) and probe.hops == len(probe.lane)
