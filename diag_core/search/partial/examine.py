"""Whether one link is lossy, and how. Nothing else marks a link by itself, or clears one.

    size, class   such probes never cross it, while 20 plain ones do and 20 return from before it
    flow          it is lossy, and some flow never crosses it while 20 probes of another do
    random        it loses more than its baseline, with a chance of error below 1 in 10^5

Random loss must show in many separate gaps, and the longest does not count: a short cut, or a
switch that restarts, is one gap. A link that no plain probe crosses is left to the search for cuts.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from ipaddress import IPv4Address
from math import ceil, prod, sqrt
from typing import Any, Literal

from diag_core.probe import PLAIN, Probe, Routed, Traffic, one_link_short
from diag_core.search.gauges import Gauge
from diag_core.search.loss import estimate_loss
from diag_core.search.partial.compare import Comparison, lost, never_return, returned
from diag_core.search.partial.paths import Paths
from diag_core.search.ray import split
from diag_core.search.requests import Search
from diag_core.search.sampling import Sampler, dressed
from diag_core.symptom import Direction, Symptom
from diag_core.topology import Arc, Link
from diag_core.wire import SMALLEST_PACKET

Finding = Symptom | Literal["sound", "unsure"]

TRIES_TO_CLEAR = 1200  # a link that loses 1% one way loses none of these once in 10^5
_MOST_TRIES = 6000
_SILENT = 600
_FALSE_MARK = 1e-5
_GAPS = 8
_ESTIMATE_TRIES, _ESTIMATE_LOSSES = 120, 25  # at least, behind a share that is reported
_SURE_LOSSES = 12  # that a sound direction must have been spared
_STARVED = 0.25  # seconds for which a full queue may hold one class back
_APART = 0.002  # seconds between probes that must not travel together
_FLOWS_TRIED = 4
_SIZES_A_ROUND = 6
_SIZE_SEARCHES = 4


def examine(
    sampler: Sampler, paths: Paths, controller_id: int, link: Link, hint: Traffic, tries: int
) -> Search[Finding]:
    """`hint` is what the link is thought to lose; it is sound if `tries` of that show nothing."""
    if not (gauge := paths.gauge(link)):
        return "unsure"
    finding = yield from _Examination(sampler, paths, controller_id, link, gauge).run(hint, tries)
    if isinstance(finding, Symptom):
        yield from sampler.attempt.check_rules([gauge.origin, link.src.dpid, link.dst.dpid])
    return finding


class _Examination:
    def __init__(
        self, sampler: Sampler, paths: Paths, controller_id: int, link: Link, gauge: Gauge
    ) -> None:
        self._sampler = sampler
        self._paths = paths
        self._controller_id = controller_id
        self._link = link
        self._gauge = gauge
        self._baseline = one_link_short(gauge)

    def run(self, hint: Traffic, tries: int) -> Search[Finding]:
        varieties = self._paths.varieties(self._gauge, self._baseline)
        if hint.size and varieties and varieties[0].size:
            hint = hint._replace(size=min(hint.size, varieties[0].size))
        dead, carried = yield from self._never_cross(varieties)
        if dead and dead[0].size:
            return (yield from self._size(dead[0].size))
        if dead:
            dscp = tuple(sorted(traffic.dscp for traffic in dead))
            return Symptom(*(yield from self._way_of_all(dead[0])), "class", dscp=dscp)
        for traffic in dict.fromkeys([PLAIN, hint]):
            if traffic.size and isinstance(self._gauge, Routed):
                return "unsure"
            few = traffic != hint or traffic.size
            sample, is_lossy = yield from self._compare(traffic, min(tries, 300) if few else tries)
            if is_lossy:
                return (yield from self._share(traffic, sample))
            if not self._acquits(sample, traffic):
                return "unsure"
        return "sound" if self._covers_known_fault(carried) else "unsure"

    def _never_cross(
        self, traffics: Sequence[Traffic]
    ) -> Search[tuple[list[Traffic], list[Traffic]]]:
        """Those that the link never carries, and those that it does."""
        witnesses: dict[Probe, tuple[Probe, ...]] = {
            dressed(self._gauge, each): (self._gauge, self._before(each)) for each in traffics
        }
        dead, back = yield from never_return(self._sampler, witnesses, _SILENT // 2)
        patience = 0.0 if all(probe.traffic.size for probe in dead) else _STARVED
        if dead and (yield from self._sampler.wait_for(self._gauge, patience)) & set(dead):
            return [], []
        return [probe.traffic for probe in dead], [probe.traffic for probe in back]

    def _before(self, traffic: Traffic) -> Probe:
        """A control probe stays small: it shows only that the switch hands probes back."""
        return dressed(self._baseline, traffic) if self._baseline.hops else self._baseline

    def _compare(self, traffic: Traffic, tries: int) -> Search[tuple[Comparison, bool]]:
        probe, sample = dressed(self._gauge, traffic), Comparison()

        def convicts() -> bool:
            return len(sample.gaps) >= _GAPS and sample.chance(but_for_an_outage=True) < _FALSE_MARK

        while len(sample) < _MOST_TRIES:
            yield from sample.extend(self._sampler, probe, self._before(traffic), _MOST_TRIES)
            if len(sample) >= _ESTIMATE_TRIES and convicts():
                yield from self._sampler.wait_for(probe)
                if convicts():
                    return sample, True
            if len(sample) >= tries and sample.excess <= sqrt(lost(sample.baseline)):
                break
            if len(sample) >= _SILENT and not returned(sample.across):
                break
        return sample, False

    def _acquits(self, sample: Comparison, traffic: Traffic) -> bool:
        """Behind another lossy link, it is enough that most of the known loss has gone."""
        across, baseline = sample.trials
        if across.returned == across.sent:
            return True
        if not baseline.returned or sample.excess > sqrt(lost(sample.baseline)):
            return False
        known = self._paths.symptoms.get(self._link)
        if not known or not known.hits(traffic):
            return True
        survival = prod(known.survival(arc, traffic) for arc in self._link.arcs)
        return estimate_loss(across, baseline, 0.001).high < 1 - sqrt(survival)

    def _covers_known_fault(self, carried: Sequence[Traffic]) -> bool:
        """Another fault on the way may keep the very probes that would tell from the link."""
        known = self._paths.symptoms.get(self._link)
        if known and known.kind == "size":
            return any(traffic.size == self._paths.mtu for traffic in carried)
        wanted = set(known.dscp if known else ()).intersection(self._paths.classes)
        return wanted <= {traffic.dscp for traffic in carried}

    def _size(self, too_large: int) -> Search[Finding]:
        """A lost probe may have been unlucky, so the size just above the answer is tried hard."""
        fits = SMALLEST_PACKET
        for copies in (2 * 3**number for number in range(_SIZE_SEARCHES)):
            above = too_large
            while above - fits > 1:
                sizes = [fits + cut for cut in split(above - fits, _SIZES_A_ROUND)]
                probes = [dressed(self._gauge, Traffic(size=size)) for size in sizes]
                columns = yield from self._sampler.sample(probes, copies)
                back = [size for size, each in zip(sizes, columns, strict=True) if returned(each)]
                fits = max([fits, *back])
                above = min(size for size in [*sizes, above] if size > fits)
            dead, carried = yield from self._never_cross([Traffic(size=above)])
            if dead:
                way = yield from self._way_of_all(Traffic(size=above))
                return Symptom(*way, "size", size=fits, wanted=self._paths.mtu)
            if not carried or above == too_large:
                break
            fits = above
        return "unsure"

    def _one_way(self, traffic: Traffic) -> dict[Arc, Probe]:
        found = {arc: self._paths.one_way(arc) for arc in self._link.arcs}
        return {arc: dressed(probe, traffic) for arc, probe in found.items() if probe}

    def _way_of_all(self, traffic: Traffic) -> Search[tuple[Arc, Direction]]:
        """The direction in which all of this traffic is lost."""
        probes = self._one_way(traffic)
        witnesses: dict[Probe, tuple[Probe, ...]] = {
            probe: (dressed(probe, PLAIN),) for probe in probes.values()
        }
        dead, back = yield from never_return(self._sampler, witnesses, 40, enough=10)
        if len(sound := [arc for arc in probes if probes[arc] in back]) == 1:
            return sound[0].reverse, "src_to_dst"
        return self._link.arcs[0], "both" if len(dead) == 2 else "unknown"

    def _share(self, traffic: Traffic, sample: Comparison) -> Search[Finding]:
        """The symptom of a link that loses some of this traffic."""
        example = (yield from self._lost_flow(sample)) if traffic == PLAIN else None
        # A switch that drops one packet of a batch may drop those after it too.
        gap = _APART if sample.is_clustered else 0.0
        probes = self._one_way(traffic)
        if len(probes) < 2:
            rows = min(_MOST_TRIES, 2 * _rows_for(sample.loss))
            sample = Comparison() if gap else sample
            pair = [dressed(self._gauge, traffic), self._before(traffic)]
            across, baseline = yield from self._sampler.sample(pair, rows - len(sample), gap)
            sample = Comparison(sample.across + across, sample.baseline + baseline)
        if not 0 < (loss := sample.loss) < 1:
            return "unsure"
        rows = _rows_for(loss / 2 if gap and loss < 0.5 else loss)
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
            suspects[: _FLOWS_TRIED * (4 if lost(sample.baseline) else 1)], (good,)
        )
        dead, _ = yield from never_return(self._sampler, witnesses, _MOST_TRIES // 2)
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
    return max(_ESTIMATE_TRIES, min(ceil(_ESTIMATE_LOSSES / loss), _MOST_TRIES // 2))
