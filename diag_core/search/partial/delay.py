"""Each link's own round trip, with no queue in the way."""

from __future__ import annotations

from collections.abc import Iterable

from diag_core.probe import Control, Probe, one_link_short
from diag_core.search.gauges import Gauge
from diag_core.search.partial.paths import Paths
from diag_core.search.requests import Search
from diag_core.search.sampling import Sampler
from diag_core.topology import Link

_AT_ONCE = 6  # probes on their way; more would slow each other, and the monitor's
_LONGEST_GAP = 0.005


def round_trips(
    sampler: Sampler, paths: Paths, links: Iterable[Link], tries: int
) -> Search[dict[Link, float]]:
    """The quickest try of each link's gauge, less the quickest of its baseline."""
    pairs = {k: (gauge, _baseline(sampler, gauge)) for k in links if (gauge := paths.gauge(k))}
    if not (probes := list(dict.fromkeys(probe for pair in pairs.values() for probe in pair))):
        return {}
    way = (sampler.attempt.timing.hop or 0.0) * sum(probe.hops for probe in probes) / len(probes)
    columns = yield from sampler.sample(probes, tries, min(way / _AT_ONCE, _LONGEST_GAP))
    yield from sampler.wait_for(max(probes, key=lambda probe: probe.hops))
    quickest = {
        probe: min(rtts)
        for probe, column in zip(probes, columns, strict=True)
        if (rtts := [each.rtt for each in column if each.rtt is not None])
    }
    return {
        link: max(0.0, quickest[gauge] - quickest[baseline])
        for link, (gauge, baseline) in pairs.items()
        if gauge in quickest and baseline in quickest
    }


def _baseline(sampler: Sampler, gauge: Gauge) -> Probe:
    """It comes back by the same port, or a queue of packet-ins there would count as delay."""
    baseline = one_link_short(gauge)
    return baseline if baseline.hops else Control(*sampler.home_port(gauge))
