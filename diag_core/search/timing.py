"""Timeouts, scaled to the hop time that returned probes show."""

from __future__ import annotations

from collections.abc import Container, Sequence
from math import inf

from diag_core.probe import Bounce, Direct, Probe
from diag_core.ring import Lane, Ring
from diag_core.search.requests import Arrival, SendProbes
from diag_core.topology import Arc, Link

_FIRST_HOP = 0.004  # seconds assumed until a probe has returned; slow software switches need it
_SLOWEST_GUESS = 0.02  # the most taken from a first probe that is no lap; it may have met a stall
_FIRST_LAP = 0.2  # the least assumed for a ring that no probe has gone round
_SLOWEST_LINK = 1.0  # the longest round trip allowed for one link; a satellite hop fits
_MARGIN = 1.1
_HASTE = 0.25  # the share of the floor that is allowed where a wrong guess costs only probes
_CROWDED = 1.5  # how much longer than in a lap a hop takes among a search's many probes
_WARM = 20  # returns of a watch's probe, after which its peak is trusted
_SURVEY = 100  # short probes in one batch
_LONGEST_GUESS = 2.0  # for a probe of the watch that has never returned; a search costs less
_MAX_WATCHED = 4096
_LONGEST_QUEUE = 3.0
_LONG = 8  # hops; on a shorter probe, the time to and from the controller swamps the hop time

_Key = str | Ring | Lane


