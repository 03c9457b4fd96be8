"""The answer to "how is the network, and how are you?"."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from diag_core.control.context import Context
from diag_core.control.events import EventLog
from diag_core.control.links.states import LinkStates
from diag_core.control.load import Load
from diag_core.control.persistence import Store
from diag_core.control.planning.coordinator import Coordinator
from diag_core.control.planning.discovery import Discovery
from diag_core.control.planning.rollout import Rollout
from diag_core.control.probing.parts import Probing
from diag_core.control.probing.searches import Running
from diag_core.control.settings import Settings
from diag_core.control.switches.domain import NO_SWITCH, Domain
from diag_core.rules.model import ALL_OURS, RING_KINDS, Kind, of_kind


@dataclass
class StatusReport:
    context: Context
    settings: Settings
    build: Mapping[str, str]  # the members `version` and `framework`
    rollout: Rollout
    domain: Domain
    links: LinkStates
    probing: Probing
    discovery: Discovery
    events: EventLog
    store: Store
    coordinator: Coordinator
    load: Load
    more_warnings: Sequence[Callable[[], list[str]]]

    def to_json(self) -> dict[str, Any]:
        rollout, domain = self.rollout, self.domain
        plan, hop = rollout.plan, self.probing.timing.hop
        status, reason = self.links.status()
        if not plan:
            status, reason = "inconclusive", rollout.why_no_plan()
        elif status == "healthy" and (
            stale := self.load.why_stuck() or self.probing.monitor.why_stale()
        ):
            status, reason = "inconclusive", stale
        elif status == "inconclusive" and not any(domain):
            reason = NO_SWITCH
        ring = str(of_kind(Kind.RING, plan.key, RING_KINDS)) if plan else None
        return {
            "ready": bool(plan) and domain.is_ready(),
            "domain": domain.dpids(),
            "plan_id": rollout.plan_id,
            "cookies": {"ring": ring, "all": str(ALL_OURS)},
            "status": status,
            **({"reason": reason} if reason else {}),
            "links": self.links.counts(),
            "links_revision": self.links.revision,
            "plan": plan.summary if plan else None,
            "topology_source": rollout.source,
            "switches": [
                {"dpid": each.dpid, "state": each.state, "rules": each.rule_count}
                | ({"reason": each.reason} if each.reason else {})
                for each in sorted(domain, key=lambda switch: switch.dpid)
            ],
            "suspect_switches": list(self.links.suspects),
            "miswiring": self.discovery.miswiring(),
            "errors": self._errors(),
            "warnings": self._warnings(),
            "running": self._running(),
            "controller_id": self.settings.controller_id,
            **self.coordinator.status(),
            **self.build,
            "monitor_interval": self.settings.monitor_interval,
            "hop_ms": round(1000 * hop, 4) if hop else None,
            "counters": {
                "probes_sent": self.probing.prober.sent,
                "probes_returned": self.probing.prober.returned,
                "probes_rejected": self.probing.prober.rejected,
                "discovery_frames": self.discovery.sent,
                "packet_ins_dropped": self.load.packet_ins_dropped,
                "repairs": domain.repairs,
                "searches": dict(self.probing.searches.counts),
                "search_seconds": round(self.probing.searches.seconds, 6),
                "events": dict(self.events.counts),
            },
        }

    def _errors(self) -> list[str]:
        planning = filter(None, [self.rollout.error])
        parts = (self.store, self.domain, self.coordinator)
        return [
            *planning,
            *(text for part in parts for text in part.errors()),
            *self.context.faults(),
        ]

    def _warnings(self) -> list[str]:
        found = [*self.load.warnings(), *self.rollout.warnings]
        plan = self.rollout.plan
        if strangers := [
            d for d in self.domain.dpids() if plan and not plan.topology.has_switch(d)
        ]:
            more = f", nor are {len(strangers) - 1} more" if strangers[1:] else ""
            found.append(f"switch {strangers[0]} is connected but is not in the topology{more}")
        return found + [text for warnings in self.more_warnings for text in warnings()]

    def _running(self) -> list[dict[str, Any]]:
        work, now = self.probing.searches.running(), self.context.now()
        if (since := self.rollout.working_since) is not None:
            work.append(Running("plan", 0, since))
        return [
            {"kind": kind, "probes": probes, "elapsed_ms": round(1000 * (now - began), 1)}
            | ({} if progress is None else {"progress": round(progress, 3)})
            for kind, probes, began, progress in work
        ]
