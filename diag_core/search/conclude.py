"""From a search's evidence to its verdict."""

from __future__ import annotations

from diag_core.search.inquiry import Inquiry
from diag_core.search.watch import watch_for
from diag_core.verdict import Failure, Status, Verdict, cut_off, explain


def conclude(inquiry: Inquiry, note: str | None) -> Verdict:
    evidence, view, topology = inquiry.evidence, inquiry.view, inquiry.plan.topology
    # A link that was settled and then carried a probe after all has no verdict.
    healthy = frozenset(evidence.healthy - evidence.stopped.keys())
    failed = {link: each for link, each in evidence.failed.items() if link not in evidence.healthy}
    for link, reason in view.down.items():
        if link not in evidence.healthy:
            failed[link] = Failure(link.arcs[0], "both", reason)
    withheld = {link: why for link, why in evidence.withheld.items() if link not in failed}
    unobserved = tuple(
        link for link in topology.links if link not in healthy and link not in failed
    )

    suspects = cut_off(failed, topology)
    for dpid in {dpid for link in (*failed, *withheld) for dpid, _ in link}:
        passes_probes = any(map(evidence.is_proved, topology.arcs_from[dpid]))
        if dpid in view.unsound or (dpid in view.unvouched and not passes_probes):
            suspects.add(dpid)

    reasons = explain(withheld)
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
        withheld=withheld,
        presumed={
            link: failure
            for link, failure in evidence.presumed.items()
            if link in withheld and link not in evidence.healthy
        },
        suspect_switches=tuple(sorted(suspects)),
        probes=inquiry.tally.probes,
        steps=tuple(inquiry.tally.steps),
        watch=watch_for(inquiry.plan, view.domain, evidence),
    )
