"""Whether one link is lossy, and how. Nothing else marks a link, or clears one.

    size, class   such probes never cross it, while 20 plain ones do and 20 return from before it
    flow          it is lossy, and some flow never crosses it while 20 probes of another do
    random        `judge_loss` finds it lossy, and it still loses probes that are sent slowly

A link that no plain probe crosses is left to the search for cuts.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from ipaddress import IPv4Address
from math import ceil, prod, sqrt
from typing import Any, Literal

from diag_core.probe import PLAIN, Probe, Routed, Traffic, one_link_short, shaped
from diag_core.search.gauges import Gauge
from diag_core.search.loss import (
    MAX_TRIES,
    MIN_TRIES,
    SILENT_TRIES,
    Comparison,
    estimate_loss,
    has_spell,
    judge_loss,
    lost,
    returned,
)
from diag_core.search.partial.paths import Paths
from diag_core.search.ray import split
from diag_core.search.requests import Search
from diag_core.search.sampling import Sampler
from diag_core.symptom import Direction, Symptom
from diag_core.topology import Arc, Link
from diag_core.wire import SMALLEST_PACKET

Finding = Symptom | Literal["sound", "unsure"]

TRIES_TO_CLEAR = 1200  # a link that loses 1% one way loses none of these once in 10^5
# A link that is dark in spells is tried so many times, so many seconds apart, to meet the next.
SPELL_TRIES, SPELL_GAP = 300, 0.01
_GENTLE_RATE = 8000  # bytes a second, which no link's queue is too small for
_LARGE_TRIES = 30  # a link that loses a fifth of them loses none once in 800 times
_MIN_LOSSES = 25  # behind a share that is reported
_SURE_LOSSES = 12  # expected, so that it is no luck if none is seen
_CLASS_QUEUE = 0.25  # seconds for which a full queue may hold one class back
_BATCH_GAP = 0.002  # seconds between probes that must not travel together


@dataclass
class Case:
    """What has been learnt of one link's loss. It is kept from one burst to the next."""

    has_spells: bool = False  # it is dark now and then
    min_gap: float = 0.0  # seconds between probes; at a higher rate they overflow its queue
    gauge: Gauge | None = None  # the probe that the samples were taken with
    samples: dict[Traffic, Comparison] = field(default_factory=dict)  # not yet judged

    @property
    def gap(self) -> float:
        return max(self.min_gap, SPELL_GAP * self.has_spells)


def gentle_gap(traffic: Traffic) -> float:
    """Seconds between the probes of a comparison, of which every second one crosses the link."""
    return max(traffic.size, SMALLEST_PACKET) / _GENTLE_RATE / 2


def examine(
    sampler: Sampler,
    paths: Paths,
    controller_id: int,
    link: Link,
    case: Case,
    hint: Traffic | None = None,
    tries: int = TRIES_TO_CLEAR,
) -> Search[Finding]:
    """`hint` is what the link is thought to lose; it is sound if `tries` of that show nothing."""
    if not (gauge := paths.gauge(link)):
        return "unsure"
    if gauge != case.gauge:
        case.gauge, case.samples = gauge, {}
    known = paths.symptoms.get(link)
    examination = _Examination(sampler, paths, controller_id, link, gauge, case)
    finding = yield from examination.run(
        hint or (known.traffic(paths.mtu) if known else PLAIN), tries
    )
    if isinstance(finding, Symptom):
        yield from sampler.attempt.check_rules([gauge.origin, link.src.dpid, link.dst.dpid])
    return finding


