"""From a route that has lost a probe to the link that most likely lost it.

The route is searched by halves. This only nominates a link: `examine` judges it on fresh probes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import sqrt
from typing import NamedTuple

from diag_core.probe import PLAIN, Bounce, Direct, Probe, Routed, Traffic
from diag_core.search.gauges import bouncing_lanes
from diag_core.search.partial.compare import Comparison, lost, never_return, returned
from diag_core.search.partial.paths import Paths, Route
from diag_core.search.ray import Ray
from diag_core.search.requests import Search
from diag_core.search.sampling import Sampler, dressed
from diag_core.symptom import survival
from diag_core.topology import Link

_SILENT = 200  # tries with no return; that is a cut, which the monitor names
_RARE_LOSS = 150  # tries of a size or class that is lost only now and then
_LOSSES = 3  # to tell roughly how many probes each step of the search needs
_EXPECTED = 6  # losses that a step's probes would meet, if they crossed the fault
_WITNESSES = 6
_CHANCE = 0.01
_PERSISTENCE = 8  # times the tries, behind a lossy link, while the probe seems to fare worse


class Suspect(NamedTuple):
    link: Link
    traffic: Traffic
    tries: int  # that show the loss with fair certainty


def locate(
    sampler: Sampler, paths: Paths, route: Route, traffics: Sequence[Traffic], limit: int
) -> Search[Suspect | None]:
    """`traffics` are the sizes and classes to suspect, and `limit` the most tries to spend."""
    if not (found := (yield from _reproduce(sampler, paths, route, traffics, limit))):
        return None
    traffic, tries, is_total = found
    baseline = route.baseline and dressed(route.baseline, traffic)

    def loses(probe: Probe) -> Search[bool]:
        probe = dressed(probe, traffic)
        if is_total:
            witnesses = (dressed(probe, PLAIN), *([baseline] if baseline else []))
            _, back = yield from never_return(sampler, {probe: witnesses}, tries, _WITNESSES)
            return not back
        return bool((yield from shows_loss(sampler, probe, baseline, tries, losses=1)))

    probe = route.probe
    if isinstance(probe, Routed):
        path = probe.path
        depth = yield from _first(0, len(path), lambda d: loses(Routed.out_and_back(path[:d])))
        return Suspect(path[depth - 1].link, traffic, tries)
    if isinstance(probe, Direct):
        ray = yield from _segment(paths, probe, loses)
    else:
        assert isinstance(probe, Bounce)
        ray = Ray(probe.lane, probe.start, probe.depth)
    passed = route.baseline.depth if route.baseline else 0
    depth = yield from _first(passed, ray.length, lambda d: loses(ray.probe(d)))
    return Suspect(ray.link(depth), traffic, tries)


def shows_loss(
    sampler: Sampler, probe: Probe, baseline: Probe | None, limit: int, losses: int = _LOSSES
) -> Search[Comparison | None]:
    """The tries so far, as soon as they suggest that a probe is lost more than its baseline."""
    sample = Comparison()

    def is_promising() -> bool:
        noise = sqrt(min(lost(sample.baseline), returned(sample.baseline)))
        return len(sample) < _PERSISTENCE * limit and 0 < noise < sample.excess

    while len(sample) < limit or is_promising():
        yield from sample.extend(
            sampler, probe, baseline, limit if len(sample) < limit else _PERSISTENCE * limit
        )
        across, base = sample.trials
        if base.returned < base.sent:
            if sample.chance() < _CHANCE or (
                losses == 1 and not across.returned and base.returned > 8
            ):
                return sample
        elif sample.excess >= losses and (across.returned or losses == 1):
            return sample
        if not across.returned and len(sample) >= _SILENT:
            break
    return None


def _reproduce(
    sampler: Sampler, paths: Paths, route: Route, traffics: Sequence[Traffic], limit: int
) -> Search[tuple[Traffic, int, bool] | None]:
    """What the route loses, the tries that it takes to see that, and whether all of it is lost."""
    probe, baseline = route
    if not paths.domain >= {probe.origin, probe.home}:
        return None
    special = [traffic for traffic in traffics if traffic != PLAIN]
    witnesses = {
        dressed(probe, each): (probe, *([dressed(baseline, each)] if baseline else []))
        for each in special
    }
    dead, _ = yield from never_return(sampler, witnesses, _SILENT // 2, _WITNESSES)
    if dead:
        return dead[0].traffic, _SILENT // 2, True
    trials = [(PLAIN, limit)] if baseline or survival(probe, PLAIN, paths.symptoms) == 1 else []
    if not baseline:
        trials += [(each, _RARE_LOSS) for each in special]
    for traffic, most in trials:
        before = baseline and dressed(baseline, traffic)
        if sample := (yield from shows_loss(sampler, dressed(probe, traffic), before, most)):
            needed = _EXPECTED * len(sample) // max(1, sample.excess)
            return traffic, max(needed, 3 * len(sample)) if baseline else needed, False
    return None


def _segment(paths: Paths, probe: Direct, loses: Callable[[Probe], Search[bool]]) -> Search[Ray]:
    """The first stretch from one of our switches to the next that loses probes."""
    lane, start = probe.lane, probe.start
    inner = (hops for hops in range(1, probe.hops) if lane.dpid(start + hops) in paths.domain)
    ends = [0, *inner, probe.hops]
    at = yield from _first(0, len(ends) - 1, lambda at: loses(replace(probe, hops=ends[at])))
    ray = Ray(lane, (start + ends[at - 1]) % len(lane), ends[at] - ends[at - 1])
    return ray if lane in bouncing_lanes(paths.plan, lane.ring) else ray.opposite


def _first(sound: int, lossy: int, loses: Callable[[int], Search[bool]]) -> Search[int]:
    while lossy - sound > 1:
        middle = (sound + lossy) // 2
        sound, lossy = (sound, middle) if (yield from loses(middle)) else (middle, lossy)
    return lossy
