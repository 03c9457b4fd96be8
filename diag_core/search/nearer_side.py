"""Names a cut in a long segment from its nearer end, without waiting for the long way round.

The search guesses that nothing else has failed. That is safe, since `confirm` shows again every
probe that it leans on, and the guess itself is kept out of the evidence.
"""

from __future__ import annotations

from dataclasses import replace

from diag_core.probe import Direct, Probe, links_of
from diag_core.ring import Ring
from diag_core.search.attempt import SearchAttempt
from diag_core.search.confirm import confirm
from diag_core.search.evidence import Evidence
from diag_core.search.ray import Ray
from diag_core.search.requests import Arrival, Search
from diag_core.search.strategies import ONE_ROUND
from diag_core.search.stretches import MAX_SEGMENTS


def search_from_the_nearer_side(attempt: SearchAttempt, ring: Ring) -> Search[None]:
    evidence, segments = attempt.evidence, ring.forward.segments(attempt.view.domain)
    open_rays = [Ray(ring.forward, *each) for each in segments]
    open_rays = [ray for ray in open_rays if not evidence.is_settled(Direct(*ray))]
    if len(open_rays) != 1 or evidence.stops or not attempt.plan.options.both_directions:
        return
    if not MAX_SEGMENTS < (length := open_rays[0].length) <= ONE_ROUND:
        return
    rays = open_rays[0], open_rays[0].opposite
    depths = [(depth, ray) for ray in rays for depth in ray.frontier(evidence).depths]
    halves = [ray.probe(depth) for depth, ray in depths if 2 * depth <= length + 1]
    yield from attempt.round("search", sorted(halves, key=lambda probe: -probe.hops))

    narrowed = [(ray, ray.frontier(evidence)) for ray in rays]
    found = {ray.link(each.depths[0]): (ray, each) for ray, each in narrowed if each.is_narrowed}
    if len(found) != 1:
        return
    ((link, (ray, frontier)),) = found.items()
    far = ray.opposite
    reach = next(depth for depth in range(length) if far.link(depth + 1) == link)
    returned: list[Probe] = [*evidence.returned, *([far.probe(reach)] if reach else [])]
    guess = replace(attempt, evidence=Evidence(), outer=evidence)
    lost = [*evidence.lost, *(Direct(*each) for each in rays)]
    guess.evidence.record(lost, [Arrival(probe, 0.0) for probe in returned])
    yield from confirm(guess, [(link, ray.probe(frontier.depths[0]))], last_attempt=False)

    evidence.intermittent |= guess.evidence.intermittent
    stop = guess.evidence.stops.get(link)
    if stop and all(links_of(probe) - evidence.healthy == {link} for probe in stop.probes):
        evidence.stops[link] = stop
