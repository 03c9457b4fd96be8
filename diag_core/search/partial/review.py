"""Keeps a link that loses most of its packets from failing and recovering in turn."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from math import ceil

from diag_core.probe import PLAIN, Probe, one_link_short
from diag_core.search.attempt import SearchAttempt
from diag_core.search.partial.paths import Paths
from diag_core.search.requests import Search, SendProbes
from diag_core.symptom import survival
from diag_core.topology import Link
from diag_core.verdict import Verdict

_EXPECTED_RETURNS = 16  # none of which comes, by chance, once in 10^7
_MOST_TRIES = 4000
_BATCH = 64
_RECOVERY_TRIES = 10
_GAP = 0.0005


def review(attempt: SearchAttempt, verdict: Verdict, mtu: int) -> Search[Verdict]:
    """Test what a verdict would change, and add the lossy links to it.

    A lossy link fails only after enough tries for its loss. A failed link recovers only if it
    carries most probes; otherwise it is `intermittent`, until it has been examined.
    """
    view = attempt.view
    condemned = [each.link for each in verdict.failures if each.link in view.symptoms]
    revived = [k for k in verdict.healthy if k in view.failed and k not in view.symptoms]
    if condemned or revived:
        symptoms = dict(view.symptoms)
        paths = Paths(attempt.plan, view.domain, verdict.healthy - symptoms.keys(), symptoms, mtu)
        alive = yield from _alive(attempt, paths, [k for k in condemned if k not in view.down])
        intermittent = yield from _intermittent(attempt, paths, sorted(revived))
        verdict = _amended(verdict, alive, intermittent)
    failed = {each.link for each in verdict.failures}
    if not (lossy := [view.symptoms[link] for link in sorted(view.symptoms.keys() - failed)]):
        return verdict
    if verdict.status == "healthy":
        reason = "; ".join(f"the link {each.link} {each.text}" for each in lossy[:3])
        verdict = replace(verdict, status="inconclusive", reason=reason)
    return replace(verdict, lossy=tuple(lossy))


def _alive(attempt: SearchAttempt, paths: Paths, links: list[Link]) -> Search[frozenset[Link]]:
    alive = set()
    for link in links:
        if gauge := paths.gauge(link):
            chance = max(survival(gauge, PLAIN, paths.symptoms), _EXPECTED_RETURNS / _MOST_TRIES)
            for left in range(ceil(_EXPECTED_RETURNS / chance), 0, -_BATCH):
                if gauge in (yield from _returns(attempt, [gauge], min(left, _BATCH))):
                    alive.add(link)
                    break
    return frozenset(alive)


def _intermittent(
    attempt: SearchAttempt, paths: Paths, links: list[Link]
) -> Search[frozenset[Link]]:
    pairs = {k: (gauge, one_link_short(gauge)) for k in links if (gauge := paths.gauge(k))}
    probes = list(dict.fromkeys(probe for pair in pairs.values() for probe in pair))
    back = yield from _returns(attempt, probes, _RECOVERY_TRIES)
    return frozenset(
        link
        for link, (gauge, baseline) in pairs.items()
        if 2 * back[gauge] <= back[baseline] >= _RECOVERY_TRIES / 2
    )


def _amended(verdict: Verdict, alive: frozenset[Link], intermittent: frozenset[Link]) -> Verdict:
    if not alive and not intermittent:
        return verdict
    failures = tuple(each for each in verdict.failures if each.link not in alive)
    return replace(
        verdict,
        status="failed" if failures else "inconclusive",
        reason=f"only some probes cross the link {min(alive | intermittent)}",
        failures=failures,
        healthy=(verdict.healthy | alive) - intermittent,
        unobserved=tuple(sorted({*verdict.unobserved, *intermittent})),
        unconfirmed={
            **verdict.unconfirmed,
            **dict.fromkeys(alive | intermittent, "a few cross it"),
        },
        intermittent=intermittent,
        suspect_switches=tuple(
            dpid
            for dpid in verdict.suspect_switches
            if not any(end.dpid == dpid for link in alive for end in link)
        ),
    )


def _returns(attempt: SearchAttempt, probes: list[Probe], tries: int) -> Search[Counter[Probe]]:
    if not probes:
        return Counter()
    longest = max(probes, key=lambda probe: probe.hops)
    ring = attempt.plan.compiler.ring_of(longest.origin)
    timeout = attempt.timing.confirm_timeout(longest.hops, ring)
    arrivals = yield SendProbes(probes * tries, timeout, tries * _GAP, steers=True)
    return Counter(arrival.probe for arrival in arrivals)
