"""From a route that has lost a probe to the link that most likely lost it.

The route is searched by halves. This only nominates a link: `examine` judges it on fresh probes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import sqrt
from typing import NamedTuple

from diag_core.probe import PLAIN, Bounce, Direct, Probe, Routed, Traffic, shaped
from diag_core.search.gauges import bouncing_lanes
from diag_core.search.loss import Comparison, chance_of_excess, has_spell, lost, returned
from diag_core.search.partial.examine import SPELL_GAP, SPELL_TRIES
from diag_core.search.partial.paths import Paths, Route
from diag_core.search.ray import Ray
from diag_core.search.requests import Search
from diag_core.search.sampling import Sampler
from diag_core.symptom import survival
from diag_core.topology import Link

_SILENT_TRIES = 200  # with no return; that is a cut, which the monitor names
_SHAPE_TRIES = 150  # of a size or class that is lost only now and then
_LOSSES = 3  # that tell roughly how many tries each step of the search needs
_EXPECTED_LOSSES = 6  # that a step's tries would meet, if they crossed the fault
_WITNESSES = 6  # that return, before a size or class counts as lost here
_CHANCE = 0.01  # of a wrong turn behind a lossy link
_MAX_EXTENSION = 8  # times the tries, behind a lossy link, while the probe seems to fare worse


class RouteLoss(NamedTuple):
    """What a route loses."""

    traffic: Traffic
    tries: int  # that show the loss with fair certainty
    is_total: bool = False
    has_spells: bool = False


def locate(
    sampler: Sampler,
    paths: Paths,
    route: Route,
    traffics: Sequence[Traffic],
    limit: int,
    gap: float = 0.0,
) -> Search[tuple[Link, RouteLoss] | None]:
    """`traffics` are the sizes and classes to suspect. `limit` tries, `gap` apart, must show it."""
    if not (found := (yield from _reproduce(sampler, paths, route, traffics, limit, gap))):
        return None
    traffic, tries, is_total, has_spells = found
    baseline = route.baseline and shaped(route.baseline, traffic)

    def loses(probe: Probe) -> Search[bool]:
        probe = shaped(probe, traffic)
        if is_total:
            witnesses = (shaped(probe, PLAIN), *([baseline] if baseline else []))
            _, back = yield from sampler.never_return({probe: witnesses}, tries, _WITNESSES)
            return not back
        sample = yield from shows_loss(sampler, probe, baseline, tries, 1, SPELL_GAP * has_spells)
        return bool(sample)

    probe = route.probe
    if isinstance(probe, Routed):
        path = probe.path
        depth = yield from _first(0, len(path), lambda d: loses(Routed.out_and_back(path[:d])))
        return path[depth - 1].link, found
    if isinstance(probe, Direct):
        ray = yield from _segment(paths, probe, loses)
    else:
        assert isinstance(probe, Bounce)
        ray = Ray(probe.lane, probe.start, probe.depth)
    passed = route.baseline.depth if route.baseline else 0
    depth = yield from _first(passed, ray.length, lambda d: loses(ray.probe(d)))
    return ray.link(depth), found


def shows_loss(
    sampler: Sampler, probe: Probe, baseline: Probe | None, limit: int, losses: int, gap: float
) -> Search[Comparison | None]:
    """The tries so far, as soon as they suggest that a probe is lost more than its baseline."""
    sample = Comparison()

    def is_promising() -> bool:
        noise = sqrt(min(lost(sample.baseline), returned(sample.baseline)))
        return len(sample) < _MAX_EXTENSION * limit and 0 < noise < sample.excess

    while len(sample) < limit or is_promising():
        most = limit if len(sample) < limit else _MAX_EXTENSION * limit
        yield from sampler.extend(sample, probe, baseline, most, gap)
        across, base = sample.trials
        if base.returned < base.sent:
            if chance_of_excess(sample) < _CHANCE or (
                losses == 1 and not across.returned and base.returned > 8
            ):
                return sample
        elif sample.excess >= losses and (across.returned or losses == 1):
            return sample
        if not across.returned and len(sample) >= _SILENT_TRIES:
            break
    return None


def _reproduce(
    sampler: Sampler,
    paths: Paths,
    route: Route,
    traffics: Sequence[Traffic],
    limit: int,
    gap: float,
) -> Search[RouteLoss | None]:
    probe, baseline = route
    if not paths.domain >= {probe.origin, probe.home}:
        return None
    special = [traffic for traffic in traffics if traffic != PLAIN]
    witnesses = {
        shaped(probe, each): (probe, *([shaped(baseline, each)] if baseline else []))
        for each in special
    }
    dead, _ = yield from sampler.never_return(witnesses, _SILENT_TRIES // 2, _WITNESSES)
    if dead:
        return RouteLoss(dead[0].traffic, _SILENT_TRIES // 2, is_total=True)
    trials = [(PLAIN, limit)] if baseline or survival(probe, PLAIN, paths.symptoms) == 1 else []
    if not baseline:
        trials += [(each, _SHAPE_TRIES) for each in special]
    for traffic, most in trials:
        before = baseline and shaped(baseline, traffic)
        if sample := (
            yield from shows_loss(sampler, shaped(probe, traffic), before, most, _LOSSES, gap)
        ):
            if has_spell(sample):
                return RouteLoss(traffic, SPELL_TRIES, has_spells=True)
            needed = _EXPECTED_LOSSES * len(sample) // max(1, sample.excess)
            return RouteLoss(traffic, max(needed, 3 * len(sample)) if baseline else needed)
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
