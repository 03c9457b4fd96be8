"""The few probes that keep watch while a link is lossy."""

from __future__ import annotations

from diag_core.probe import PLAIN, Probe, Traffic, one_link_short
from diag_core.search.partial.compare import lost, never_return
from diag_core.search.partial.examine import TRIES_TO_CLEAR
from diag_core.search.partial.locate import shows_loss
from diag_core.search.partial.paths import Paths, Route
from diag_core.search.requests import Search
from diag_core.search.sampling import Sampler, dressed
from diag_core.symptom import Symptom

_PLAIN_PROBES = 3
_WITNESSES = 4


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
    columns = yield from sampler.sample([dressed(route.probe, each) for route, each in sent], 1)
    found: dict[Route, list[Traffic]] = {}
    for (route, traffic), column in zip(sent, columns, strict=True):
        if lost(column):
            found.setdefault(route, []).append(traffic)
    return [*found.items(), *(each for each in routes.items() if behind and each[0].baseline)]


def still_loses(sampler: Sampler, paths: Paths, symptom: Symptom) -> Search[bool]:
    """A quick look. False is a reason to examine the link, and no verdict."""
    if not (gauge := paths.gauge(symptom.link)):
        return False
    traffic, baseline = symptom.traffic(paths.mtu), one_link_short(gauge)
    if symptom.loss < 1:
        before = dressed(baseline, traffic) if baseline.hops else None
        sample = yield from shows_loss(sampler, dressed(gauge, traffic), before, TRIES_TO_CLEAR)
        return bool(sample)
    tried = [Traffic(dscp=dscp) for dscp in symptom.dscp] or [Traffic(size=symptom.size + 1)]
    carried = dressed(gauge, Traffic(size=symptom.size))
    witnesses: dict[Probe, tuple[Probe, ...]] = {dressed(gauge, t): (carried,) for t in tried}
    dead, _ = yield from never_return(sampler, witnesses, 50, _WITNESSES)
    return len(dead) == len(tried)
