"""Each link's loss and round-trip time, on request, by comparing its gauge with its baseline.

These samples give the figures. Whether a link is lossy is for `examine` to say.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from statistics import median
from typing import Any, Literal

from diag_core.errors import InputError
from diag_core.plan import Plan
from diag_core.probe import Probe, links_of, one_link_short
from diag_core.search.attempt import NetworkChanged, SearchAttempt, Tally
from diag_core.search.gauges import Gauge, gauges
from diag_core.search.localize import Query, localize
from diag_core.search.loss import Comparison, Loss, Try, estimate_loss, has_spell
from diag_core.search.partial.examine import Case, examine
from diag_core.search.partial.paths import Paths
from diag_core.search.requests import GetView, Search
from diag_core.search.sampling import BurstRate, Sampler
from diag_core.search.timing import Timing
from diag_core.symptom import Symptom
from diag_core.topology import Link
from diag_core.verdict import Status, Verdict

DEFAULT_SAMPLES = 200
MIN_SAMPLES, MAX_SAMPLES = 30, 10_000
MAX_PROBES = 2_000_000
_MAX_HEALTHY_LOSS = 0.1  # a link whose loss may be higher is not called healthy
_MAX_RATE, _THROTTLED_RATE = 4000.0, 400.0  # probes a second
_MAX_THROTTLED_TIME = 10.0  # seconds for one sample, after which it makes do with fewer tries
_BATCH_TIME = 0.002  # seconds; probes that leave closer together may share a switch's batch
_SMALL_SAMPLE_TIME = 2.0  # seconds that a sample may take, in order to send each probe alone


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
    controller_id: int = 1,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Search[Measurement]:
    """Gauge the given links, or all, with at least `samples` round trips each."""
    links = plan.topology.links if links is None else links
    if type(samples) is not int or not MIN_SAMPLES <= samples <= MAX_SAMPLES:
        limits = f"{MIN_SAMPLES} to {MAX_SAMPLES}"
        raise InputError(f"samples is a whole number from {limits}, not {samples!r}")
    if 2 * samples * len(links) > MAX_PROBES:
        raise InputError(
            f"{samples} samples of {len(links)} links would take over {MAX_PROBES} probes: "
            "ask for fewer samples, or name the links"
        )
    query = Query.thorough(plan, mtu)
    verdict = yield from localize(plan, timing, query)
    attempt = SearchAttempt(plan, (yield GetView()), timing, Tally(verdict.probes))
    meter = _Meter(attempt, verdict, query, samples, controller_id, on_progress)
    reason = verdict.reason if verdict.failures or verdict.unobserved else None
    try:
        readings = yield from meter.read([link for link in links if link in verdict.healthy])
    except NetworkChanged as change:
        readings, reason = {}, str(change)
    readings |= {failure.link: Reading("failed") for failure in verdict.failures}
    readings = {link: readings.get(link, Reading("unknown")) for link in links}
    if unknown := sum(reading.state == "unknown" for reading in readings.values()):
        reason = reason or f"too few probes reach {unknown} of the links to gauge them"
    return Measurement(verdict, readings, attempt.tally.probes, reason)


class _Meter:
    def __init__(
        self,
        attempt: SearchAttempt,
        verdict: Verdict,
        query: Query,
        samples: int,
        controller_id: int,
        on_progress: Callable[[float], None],
    ) -> None:
        self._attempt = attempt
        self._sampler = Sampler(attempt, BurstRate(_MAX_RATE))
        self._proved = verdict.healthy
        self._symptoms = {symptom.link: symptom for symptom in verdict.lossy}
        self._query = query
        self._samples = samples
        self._controller_id = controller_id
        self._on_progress = on_progress

    def read(self, links: list[Link]) -> Search[dict[Link, Reading]]:
        first = self._gauges(links)
        samples = yield from self._sample(first, self._samples, share_of_work=0.8)
        readings = {link: _reading(sample) for link, sample in samples.items()}
        doubted = [k for k, each in samples.items() if each.is_suggestive or k in self._symptoms]
        for done, link in enumerate(sorted(doubted, key=lambda link: first[link].hops), 1):
            readings[link] = yield from self._examine(link, first[link], samples[link])
            self._on_progress(0.8 + 0.2 * done / (len(doubted) + 1))

        # A lossy link on the way blurs the figures, so go round it where there is a way.
        blurred = [
            k for k in first if k not in doubted and links_of(first[k]) & self._symptoms.keys()
        ]
        detours = {k: gauge for k, gauge in self._gauges(blurred).items() if gauge != first[k]}
        samples = yield from self._sample(detours, self._samples)
        return readings | {k: _reading(each) for k, each in samples.items() if each.excess <= 0}

    def _gauges(self, links: list[Link]) -> dict[Link, Gauge]:
        """Each link's gauge, clear of the lossy links if it can be."""
        attempt, found = self._attempt, dict[Link, Gauge]()
        for usable in dict.fromkeys([self._proved, self._proved.difference(self._symptoms)]):
            found |= gauges(attempt.plan, attempt.view.domain, usable, self._query.max_hops)
        return {link: found[link] for link in links if link in found}

    def _examine(self, link: Link, gauge: Gauge, first: Comparison) -> Search[Reading]:
        """Judge a link, and give it figures from a sample of their own, whose probes go far apart.

        The sample that drew attention to a link tends to overstate its loss. So do probes that
        travel together, since a switch that drops one packet of a batch may drop the rest.
        """
        attempt, known, mtu = self._attempt, self._symptoms.get(link), self._query.mtu
        healthy, classes = self._proved.difference(self._symptoms), known.dscp if known else ()
        paths = Paths(attempt.plan, attempt.view.domain, healthy, {**self._symptoms}, mtu, classes)
        case = Case(has_spells=has_spell(first))
        finding = yield from examine(self._sampler, paths, self._controller_id, link, case)
        if finding == "unsure" and known:
            finding = known
        # A loss that has not lasted was an outage, unless our own rate caused it.
        had_loss = first.trials[1].returned and estimate_loss(*first.trials, doubt=0.001).low > 0
        if finding == "unsure" or (
            finding == "sound" and had_loss and not known and not case.min_gap
        ):
            return Reading("unknown", samples=len(first))
        gap = max(1.5 * _BATCH_TIME, case.gap)
        reading = _reading((yield from self._sample({link: gauge}, 2 * self._samples, gap))[link])
        if not isinstance(finding, Symptom):
            self._symptoms.pop(link, None)
            return replace(reading, state="healthy")
        if finding.kind == "random" and not finding.size:
            if not (reading.loss and reading.loss.share):
                reading = _reading(first)
            if reading.loss and (share := reading.loss.share):
                one_way = finding.direction == "src_to_dst"
                finding = replace(finding, loss=1 - (1 - share) ** 2 if one_way else share)
        self._symptoms[link] = finding
        return replace(reading, state="lossy", symptom=finding)

    def _sample(
        self, found: Mapping[Link, Gauge], samples: int, gap: float = 0.0, share_of_work: float = 0
    ) -> Search[dict[Link, Comparison]]:
        """Where the switches hand back few probes a second, it makes do with fewer samples."""
        sampler = self._sampler
        pairs = {link: (gauge, one_link_short(gauge)) for link, gauge in found.items()}
        tries: dict[Probe, list[Try]] = {probe: [] for pair in pairs.values() for probe in pair}
        if not (probes := list(tries)):
            return {}
        hop = min(self._attempt.timing.hop or 0.0, _BATCH_TIME)
        alone = min(_BATCH_TIME, 4 * hop, _SMALL_SAMPLE_TIME / (samples * len(probes)))
        done, throttled_time = 0, 0.0
        while done < samples and (throttled_time < _MAX_THROTTLED_TIME or done < MIN_SAMPLES):
            rows = min(sampler.rows_per_round(len(probes)), samples - done)
            columns = yield from sampler.sample(probes, rows, gap or max(hop / 2, alone))
            for probe, column in zip(probes, columns, strict=True):
                tries[probe] += column
            done += rows
            if share_of_work:
                self._on_progress(share_of_work * done / samples)
            if sampler.rate.rate < _THROTTLED_RATE:
                throttled_time += rows * len(probes) / sampler.rate.rate
        yield from sampler.wait_for(max(probes, key=lambda probe: probe.hops))
        return {link: Comparison(tries[a], tries[b]) for link, (a, b) in pairs.items()}


def _reading(sample: Comparison) -> Reading:
    """The figures of a link that is not thought to be lossy."""
    across, baseline = (
        [each.rtt for each in tries if each.rtt is not None]
        for tries in (sample.across, sample.baseline)
    )
    if not baseline:
        return Reading("unknown", samples=len(sample))
    loss = estimate_loss(*sample.trials, doubt=0.025)
    rtt = max(0.0, median(across) - median(baseline)) if across else None
    return Reading(
        "healthy" if loss.high < _MAX_HEALTHY_LOSS else "unknown", loss, rtt, len(sample)
    )
