"""Grey failures: each link's loss and round-trip time.

A link is gauged by two out-and-back probes that differ only in that one of them crosses it. What
they share, a lossy link on the way included, cancels out of their ratio.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from random import Random
from statistics import median
from typing import Any, Literal

from diag_core.errors import InputError
from diag_core.plan import Plan
from diag_core.probe import Bounce, Probe, Routed, one_link_short
from diag_core.search.attempt import NetworkChanged, SearchAttempt, Tally
from diag_core.search.localize import Query, localize
from diag_core.search.loss import Loss, Trials, estimate_loss
from diag_core.search.ray import Ray
from diag_core.search.requests import GetView, Search, SendProbes
from diag_core.search.source_routing import Tree
from diag_core.search.timing import Timing
from diag_core.topology import Link
from diag_core.verdict import Status, Verdict

DEFAULT_SAMPLES = 200
MAX_PROBES = 2_000_000
_SECOND_SAMPLE = 4  # times as many samples again, for a link that lost more than its baseline
_FALSE_ALARMS = 0.005  # the chance that one measurement marks some sound link lossy
_TOO_VAGUE = 0.1  # a link whose loss may be this high is not called healthy
_OUTAGE = 30  # losses in a row; that is a cut or a restarting switch, and no share of loss
_BATCH = 128
_LONGEST_BATCH = 0.002  # seconds; a longer hop is the distance, and not a switch's batching
_LEISURE = 2.0  # seconds that a small sample may take, to send each probe alone


@dataclass(frozen=True)
class Reading:
    state: Literal["healthy", "failed", "lossy", "unknown"]
    loss: Loss | None = None
    rtt: float | None = None
    samples: int = 0

    def to_json(self) -> dict[str, Any]:
        loss = self.loss
        return {
            "state": self.state,
            "loss": round(loss.share, 5) if loss else 1.0 if self.state == "failed" else None,
            "loss_interval": [round(loss.low, 5), round(loss.high, 5)] if loss else None,
            "rtt_ms": None if self.rtt is None else round(1000 * self.rtt, 4),
            "samples": self.samples,
        }


@dataclass(frozen=True)
class Measurement:
    verdict: Verdict  # of the search that came first
    readings: Mapping[Link, Reading]
    probes: int
    reason: str | None

    @property
    def status(self) -> Status:
        """`failed` if a link is failed or lossy."""
        states = {reading.state for reading in self.readings.values()}
        if states & {"failed", "lossy"}:
            return "failed"
        return "inconclusive" if "unknown" in states else "healthy"

    def to_json(self) -> dict[str, Any]:
        return {
            "status": self.status,
            **({"reason": self.reason} if self.reason else {}),
            "links": [{**link.to_json(), **each.to_json()} for link, each in self.readings.items()],
            "probes": self.probes,
        }


def measure(
    plan: Plan,
    timing: Timing,
    samples: int = DEFAULT_SAMPLES,
    links: Collection[Link] | None = None,
    mtu: int = 1500,
) -> Search[Measurement]:
    """Gauge the given links, or all, with at least `samples` round trips each."""
    links = plan.topology.links if links is None else links
    if type(samples) is not int or not 30 <= samples <= 10_000:
        raise InputError(f"samples is a whole number from 30 to 10000, not {samples!r}")
    if 2 * samples * len(links) > MAX_PROBES:
        raise InputError(
            f"{samples} samples of {len(links)} links would take over {MAX_PROBES} probes: "
            "ask for fewer samples, or name the links"
        )
    query = Query.thorough(plan, mtu)
    verdict = yield from localize(plan, timing, query)
    attempt = SearchAttempt(plan, (yield GetView()), timing, Tally(verdict.probes))
    sampler = _Sampler(attempt, samples, _FALSE_ALARMS / max(len(links), 1))

    def gauges(usable: frozenset[Link]) -> dict[Link, Bounce | Routed]:
        found = _gauges(attempt, usable, query.max_hops)
        return {link: found[link] for link in links if link in found and link in verdict.healthy}

    reason = verdict.reason
    try:
        first = gauges(verdict.healthy)
        readings = yield from sampler.read(first)
        if lossy := {link for link in readings if readings[link].state == "lossy"}:
            detours = gauges(verdict.healthy - lossy)
            readings |= yield from sampler.read(
                {
                    link: probe
                    for link, probe in detours.items()
                    if link in first
                    and any(arc.link in lossy for arc in one_link_short(first[link]).arcs())
                }
            )
        yield from attempt.check_rules(
            end.dpid for link in readings if readings[link].state == "lossy" for end in link
        )
    except NetworkChanged as change:
        readings, reason = {}, str(change)
    readings |= {failure.link: Reading("failed") for failure in verdict.failures}
    readings = {link: readings.get(link, Reading("unknown")) for link in links}
    if unknown := sum(reading.state == "unknown" for reading in readings.values()):
        reason = reason or f"too few probes reach {unknown} of the links to gauge them"
    return Measurement(verdict, readings, attempt.tally.probes, reason)


def _gauges(
    attempt: SearchAttempt, usable: frozenset[Link], max_hops: int
) -> dict[Link, Bounce | Routed]:
    """For each link, the shortest out-and-back probe that reaches it over usable links."""
    plan, domain = attempt.plan, attempt.view.domain
    found: dict[Link, Bounce | Routed] = {}
    if plan.options.exhaustive:
        tree = Tree(plan.topology, domain, max_hops)
        tree.grow(usable.__contains__)
        found |= {link: tree.out_and_back(arc) for link, arc in tree.approaches().items()}
    for ring in plan.rings:
        for lane in ring.lanes if plan.options.both_directions else [ring.forward]:
            for start, length in lane.segments(domain):
                ray = Ray(lane, start, length)
                for depth in range(1, length + 1):
                    link = ray.link(depth)
                    if link not in found or 2 * depth < found[link].hops:
                        found[link] = ray.probe(depth)
                    if link not in usable:
                        break
    return found


class _Sampler:
    def __init__(self, attempt: SearchAttempt, samples: int, false_alarm: float) -> None:
        self._attempt = attempt
        self._samples = samples
        self._false_alarm = false_alarm
        self._random = Random(0)
        self._silences: Counter[Probe] = Counter()  # tries in a row with no return
        self._interrupted: set[Probe] = set()

    def read(self, gauges: Mapping[Link, Bounce | Routed]) -> Search[dict[Link, Reading]]:
        """A link that loses more than its baseline is judged on a second, larger sample alone."""
        pairs = {link: (probe, one_link_short(probe)) for link, probe in gauges.items()}
        readings = {}
        for samples in (self._samples, _SECOND_SAMPLE * self._samples):
            rtts = yield from self._sample((p for pair in pairs.values() for p in pair), samples)
            for link, (probe, baseline) in list(pairs.items()):
                readings[link] = self._reading(rtts[probe], rtts[baseline], samples)
                if readings[link].state == "lossy" and probe in self._interrupted:
                    readings[link] = Reading("unknown", samples=samples)
                if len(rtts[probe]) >= len(rtts[baseline]):
                    del pairs[link]
        return readings

    def _sample(self, wanted: Iterable[Probe], samples: int) -> Search[dict[Probe, list[float]]]:
        """Interleave the probes, so that a passing disturbance hits them all alike.

        They are shuffled and spaced, since a switch that drops one packet of a batch may drop
        those after it too.
        """
        attempt, timing = self._attempt, self._attempt.timing
        rtts: dict[Probe, list[float]] = defaultdict(list)
        if not (probes := list(dict.fromkeys(wanted))):
            return rtts
        longest = max(probes, key=lambda probe: probe.hops)
        ring = attempt.plan.compiler.ring_of(longest.origin)
        total = samples * len(probes)
        hop = min(timing.hop or 0.0, _LONGEST_BATCH)
        gap = max(hop / 2, min(_LONGEST_BATCH, 4 * hop, _LEISURE / total))
        for first in range(0, total, _BATCH):
            sample = [probes[n % len(probes)] for n in range(first, min(first + _BATCH, total))]
            self._random.shuffle(sample)
            spread = len(sample) * gap
            batch = SendProbes(sample, timing.timeout(longest.hops), spread)
            if first + _BATCH >= total:
                batch = SendProbes(
                    sample, timing.confirm_timeout(longest.hops, ring), spread, drain=True
                )
            arrivals = yield from attempt.exchange(batch)
            self._silences.update(sample)
            for probe, rtt in arrivals:
                self._silences[probe] = 0
                if len(rtts[probe]) < samples:  # a straggler of an earlier sample is one too many
                    rtts[probe].append(rtt)
            self._interrupted.update(probe for probe in sample if self._silences[probe] >= _OUTAGE)
        return rtts

    def _reading(self, across: list[float], baseline: list[float], samples: int) -> Reading:
        if not baseline:
            return Reading("unknown", samples=samples)
        trials = Trials(len(across), samples), Trials(len(baseline), samples)
        loss = estimate_loss(*trials, doubt=0.025)
        rtt = max(0.0, median(across) - median(baseline)) if across else None
        if estimate_loss(*trials, doubt=self._false_alarm).low > 0:
            return Reading("lossy", loss, rtt, samples)
        return Reading("healthy" if loss.high < _TOO_VAGUE else "unknown", loss, rtt, samples)