class _Estimate:
    """A smoothed mean and deviation, as TCP keeps for its retransmission timer."""

    def __init__(self, first: float, hops: int = 0) -> None:
        self.mean = self.least = self.peak = first
        self.count = 1
        self.deviation = first / max(4.0, hops**0.5)  # the jitter of many hops averages out

    def add(self, sample: float) -> None:
        sample = min(sample, 4 * self.mean)  # one stall must not slow the searches after it
        self.count += 1
        self.peak = max(sample, 0.99 * self.peak)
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
        self.longest = 0  # the hops of the longest probe that has returned
        self._too_long = 0  # the hops of a probe that seems unable to return
        self.routes_fail = False  # source-routed probes do not cross some sound link
        self._has_lapped = False
        self._best = inf  # the quickest time over any arc
        self._watched: dict[Probe, _Estimate] = {}
        self._queues: dict[Link, float] = {}  # the worst delay of links that were taken for failed
        self._estimates: dict[_Key, _Estimate] = {}
        self._quickest: dict[Arc, float] = {}  # the best time of a short probe over each arc

    @property
    def hop(self) -> float | None:
        """The mean seconds for one hop, once measured."""
        estimate = self._estimates.get("hop")
        return estimate.mean if estimate else None

    @property
    def max_hops(self) -> int | None:
        """The longest probe to rely on, while there is a limit."""
        return max(self.longest, self._too_long // 2) if self._too_long else None

    def limit_hops(self, too_long: int) -> None:
        self._too_long = too_long

    def observe(self, arrivals: Sequence[Arrival], crowd: Container[Probe] = ()) -> None:
        """Learn from a batch's laps, its quickest control probe and its longest probe.

        A lap that was sent in a `crowd` was held up, and serves only until another has returned.
        """
        longest_before = self.longest
        if controls := [rtt for probe, rtt in arrivals if not probe.hops]:
            self._add("control", min(controls), afresh=self._is_refuted("control", min(controls)))
        for probe, rtt in arrivals:
            self._observe_path(probe, rtt)
        for probe, rtt in arrivals:
            if isinstance(probe, Direct) and probe.hops == len(probe.lane):
                if probe not in crowd:
                    self.observe_lap(probe.lane, rtt)
                elif self._is_crowded_only(ring := probe.lane.ring):
                    self._add_lap(ring, rtt, self._is_refuted(ring, rtt))
        if arrivals and not self._has_lapped:  # a search's probes hold each other up
            self._observe_hop(arrivals, is_guessed=longest_before < _LONG)

    def observe_lap(self, lane: Lane, seconds: float) -> None:
        ring = lane.ring
        self._add_lap(ring, seconds, self._is_crowded_only(ring) or self._is_refuted(ring, seconds))
        self._add(lane, seconds, self._is_refuted(lane, seconds))

    def observe_watched(self, arrival: Arrival) -> None:
        self.observe([arrival])
        estimate = self._watched.get(arrival.probe)
        if estimate and 4 * arrival.rtt >= estimate.mean:
            estimate.add(arrival.rtt)
            # While no lap can return, a clear and lasting change is taken from the other probes.
            if (hops := arrival.probe.hops) >= _LONG and estimate.mean > 2 * hops * (
                self.hop or inf
            ):
                self._add("hop", estimate.mean / hops)
        elif arrival.rtt > 0:
            if len(self._watched) >= _MAX_WATCHED:
                self._watched.clear()
            self._watched[arrival.probe] = _Estimate(arrival.rtt, arrival.probe.hops)

    def watch_timeouts(self, probe: Probe) -> tuple[float, float]:
        """When a probe of the watch is overdue, and when it is lost for all that we can expect."""
        if not (estimate := self._watched.get(probe)):
            guess = max(self.batch([probe]).timeout, self._by_arcs(probe, _MARGIN**2))
            return (min(guess, _LONGEST_GUESS),) * 2
        lost = self.floor + estimate.high
        soon = _HASTE * self.floor / 2 + _MARGIN * estimate.peak
        return min(soon, lost) if estimate.count >= _WARM else lost, lost

    def is_surveyed(self, probe: Probe) -> bool:
        return all(arc in self._quickest for arc in probe.arcs())

    def is_well_timed(self, probe: Probe) -> bool:
        """A slower time than other arcs' may be the distance, or the rush of a start."""
        return all(self._quickest.get(arc, inf) <= 2 * self._best < inf for arc in probe.arcs())

    def delay(self, stretch: Probe) -> float:
        """The time that a probe usually spends on the way, as far as its arcs are known."""
        control, hop = self._control_time(), self.hop or _FIRST_HOP
        known = (self._quickest.get(arc, hop + control) - control for arc in stretch.arcs())
        return sum(max(each, hop / 4) for each in known)

    def queueing(self, probe: Probe) -> float:
        """What the queues that have been met on a probe's path may add to its time."""
        links = {arc.link for arc in probe.arcs()} if self._queues else ()
        return min(_LONGEST_QUEUE, sum(2 * self._queues.get(link, 0.0) for link in links))

    def remember_queue(self, link: Link, seconds: float) -> None:
        self._queues[link] = max(seconds, self._queues.get(link, 0.0))

    def forget_queues(self, share: float) -> None:
        kept = ((link, seconds * (1 - share)) for link, seconds in self._queues.items())
        self._queues = {link: seconds for link, seconds in kept if seconds > self.floor}

    def timeout(self, hops: int) -> float:
        """How long to wait for a probe whose loss only steers the search."""
        return self.floor + self._high("control", 0.0) + hops * self._high("hop", _FIRST_HOP)

    def batch(self, probes: Sequence[Probe], hasty: bool = False) -> SendProbes:
        """Probes that steer a search, each with the time that its length and its ring call for."""
        allowances = {}
        scales: dict[Ring, float] = {}
        for probe in probes:
            allowance = self.timeout(probe.hops)
            if isinstance(probe, Direct | Bounce):
                share = probe.hops / len(probe.lane)
                on_this_ring = self.timeout(0) + share * self._high(probe.lane.ring, 0.0)
                allowance = max(allowance, on_this_ring)
            if hasty and isinstance(probe, Direct) and self.is_surveyed(probe):
                ring = probe.lane.ring
                scales[ring] = scales.get(ring) or self._scale(ring)
                by_arcs = self._by_arcs(probe, _MARGIN**3 * scales[ring])
                # With no lap to scale them, times from the rush of a start add up to minutes.
                is_unscaled = ring not in self._estimates and probe.hops > 1
                allowance = min(allowance, by_arcs) if is_unscaled else by_arcs
            elif (
                hasty
                and isinstance(probe, Bounce)
                and (lap := self._estimates.get(probe.lane.ring))
            ):
                allowance = min(allowance, self.timeout(0) + _CROWDED * share * lap.mean)
            allowances[probe] = allowance - hasty * (1 - _HASTE) * self.floor
        return SendProbes(probes, max(allowances.values()), allowances=allowances, steers=True)

    def confirm_timeout(
        self,
        hops: int,
        ring: Ring,
        spent_elsewhere: float = 0.0,
        link: Link | None = None,
        one_way: bool = False,
    ) -> float:
        """How long to wait for a probe whose loss would blame a link.

        One slow link may hold nearly all of a lap's delay, so the mean hop says too little. But no
        link's round trip exceeds two laps, less the time known to be spent on other links. Nor
        does it exceed what short probes once took over it, plus all that laps have slowed since.
        A probe that crosses it `one_way` can meet only what one lane has slowed.
        """
        usual, lap = self.timeout(hops), self._estimates.get(ring)
        laps = 2 * (_MARGIN * lap.mean if lap else max(_FIRST_LAP, self.timeout(len(ring))))
        limits = [usual + _SLOWEST_LINK, self.timeout(0) + laps - spent_elsewhere]
        if link and all(arc in self._quickest for arc in link.arcs):
            once = sum(self._quickest[arc] for arc in link.arcs) - self._control_time()
            watched = max((each.mean for each in self._watched.values()), default=inf)
            slowed = 2 * (lap.mean - lap.least if lap else min(watched, _FIRST_LAP))
            if one_way and all(lane in self._estimates for lane in ring.lanes):
                lanes = (self._estimates[lane] for lane in ring.lanes)
                slowed = min(slowed, max(each.mean - each.least for each in lanes))
            # The floor is for delay that jumps about, which is most of what laps show of slowing.
            overlap = min(slowed, (1 - _HASTE) * self.floor)
            limits.append(usual + _MARGIN * (once + slowed) - overlap)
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

    def _add_lap(self, ring: Ring, seconds: float, afresh: bool) -> None:
        self._add(ring, seconds, afresh, len(ring))
        self._add("hop", seconds / len(ring), afresh, len(ring))
        self._has_lapped = True

    def _is_crowded_only(self, ring: Ring) -> bool:
        return not any(lane in self._estimates for lane in ring.lanes)

    def _scale(self, ring: Ring) -> float:
        """Arcs that were timed one by one add up to more than a lap takes."""
        lap = self._estimates.get(ring)
        return lap.mean / self.delay(Direct(ring.forward, 0, len(ring))) if lap else 1.0

    def _by_arcs(self, probe: Probe, margin: float) -> float:
        control = 1.5 * estimate.mean if (estimate := self._estimates.get("control")) else 0.0
        return self.floor + control + margin * self.delay(probe)

    def _observe_hop(self, arrivals: Sequence[Arrival], is_guessed: bool) -> None:
        """Short probes give only an upper bound, but many of them refute a worse estimate."""
        probe, rtt = max(arrivals, key=lambda arrival: (arrival.probe.hops, -arrival.rtt))
        if probe.hops >= _LONG:
            self._add("hop", rtt / probe.hops, afresh=is_guessed)
        bounds = sorted(rtt / probe.hops for probe, rtt in arrivals if 0 < probe.hops < _LONG)
        if bounds and (self.longest < _LONG or len(bounds) >= _SURVEY):
            bound = min(bounds[len(bounds) // 50], _SLOWEST_GUESS)
            if bound < (self.hop or 1.0):
                self._add("hop", bound, afresh=True)

    def _observe_path(self, probe: Probe, rtt: float) -> None:
        self.longest = max(self.longest, probe.hops)
        if self._too_long and probe.hops >= self._too_long:
            self._too_long = 0
        for arc in probe.arcs() if probe.hops < _LONG else ():
            self._quickest[arc] = min(rtt, self._quickest.get(arc, rtt))
            self._best = min(self._best, rtt)
            if arc.link in self._queues:
                self.remember_queue(arc.link, rtt)

    def _control_time(self) -> float:
        """The least time to and from the controller, which every probe's time includes."""
        estimate = self._estimates.get("control")
        return min(estimate.least, self._best) if estimate else 0.0

    def _high(self, key: _Key, default: float) -> float:
        estimate = self._estimates.get(key)
        return estimate.high if estimate else default

    def _is_refuted(self, key: _Key, sample: float) -> bool:
        """No probe returns early, so a far quicker one shows that those before it were held up."""
        estimate = self._estimates.get(key)
        return not estimate or 4 * sample < estimate.mean

    def _add(self, key: _Key, sample: float, afresh: bool = False, hops: int = 0) -> None:
        if key in self._estimates and not afresh:
            self._estimates[key].add(sample)
        elif sample > 0:
            self._estimates[key] = _Estimate(sample, hops)