@dataclass
class _Examination:
    _sampler: Sampler
    _paths: Paths
    _controller_id: int
    _link: Link
    _gauge: Gauge
    _case: Case

    @property
    def _baseline(self) -> Probe:
        return one_link_short(self._gauge)

    def run(self, hint: Traffic, tries: int) -> Search[Finding]:
        varieties = self._paths.varieties(self._gauge, self._baseline)
        if hint.size and varieties and varieties[0].size:
            hint = hint._replace(size=min(hint.size, varieties[0].size))
        dead, carried = yield from self._never_cross(self._gauge, varieties)
        if dead and dead[0].size:
            return (yield from self._size(self._gauge, dead[0].size))
        if dead:
            dscp = tuple(sorted(traffic.dscp for traffic in dead))
            return Symptom(*(yield from self._way_of_all(dead[0])), "class", dscp=dscp)
        # A link that flips the same bits each way hides that from a round trip, so try each arc.
        for probe in self._one_way(PLAIN).values() if hint.size else ():
            if probe.hops == 1 and (yield from self._never_cross(probe, [hint]))[0]:
                return (yield from self._size(probe, hint.size))
        for traffic in dict.fromkeys([PLAIN, hint]):
            if traffic.size and isinstance(self._gauge, Routed):
                return "unsure"
            is_costly = traffic != hint or traffic.size
            finding = yield from self._judge(
                traffic, min(tries, SPELL_TRIES) if is_costly else tries
            )
            if finding != "sound":
                return finding
        # A full queue may lose few small packets and many large ones, so try some before clearing.
        if self._link in self._paths.symptoms and not hint.size and varieties and varieties[0].size:
            finding = yield from self._judge(varieties[0], _LARGE_TRIES)
            if finding != "sound":
                return finding
        return "sound" if self._covers_known_fault(carried) else "unsure"

    def _never_cross(
        self, across: Probe, traffics: Sequence[Traffic]
    ) -> Search[tuple[list[Traffic], list[Traffic]]]:
        """Those that the link never carries, and those that it does."""
        witnesses: dict[Probe, tuple[Probe, ...]] = {
            shaped(across, each): (across, self._before(each)) for each in traffics
        }
        dead, back = yield from self._sampler.never_return(witnesses, SILENT_TRIES // 2)
        wait = 0.0 if all(probe.traffic.size for probe in dead) else _CLASS_QUEUE
        if dead and (yield from self._sampler.wait_for(self._gauge, wait)) & set(dead):
            return [], []
        return [probe.traffic for probe in dead], [probe.traffic for probe in back]

    def _before(self, traffic: Traffic) -> Probe:
        """The baseline for this traffic. A control probe crosses no link, so it stays plain."""
        return shaped(self._baseline, traffic) if self._baseline.hops else self._baseline

    def _judge(self, traffic: Traffic, tries: int) -> Search[Finding]:
        """Sample this traffic until the judge rules. If our own rate caused the loss, slow down."""
        probe, case, known_loss = (
            shaped(self._gauge, traffic),
            self._case,
            self._known_loss(traffic),
        )
        while True:
            sample = case.samples.setdefault(traffic, Comparison())
            yield from self._sampler.extend(
                sample, probe, self._before(traffic), MAX_TRIES, case.gap
            )
            case.has_spells = case.has_spells or has_spell(sample)
            clean_tries = min(tries, SPELL_TRIES) if case.has_spells else tries
            if (ruling := judge_loss(sample, clean_tries, known_loss)) == "lossy":
                yield from self._sampler.wait_for(probe)
                ruling = judge_loss(sample, clean_tries, known_loss)
            if not ruling:
                continue
            del case.samples[traffic]
            if ruling != "lossy":
                return ruling
            if (yield from self._loses_gently(traffic, sample.loss)):
                return (yield from self._share(traffic, sample))
            case.min_gap = max(4 * case.min_gap, gentle_gap(traffic) / 16)

    def _known_loss(self, traffic: Traffic) -> float:
        """The share of this traffic that the link was last found to lose in a crossing."""
        known = self._paths.symptoms.get(self._link)
        if not known or not known.hits(traffic):
            return 1.0
        return 1 - sqrt(prod(known.survival(arc, traffic) for arc in self._link.arcs))

    def _loses_gently(self, traffic: Traffic, loss: float) -> Search[bool]:
        """Whether the link still loses probes that are too slow to have caused the loss."""
        if (gap := gentle_gap(traffic)) <= self._case.gap:
            return True
        pair, sample = (shaped(self._gauge, traffic), self._before(traffic)), Comparison()
        rows = ceil(2 / max(loss, 1 / MAX_TRIES))
        while sample.excess < 2 and sample.trials[1].returned * loss < _SURE_LOSSES:
            if len(sample) >= MAX_TRIES:
                break
            yield from self._sampler.extend(sample, *pair, len(sample) + rows, gap)
        return sample.excess >= 2

    def _covers_known_fault(self, carried: Sequence[Traffic]) -> bool:
        """Whether the probes that the link was known to lose have got past any other fault."""
        known = self._paths.symptoms.get(self._link)
        if known and known.kind != "random" and isinstance(self._gauge, Routed):
            return False  # its VLAN tags change its size, and hide its class and flow
        if known and known.kind == "size":
            return any(traffic.size == self._paths.mtu for traffic in carried)
        wanted = set(known.dscp if known else ()).intersection(self._paths.classes)
        return wanted <= {traffic.dscp for traffic in carried}

    def _size(self, across: Probe, too_large: int) -> Search[Finding]:
        """Find the largest size that crosses. If bad luck misled that, use more copies."""
        fits = SMALLEST_PACKET
        for copies in (2, 6, 18, 54):
            above = too_large
            while above - fits > 1:
                sizes = [fits + cut for cut in split(above - fits, 6)]
                probes = [shaped(across, Traffic(size=size)) for size in sizes]
                columns = yield from self._sampler.sample(probes, copies)
                back = [size for size, each in zip(sizes, columns, strict=True) if returned(each)]
                fits = max([fits, *back])
                above = min(size for size in [*sizes, above] if size > fits)
            dead, carried = yield from self._never_cross(across, [Traffic(size=above)])
            if dead:
                way = yield from self._way_of_all(Traffic(size=above))
                return Symptom(*way, "size", size=fits, wanted=self._paths.mtu)
            if not carried or above == too_large:
                break
            fits = above
        return "unsure"

    def _one_way(self, traffic: Traffic) -> dict[Arc, Probe]:
        found = {arc: self._paths.one_way(arc) for arc in self._link.arcs}
        return {arc: shaped(probe, traffic) for arc, probe in found.items() if probe}

    def _way_of_all(self, traffic: Traffic) -> Search[tuple[Arc, Direction]]:
        """The direction in which all of this traffic is lost."""
        probes = self._one_way(traffic)
        witnesses: dict[Probe, tuple[Probe, ...]] = {
            probe: (shaped(probe, PLAIN),) for probe in probes.values()
        }
        dead, back = yield from self._sampler.never_return(witnesses, 40, enough=10)
        if len(sound := [arc for arc in probes if probes[arc] in back]) == 1:
            return sound[0].reverse, "src_to_dst"
        return self._link.arcs[0], "both" if len(dead) == 2 else "unknown"

    def _share(self, traffic: Traffic, sample: Comparison) -> Search[Finding]:
        """The symptom of a link that loses some of this traffic."""
        example = (yield from self._lost_flow(sample)) if traffic == PLAIN else None
        # Space the probes out if losses come together, since a switch that drops one packet of a
        # batch may drop those after it too.
        gap = max(self._case.gap, _BATCH_GAP * sample.is_clustered)
        if traffic.size:
            gap = max(gap, gentle_gap(traffic) / 4)
        probes = self._one_way(traffic)
        if len(probes) < 2:
            rows = min(MAX_TRIES, 2 * _rows_for(sample.loss))
            sample = Comparison() if gap else sample
            pair = [shaped(self._gauge, traffic), self._before(traffic)]
            across, baseline = yield from self._sampler.sample(pair, rows - len(sample), gap)
            sample = Comparison(sample.across + across, sample.baseline + baseline)
        if not 0 < (loss := sample.loss) < 1:
            return "unsure"
        rows = _rows_for(loss / 2 if 0 < gap <= _BATCH_GAP and loss < 0.5 else loss)
        columns = yield from self._sampler.sample(list(probes.values()), rows, gap)
        if any(map(lost, columns)):
            yield from self._sampler.wait_for(max(probes.values(), key=lambda probe: probe.hops))
        shares = {arc: lost(each) / rows for arc, each in zip(probes, columns, strict=True)}

        # What the one-way probes say of a round trip. If it is far more, they met another fault.
        theirs = 1 - prod(1 - share for share in shares.values())
        if example:  # the same flows may be lost both ways
            theirs = max(shares.values(), default=0.0)
        low, high = (1 - (1 - each) ** 2 for each in estimate_loss(*sample.trials, 1e-4)[1:])
        agree = len(shares) == 2 and low / 4 <= theirs <= high + 2 * sqrt(high / rows)
        if agree and theirs < 1:
            weight = 0 if gap else len(sample)
            loss = (loss * weight + theirs * rows) / (weight + rows)
        sound = [arc for arc, share in shares.items() if not share and rows * loss > _SURE_LOSSES]
        arc = sound[0].reverse if sound else self._link.arcs[0]
        direction: Direction = "src_to_dst" if sound else "unknown"
        if len(sound) == 2:  # the fault has gone meanwhile
            return "unsure"
        if agree and 4 * min(shares.values()) >= max(shares.values()):
            direction = "both"
        if example:
            share = sum(shares.values()) / 2 if direction == "both" else loss
            return Symptom(arc, direction, "flow", share, example=example)
        symptom = Symptom(arc, direction, "random", loss if sound else 1 - sqrt(1 - loss))
        if traffic.dscp != PLAIN.dscp:
            return replace(symptom, kind="class", dscp=(traffic.dscp,))
        return replace(symptom, size=traffic.size)

    def _lost_flow(self, sample: Comparison) -> Search[dict[str, Any] | None]:
        """A flow that is lost every time, as the members of its header."""
        pairs = list(zip(sample.across, sample.baseline, strict=True))
        suspects = [each.probe for each, base in pairs if each.is_lost and not base.is_lost]
        good = next(each.probe for each in sample.across if not each.is_lost)
        before = (self._paths.symptoms.get(arc.link) for arc in self._baseline.arcs())
        if any(symptom and symptom.kind == "flow" for symptom in before):
            # Flows are lost on the way too. The link's own loss is random if it hits a good flow.
            (again,) = yield from self._sampler.sample([good], 4 * len(sample) // sample.excess)
            if lost(again):
                return None
        witnesses: dict[Probe, tuple[Probe, ...]] = dict.fromkeys(
            suspects[: 16 if lost(sample.baseline) else 4], (good,)
        )
        dead, _ = yield from self._sampler.never_return(witnesses, MAX_TRIES // 2)
        if not dead:
            return None
        head = self._paths.plan.compiler.packet(dead[0], self._controller_id).header
        return {
            "ipv4_src": str(IPv4Address(head.ipv4_src)),
            "ipv4_dst": str(IPv4Address(head.ipv4_dst)),
            "udp_src": head.udp_src,
            "udp_dst": head.udp_dst,
        }


def _rows_for(loss: float) -> int:
    """The tries that give a fair estimate of such a loss."""
    return max(MIN_TRIES, min(ceil(_MIN_LOSSES / loss), MAX_TRIES // 2))
