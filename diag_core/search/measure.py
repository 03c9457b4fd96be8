"""Each link's loss and round-trip time, on request, by comparing its gauge with its baseline."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from statistics import median
from typing import Any, Literal

from diag_core.errors import InputError
from diag_core.plan import Plan
from diag_core.probe import PLAIN, Probe, one_link_short
from diag_core.search.attempt import NetworkChanged, SearchAttempt, Tally
from diag_core.search.gauges import Gauge, gauges
from diag_core.search.localize import Query, localize
from diag_core.search.loss import Loss, Trials, estimate_loss
from diag_core.search.partial.compare import lost
from diag_core.search.requests import GetView, Search
from diag_core.search.sampling import Pace, Sampler, Try, dressed
from diag_core.search.timing import Timing
from diag_core.symptom import Symptom
from diag_core.topology import Link
from diag_core.verdict import Status, Verdict

DEFAULT_SAMPLES = 200
MAX_PROBES = 2_000_000
_SECOND_SAMPLE = 4  # times as many samples again, for a link that lost more than its baseline
_FALSE_ALARMS = 0.005  # the chance that one measurement marks some sound link lossy
_TOO_VAGUE = 0.1  # a link whose loss may be this high is not called healthy
_OUTAGE = 30  # losses in a row
_FEWEST_SAMPLES = 30
_FASTEST, _THROTTLED = 4000.0, 400.0  # probes a second
_PATIENCE = 10.0  # seconds that one sample may take while it is throttled
_LONGEST_BATCH = 0.002  # seconds; a longer hop is the distance, and not a switch's batching
_APART = 0.003  # seconds between the probes that give a lossy link its figures
_LEISURE = 2.0  # seconds that a small sample may take, to send each probe alone


@dataclass(frozen=True)
class Reading:
    state: Literal["healthy", "failed", "lossy", "unknown"]
    loss: Loss | None = None
    rtt: float | None = None
    samples: int = 0
    symptom: Symptom | None = None

    def to_json(self) -> dict[str, Any]:
        loss = self.loss
        return {
            "state": self.state,
            "loss": round(loss.share, 5) if loss else 1.0 if self.state == "failed" else None,
            "loss_interval": [round(loss.low, 5), round(loss.high, 5)] if loss else None,
            "rtt_ms": None if self.rtt is None else round(1000 * self.rtt, 4),
            "samples": self.samples,
            **({"symptom": self.symptom.to_json()["symptom"]} if self.symptom else {}),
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
    meter = _Meter(Sampler(attempt, Pace(_FASTEST)), samples, _FALSE_ALARMS / max(len(links), 1))

    def within(usable: frozenset[Link]) -> dict[Link, Gauge]:
        found = gauges(plan, attempt.view.domain, usable, query.max_hops)
        return {link: found[link] for link in links if link in found and link in verdict.healthy}

    reason = verdict.reason
    try:
        first = within(verdict.healthy)
        readings = yield from meter.read(first)
        lossy = {link for link in readings if readings[link].state == "lossy"}
        detours = {
            link: probe
            for link, probe in (within(verdict.healthy - lossy) if lossy else {}).items()
            if link in first
            and any(arc.link in lossy for arc in one_link_short(first[link]).arcs())
        }
        readings |= yield from meter.read(detours)
        known = {symptom.link: symptom for symptom in verdict.lossy}
        for link, gauge in (first | detours).items():
            readings[link] = yield from meter.settle(
                link, gauge, readings[link], known.get(link), mtu
            )
        yield from attempt.check_rules(
            end.dpid for link in readings if readings[link].state == "lossy" for end in link
        )
        if not verdict.failures and not verdict.unobserved:
            reason = None
    except NetworkChanged as change:
        readings, reason = {}, str(change)
    readings |= {failure.link: Reading("failed") for failure in verdict.failures}
    readings = {link: readings.get(link, Reading("unknown")) for link in links}
    if unknown := sum(reading.state == "unknown" for reading in readings.values()):
        reason = reason or f"too few probes reach {unknown} of the links to gauge them"
    return Measurement(verdict, readings, attempt.tally.probes, reason)


class _Meter:
    def __init__(self, sampler: Sampler, samples: int, false_alarm: float) -> None:
        self._sampler = sampler
        self._samples = samples
        self._false_alarm = false_alarm

    def read(self, found: Mapping[Link, Gauge]) -> Search[dict[Link, Reading]]:
        """A link that loses more than its baseline is judged on a second, larger sample alone."""
        pairs = {link: (probe, one_link_short(probe)) for link, probe in found.items()}
        readings = {}
        for samples in (self._samples, _SECOND_SAMPLE * self._samples):
            tries = yield from self._sample([p for pair in pairs.values() for p in pair], samples)
            for link, (probe, baseline) in list(pairs.items()):
                readings[link] = self._reading(tries[probe], tries[baseline])
                if lost(tries[probe]) <= lost(tries[baseline]):
                    del pairs[link]
        return readings

    def settle(
        self, link: Link, gauge: Gauge, reading: Reading, known: Symptom | None, mtu: int
    ) -> Search[Reading]:
        """Give a lossy link its figures and its symptom. A known one stands unless it is refuted.

        The figures come from a sample of their own, whose probes go far apart. The sample that
        convicts a link tends to overstate its loss, and so do probes that travel together, since a
        switch that drops one packet of a batch may drop those after it too.
        """
        if reading.state == "lossy":
            baseline = one_link_short(gauge)
            tries = yield from self._sample([gauge, baseline], 2 * self._samples, _APART)
            again = self._reading(tries[gauge], tries[baseline])
            assert reading.loss
            if not again.loss or (not again.loss.share and again.loss.high < reading.loss.low):
                return Reading("unknown", samples=again.samples)  # the loss has not lasted
            loss = again.loss if again.loss.share else reading.loss
            if not known or (known.kind, known.direction, known.size) == ("random", "unknown", 0):
                known = Symptom(link.arcs[0], "unknown", "random", loss.share)
            return replace(again, state="lossy", loss=loss, symptom=known)
        if not known or not reading.loss:
            return reading
        if known.hits(PLAIN):
            is_refuted = reading.loss.high < known.loss / (
                2 if known.direction == "src_to_dst" else 1
            )
        else:
            probe = dressed(gauge, known.traffic(mtu))
            (column,) = yield from self._sampler.sample([probe], _FEWEST_SAMPLES)
            is_refuted = not lost(column)
        return reading if is_refuted else replace(reading, state="lossy", symptom=known)

    def _sample(
        self, wanted: list[Probe], samples: int, gap: float = 0.0
    ) -> Search[dict[Probe, list[Try]]]:
        """Where the switches hand back few probes a second, it makes do with fewer samples."""
        sampler = self._sampler
        tries: dict[Probe, list[Try]] = {probe: [] for probe in wanted}
        if not (probes := list(tries)):
            return tries
        hop = min(sampler.attempt.timing.hop or 0.0, _LONGEST_BATCH)
        gap = gap or max(hop / 2, min(_LONGEST_BATCH, 4 * hop, _LEISURE / (samples * len(probes))))
        done, held_back = 0, 0.0
        while done < samples and (held_back < _PATIENCE or done < _FEWEST_SAMPLES):
            rows = min(sampler.rows_per_round(len(probes)), samples - done)
            columns = yield from sampler.sample(probes, rows, gap)
            for probe, column in zip(probes, columns, strict=True):
                tries[probe] += column
            done += rows
            if sampler.pace.rate < _THROTTLED:
                held_back += rows * len(probes) / sampler.pace.rate
        yield from sampler.wait_for(max(probes, key=lambda probe: probe.hops))
        return tries

    def _reading(self, across: list[Try], baseline: list[Try]) -> Reading:
        samples = len(across)
        rtts = [[t.rtt for t in tries if t.rtt is not None] for tries in (across, baseline)]
        if not rtts[1]:
            return Reading("unknown", samples=samples)
        trials = Trials(len(rtts[0]), samples), Trials(len(rtts[1]), samples)
        loss = estimate_loss(*trials, doubt=0.025)
        rtt = max(0.0, median(rtts[0]) - median(rtts[1])) if rtts[0] else None
        if estimate_loss(*trials, doubt=self._false_alarm).low <= 0:
            return Reading("healthy" if loss.high < _TOO_VAGUE else "unknown", loss, rtt, samples)
        if _had_an_outage(across):
            return Reading("unknown", samples=samples)
        return Reading("lossy", loss, rtt, samples)


def _had_an_outage(tries: list[Try]) -> bool:
    """Whether more were lost in a row than the other losses explain, as in a cut or a restart."""
    rows = groupby(each.is_lost for each in tries)
    longest = max((len(list(row)) for is_lost, row in rows if is_lost), default=0)
    if longest < _OUTAGE or longest == len(tries):
        return longest >= _OUTAGE
    share = (lost(tries) - longest) / (len(tries) - longest)
    return len(tries) * share**longest < 0.001
