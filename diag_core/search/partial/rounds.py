"""The few probes that keep watch while a link is lossy."""

from __future__ import annotations

from math import ceil

from diag_core.probe import PLAIN, Probe, Traffic, one_link_short, shaped
from diag_core.search.loss import lost
from diag_core.search.partial.examine import TRIES_TO_CLEAR, Case, gentle_gap
from diag_core.search.partial.locate import shows_loss
from diag_core.search.partial.paths import Paths, Route
from diag_core.search.requests import Search
from diag_core.search.sampling import Sampler
from diag_core.symptom import Symptom

_PLAIN_PROBES = 3  # over each route, in one round
_EXPECTED_LOSSES = 4  # or witnesses, in a quick look at a lossy link


def lost_around(
    sampler: Sampler, paths: Paths, behind: bool
) -> Search[list[tuple[Route, list[Traffic]]]]:
    """The routes to search: those that avoid the lossy links and have just lost a probe.

    A loss `behind` a lossy link means nothing by itself, so those routes are all worth a search.
    """
    routes = {route: paths.varieties(*route) for route in paths.around_lossy_links}
    sent = [
        (route, traffic)
        for route in routes
        for traffic in [PLAIN] * _PLAIN_PROBES + routes[route]
        if not route.baseline
    ]
    columns = yield from sampler.sample([shaped(route.probe, each) for route, each in sent], 1)
    found: dict[Route, list[Traffic]] = {}
    for (route, traffic), column in zip(sent, columns, strict=True):
        if lost(column):
            found.setdefault(route, []).append(traffic)
    return [*found.items(), *(each for each in routes.items() if behind and each[0].baseline)]


def still_loses(sampler: Sampler, paths: Paths, symptom: Symptom, case: Case) -> Search[bool]:
    """A quick look, too gentle to cause loss. False is only a reason to examine the link."""
    if not (gauge := paths.gauge(symptom.link)):
        return False
    traffic, baseline = symptom.traffic(paths.mtu), one_link_short(gauge)
    if symptom.loss < 1:
        before = shaped(baseline, traffic) if baseline.hops else None
        tries = ceil(_EXPECTED_LOSSES / max(symptom.loss, _EXPECTED_LOSSES / TRIES_TO_CLEAR))
        gap = max(gentle_gap(traffic), case.gap) * (1 if before else 2)
        return bool((yield from shows_loss(sampler, shaped(gauge, traffic), before, tries, 1, gap)))
    tried = [Traffic(dscp=dscp) for dscp in symptom.dscp] or [Traffic(size=symptom.size + 1)]
    carried = shaped(gauge, Traffic(size=symptom.size))
    witnesses: dict[Probe, tuple[Probe, ...]] = {shaped(gauge, t): (carried,) for t in tried}
    dead, _ = yield from sampler.never_return(witnesses, 50, _EXPECTED_LOSSES)
    return len(dead) == len(tried)
