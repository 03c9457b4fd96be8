"""From a search's evidence to its verdict."""

from __future__ import annotations

from diag_core.search.attempt import SearchAttempt
from diag_core.search.blame import Rules
from diag_core.search.watch import watch_for
from diag_core.verdict import Failure, Status, Verdict, cut_off, explain


def conclude(attempt: SearchAttempt, note: str | None, stretches: int) -> Verdict:
    evidence, view, topology = attempt.evidence, attempt.view, attempt.plan.topology
    # A link that was settled and then carried a probe after all has no verdict.
    healthy = frozenset(evidence.healthy - evidence.stopped.keys())
    failed = {link: each for link, each in evidence.failed.items() if link not in evidence.healthy}
    for link, reason in view.down.items():
        if link not in evidence.healthy:
            failed[link] = Failure(link.arcs[0], "both", reason)
    rulings = {link: each for link, each in evidence.unconfirmed.items() if link not in failed}
    unconfirmed = {link: ruling.reason for link, ruling in rulings.items()}
    still_silent = {link: each for link, each in rulings.items() if link not in evidence.healthy}
    unobserved = tuple(
        link for link in topology.links if link not in healthy and link not in failed
    )

    suspects = cut_off(failed, topology)
    blocked = frozenset(link for link, ruling in rulings.items() if ruling.outcome == "blocked")
    for dpid in {d for link in unconfirmed.keys() - blocked for d, _ in link} & view.doubts.keys():
        rules = view.doubts[dpid].rules
        passes_probes = any(map(evidence.is_proved, topology.arcs_from[dpid]))
        # One that has never forwarded may simply not have connected yet.
        if rules == Rules.INCOMPLETE or (rules != Rules.UNSEEN and not passes_probes):
            suspects.add(dpid)

    reasons = explain(unconfirmed)
    if unobserved and note:
        reasons.append(note)
    status: Status = "failed" if failed else "inconclusive" if unobserved else "healthy"
    if status == "inconclusive" and not reasons:
        reasons.append(
            "a link came back during the search"
            if evidence.stopped
            else f"no probe from this domain can reach {len(unobserved)} of the links"
        )
    return Verdict(
        status=status,
        reason="; ".join(reasons) or None,
        failures=tuple(failed[link] for link in sorted(failed)),
        healthy=healthy,
        unobserved=unobserved,
        unconfirmed=unconfirmed,
        provisional={k: each for k, each in evidence.provisional.items() if k in still_silent},
        awaiting_grace=tuple(k for k in still_silent if rulings[k].outcome == "awaiting_grace"),
        blocked=blocked,
        suspect_switches=tuple(sorted(suspects)),
        probes=attempt.tally.probes,
        steps=tuple(attempt.tally.steps),
        watch=watch_for(attempt, stretches),
    )
