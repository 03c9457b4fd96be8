"""From a search's evidence to its verdict."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from diag_core.probe import Direct, one_link_short
from diag_core.search.attempt import SearchAttempt
from diag_core.search.gauges import gauges
from diag_core.search.requests import Search, SendProbes
from diag_core.search.watch import watch_for
from diag_core.topology import Link
from diag_core.verdict import Failure, Ruling, Status, Stop, Verdict, cut_off, explain

_RECOVERY_TRIES = 10
_RECOVERY_SPREAD = 0.005  # seconds; a switch that drops one packet of a batch may drop the rest


def conclude(
    attempt: SearchAttempt, note: str | None, stretches: Iterable[Direct]
) -> Search[Verdict]:
    """`note` says what limited the search, and `stretches` would watch a sound network."""
    evidence, view, topology = attempt.evidence, attempt.view, attempt.plan.topology
    stops = dict(evidence.stops)
    for link in stops.keys() & evidence.healthy:
        came_back = Ruling("unconfirmed", "it came back during the search")
        stops[link] = stops[link]._replace(ruling=came_back)
    for link in (yield from _barely_back(attempt, evidence.healthy - stops.keys())):
        evidence.intermittent.add(link)
        failure = Failure(link.arcs[0], "unknown", "")
        stops[link] = Stop(Ruling("unconfirmed", "a few cross it"), failure)
    healthy = frozenset(evidence.healthy - stops.keys())
    failed = {link: each.failure for link, each in stops.items() if each.ruling.outcome == "failed"}
    for link in view.down.keys() - evidence.healthy:
        failed[link] = Failure(link.arcs[0], "both", view.down[link])
    unobserved = tuple(k for k in topology.links if k not in healthy and k not in failed)
    lossy = [view.symptoms[link] for link in sorted(view.symptoms.keys() - failed.keys())]

    reasons = explain({k: each.ruling.reason for k, each in stops.items() if k not in failed})
    if unobserved and note:
        reasons.append(note)
    status: Status = "failed" if failed else "inconclusive" if unobserved or lossy else "healthy"
    if status == "inconclusive" and not reasons:
        unreachable = [f"no probe from this domain can reach {len(unobserved)} of the links"]
        reasons = unreachable if unobserved else [f"the link {s.link} {s.text}" for s in lossy[:3]]
    return Verdict(
        status=status,
        reason="; ".join(reasons) or None,
        failures=tuple(failed[link] for link in sorted(failed)),
        healthy=healthy,
        unobserved=unobserved,
        stops=stops,
        suspect_switches=tuple(sorted(cut_off(failed, topology) | _mute(attempt, stops.values()))),
        probes=attempt.tally.probes,
        steps=tuple(attempt.tally.steps),
        watch=watch_for(evidence, stretches, view),
        lossy=tuple(lossy),
        intermittent=frozenset(evidence.intermittent),
    )


def _mute(attempt: SearchAttempt, stops: Iterable[Stop]) -> set[int]:
    """The switches that kept a link from being blamed, and that no probe passes through."""
    arcs_from, is_proved = attempt.plan.topology.arcs_from, attempt.evidence.is_proved
    doubted = {stop.ruling.dpid for stop in stops}
    return {d for d in doubted if d is not None and not any(map(is_proved, arcs_from[d]))}


def _barely_back(attempt: SearchAttempt, proved: set[Link]) -> Search[list[Link]]:
    """The failed links that a probe has crossed again, but that still lose most of them.

    Calling those healthy would make a link with heavy loss fail and recover in turn.
    """
    if not (revived := [link for link in proved if link in attempt.view.failed]):
        return []
    found = gauges(attempt.plan, attempt.view.domain, proved)
    pairs = {k: (found[k], one_link_short(found[k])) for k in sorted(revived) if k in found}
    if not (probes := list(dict.fromkeys(probe for pair in pairs.values() for probe in pair))):
        return []
    timeout = max(map(attempt.timing.longest_wait, probes))
    arrivals = yield SendProbes(probes * _RECOVERY_TRIES, timeout, _RECOVERY_SPREAD, steers=True)
    back = Counter(arrival.probe for arrival in arrivals)
    return [
        link
        for link, (gauge, baseline) in pairs.items()
        if 2 * back[gauge] <= back[baseline] >= _RECOVERY_TRIES / 2
    ]
