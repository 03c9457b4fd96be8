"""Timeouts, scaled to the hop time that returned probes show."""

from __future__ import annotations

from collections.abc import Sequence

from diag_core.probe import Bounce, Direct, Probe
from diag_core.ring import Ring
from diag_core.search.requests import Arrival, SendProbes
from diag_core.topology import Arc, Link

_FIRST_HOP = 0.004  # seconds assumed until a probe has returned; slow software switches need it
_SLOWEST_GUESS = 0.02  # the most taken from a first probe that is no lap; it may have met a stall
_FIRST_LAP = 0.2  # the least assumed for a ring that no probe has gone round
_SLOWEST_LINK = 1.0  # the longest round trip allowed for one link; a satellite hop fits
_MARGIN = 1.1
_LONG = 8  # hops; on a shorter probe, the time to and from the controller swamps the hop time


class _Estimate:
    """A smoothed mean and deviation, as TCP keeps for its retransmission timer."""

    def __init__(self, first: float, hops: int = 0) -> None:
        self.mean = self.least = first
        self.deviation = first / max(4.0, hops**0.5)  # the jitter of many hops averages out

    def add(self, sample: float) -> None:
        sample = min(sample, 4 * self.mean)  # one stall must not slow the searches after it
        self.deviation += (abs(sample - self.mean) - self.deviation) / 8
        self.mean += (sample - self.mean) / 8
        self.least = min(self.least, self.mean)

    @property
    def high(self) -> float:
        return _MARGIN * self.mean + 3 * self.deviation


class Timing:
    """What the probes of one plan have taught about delay. `floor` is added to every timeout."""

    def __init__(self, floor: float) -> None:
        self.floor = floor
        self._estimates: dict[str | Ring, _Estimate] = {}
        self._quickest: dict[Arc, float] = {}  # the best time of a short probe over each arc

    @property
    def hop(self) -> float | None:
        """The mean seconds for one hop, once measured."""
        estimate = self._estimates.get("hop")
        return estimate.mean if estimate else None

    def observe(self, arrivals: Sequence[Arrival]) -> None:
        """Learn from a batch's laps, its quickest control probe and its longest probe."""
        if controls := [rtt for probe, rtt in arrivals if not probe.hops]:
            self._add("control", min(controls), afresh=self._is_refuted("control", min(controls)))
        for probe, rtt in arrivals:
            for arc in probe.arcs() if probe.hops < _LONG else ():
                self._quickest[arc] = min(rtt, self._quickest.get(arc, rtt))
        laps = [(probe, rtt) for probe, rtt in arrivals if _is_lap(probe)]
        for probe, rtt in laps:
            assert isinstance(probe, Direct)
            afresh = self._is_refuted(probe.lane.ring, rtt)
            self._add(probe.lane.ring, rtt, afresh, probe.hops)
            self._add("hop", rtt / probe.hops, afresh, probe.hops)
        if arrivals and not laps:
            probe, rtt = max(arrivals, key=lambda arrival: (arrival.probe.hops, -arrival.rtt))
            if probe.hops and not self.hop:
                self._add("hop", min(rtt / probe.hops, _SLOWEST_GUESS))
            elif probe.hops >= _LONG:
                self._add("hop", rtt / probe.hops)

    def timeout(self, hops: int) -> float:
        """How long to wait for a probe whose loss only steers the search."""
        return self.floor + self._high("control", 0.0) + hops * self._high("hop", _FIRST_HOP)

    def batch(self, probes: Sequence[Probe]) -> SendProbes:
        """Probes that steer a search, each with the time that its length and its ring call for."""
        allowances = {}
        for probe in probes:
            allowance = self.timeout(probe.hops)
            if isinstance(probe, Direct | Bounce):
                share = probe.hops / len(probe.lane)
                on_this_ring = self.timeout(0) + share * self._high(probe.lane.ring, 0.0)
                allowance = max(allowance, on_this_ring)
            allowances[probe] = allowance
        return SendProbes(probes, max(allowances.values()), allowances=allowances, steers=True)

    def confirm_timeout(
        self, hops: int, ring: Ring, spent_elsewhere: float = 0.0, link: Link | None = None
    ) -> float:
        """How long to wait for a probe whose loss would blame a link.

        One slow link may hold nearly all of a lap's delay, so the mean hop says too little. But no
        link's round trip exceeds two laps, less the time known to be spent on other links. Nor
        does it exceed what short probes once took over it, plus all that laps have slowed since.
        """
        usual, lap = self.timeout(hops), self._estimates.get(ring)
        laps = 2 * (_MARGIN * lap.mean if lap else max(_FIRST_LAP, self.timeout(len(ring))))
        limits = [usual + _SLOWEST_LINK, self.timeout(0) + laps - spent_elsewhere]
        if lap and link and all(arc in self._quickest for arc in link.arcs):
            once = sum(self._quickest[arc] for arc in link.arcs)
            limits.append(usual + _MARGIN * (once + 2 * (lap.mean - lap.least)))
        return max(usual, min(limits))

    def allow_for(self, straggler: Arrival, ring: Ring) -> None:
        """A probe that was given up for lost has come back: a link has become that slow."""
        for key, seconds in ((ring, straggler.rtt), ("hop", straggler.rtt / len(ring))):
            estimate = self._estimates.setdefault(key, _Estimate(seconds))
            estimate.mean = max(estimate.mean, seconds)
        for arc in straggler.probe.arcs():
            self._quickest.pop(arc, None)

    def spent(self, arrival: Arrival) -> float:
        """A cautious figure for the time that a returned probe spent on links."""
        on_links = arrival.rtt - self._high("control", 0.0)
        return max(0.0, min(on_links, arrival.probe.hops * (self.hop or 0.0)))

    def _high(self, key: str | Ring, default: float) -> float:
        estimate = self._estimates.get(key)
        return estimate.high if estimate else default

    def _is_refuted(self, key: str | Ring, sample: float) -> bool:
        """No probe returns early, so a far quicker one shows that those before it were held up."""
        estimate = self._estimates.get(key)
        return not estimate or 4 * sample < estimate.mean

    def _add(self, key: str | Ring, sample: float, afresh: bool = False, hops: int = 0) -> None:
        if key in self._estimates and not afresh:
            self._estimates[key].add(sample)
        elif sample > 0:
            self._estimates[key] = _Estimate(sample, hops)


def _is_lap(probe: Probe) -> bool:
    return isinstance(probe, Direct) and probe.hops == len(probe.lane)
