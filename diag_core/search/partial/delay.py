"""Each link's own round trip, with no queue in the way."""

from __future__ import annotations

from collections.abc import Iterable
from statistics import mean, median

from diag_core.probe import Control, Probe, one_link_short
from diag_core.search.gauges import Gauge
from diag_core.search.partial.paths import Paths
from diag_core.search.requests import Arrival, Search
from diag_core.search.sampling import Sampler
from diag_core.search.timing import RoundTrip
from diag_core.topology import Link

_AT_ONCE = 6  # probes on their way; more would slow each other, and the monitor's
_MAX_GAP = 0.005  # seconds between them
_ERROR = 3  # times the scatter; with eight tries, starved Open vSwitch showed up to 2.3


def round_trips(
    sampler: Sampler, paths: Paths, links: Iterable[Link], tries: int
) -> Search[dict[Link, RoundTrip]]:
    """The quickest try of each link's gauge, less the quickest of its baseline.

    A few links get more than `tries`, so that all together show how far times scatter.
    """
    pairs = {k: (gauge, _baseline(sampler, gauge)) for k in links if (gauge := paths.gauge(k))}
    if not (probes := list(dict.fromkeys(probe for pair in pairs.values() for probe in pair))):
        return {}
    tries = max(tries, 2 * tries // len(pairs))
    way = (sampler.attempt.timing.hop or 0.0) * sum(probe.hops for probe in probes) / len(probes)
    columns = yield from sampler.sample(probes, tries, min(way / _AT_ONCE, _MAX_GAP))
    yield from sampler.wait_for(max(probes, key=lambda probe: probe.hops))
    times = {
        probe: rtts
        for probe, column in zip(probes, columns, strict=True)
        if (rtts := [each.rtt for each in column if each.rtt is not None])
    }
    sampler.attempt.timing.observe([Arrival(probe, min(rtts)) for probe, rtts in times.items()])
    timed = {k: (times[g], times[b]) for k, (g, b) in pairs.items() if g in times and b in times}
    scatter = {k: mean(median(each) - min(each) for each in pair) for k, pair in timed.items()}
    typical = median(
        scatter.values() or [0.0]
    )  # the least error: a few tries may be alike by chance
    return {
        link: RoundTrip(max(0.0, min(gauge) - min(baseline)), _ERROR * max(scatter[link], typical))
        for link, (gauge, baseline) in timed.items()
    }


def _baseline(sampler: Sampler, gauge: Gauge) -> Probe:
    """A baseline that comes back by the gauge's port, so that a queue there cancels out."""
    baseline = one_link_short(gauge)
    return baseline if baseline.hops else Control(*sampler.home_port(gauge))
