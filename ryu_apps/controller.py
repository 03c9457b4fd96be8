"""The parts of a running controller, wired together and restored from the last run."""

from __future__ import annotations

import time
from importlib import metadata
from time import monotonic
from typing import Any

from diag_core.control.settings import Settings
from diag_core.monitor.history import Event, History
from diag_core.monitor.ledger import Ledger
from diag_core.rules.model import ALL_OURS, RING_KINDS, Kind, of_kind
from diag_core.topology import Link, Port, link_from_json
from ryu_apps import framework
from ryu_apps.adoption import Adoption
from ryu_apps.discovery import Discovery
from ryu_apps.green import LOG
from ryu_apps.monitor import Monitor
from ryu_apps.peers import Peers
from ryu_apps.plans import Plans
from ryu_apps.prober import Prober
from ryu_apps.searches import Searches
from ryu_apps.settings import state_folder
from ryu_apps.store import Store
from ryu_apps.switches.domain import Domain
from ryu_apps.topologies import Topologies

_VERSION = metadata.version("ringdiag")
_ALARMING = ("link_failed", "link_lossy", "link_flapping", "miswiring", "switch_error")


class Controller:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = store = Store(state_folder(settings))
        self.history = history = History(time.time)
        self.ledger = ledger = Ledger(history)
        self.domain = domain = Domain(settings.controller_id, history)
        self.prober = Prober(domain, settings.probe_rate)
        self.plans = plans = Plans(settings, domain, store, history)
        self.searches = Searches(settings, plans, self.prober, ledger, history)
        plans.listeners.append(self._on_plan)
        self.discovery = discovery = Discovery(settings, domain, plans, ledger, history)
        self.peers = Peers(settings, domain, plans, discovery)
        self.adoption = Adoption(discovery, domain, plans, self.peers.obstacle)
        self.topologies = Topologies(settings, plans, discovery, ledger, history)
        self.monitor = monitor = Monitor(self.searches, ledger, discovery, self.peers)
        self._down: set[Link] = set()

        self.searches.peer_doubts = self.peers.doubts
        self.searches.on_news = monitor.stir
        plans.listeners.append(monitor.stir)
        domain.switch_listeners.append(self._on_switch)
        domain.port_listeners.append(self._on_port)
        history.listeners.append(self._on_event)
        store.snapshot = self._snapshot
        self.topologies.restore(store.load_plan(), store.load_state(self._restore))

    def start(self) -> None:
        for part in (self.topologies, self.discovery, self.adoption, self.peers, self.monitor):
            part.start()

    def status(self) -> dict[str, Any]:
        current, plans, domain = self.plans.current, self.plans, self.domain
        plan, hop = plans.plan, current.timing.hop if current else None
        status, reason = self.ledger.status()
        if not plan:
            status, reason = "inconclusive", self.searches.no_plan_reason()
        ring = str(of_kind(Kind.RING, plan.compiler.plan_key, RING_KINDS)) if plan else None
        return {
            "ready": bool(plan) and domain.is_ready(),
            "domain": domain.dpids(),
            "plan_id": plans.plan_id,
            "cookies": {"ring": ring, "all": str(ALL_OURS)},
            "status": status,
            **({"reason": reason} if reason else {}),
            "links": self.ledger.counts(),
            "plan": plan.summary if plan else None,
            "topology_source": plans.source,
            "switches": [
                {"dpid": each.dpid, "state": each.state, "rules": each.rule_count}
                | ({"reason": each.reason} if each.reason else {})
                for each in sorted(domain, key=lambda switch: switch.dpid)
            ],
            "suspect_switches": list(self.ledger.suspects),
            "miswiring": self.discovery.miswiring(),
            "errors": [*filter(None, [plans.error]), *self.store.errors.values(), *domain.errors()],
            "warnings": self._warnings(),
            "running": self._running(),
            "controller_id": self.settings.controller_id,
            "version": _VERSION,
            "framework": framework.NAME,
            "monitor_interval": self.settings.monitor_interval,
            "hop_ms": round(1000 * hop, 4) if hop else None,
            "counters": {
                "probes_sent": self.prober.sent,
                "probes_returned": self.prober.returned,
                "probes_rejected": self.prober.rejected,
                "discovery_frames": self.discovery.sent,
                "repairs": domain.repairs,
                "searches": dict(self.searches.counts),
                "search_seconds": round(self.searches.seconds, 6),
                "events": dict(self.history.counts),
            },
        }

    def _warnings(self) -> list[str]:
        found = [*self.plans.warnings, *filter(None, [self.adoption.waiting])]
        if plan := self.plans.plan:
            known = {switch.dpid for switch in plan.topology.switches}
            if strangers := [dpid for dpid in self.domain.dpids() if dpid not in known]:
                more = f", nor are {len(strangers) - 1} more" if strangers[1:] else ""
                found.append(f"switch {strangers[0]} is connected but is not in the topology{more}")
        return found + self.peers.warnings()

    def _running(self) -> list[dict[str, Any]]:
        work = [(kind, run.flight.sent, run.began) for run, kind in self.searches.running.items()]
        planning = [("plan", 0, since)] if (since := self.plans.working_since) else []
        return [
            {"kind": kind, "probes": probes, "elapsed_ms": round(1000 * (monotonic() - began), 1)}
            for kind, probes, began in (*work, *planning)
        ]

    def _on_plan(self) -> None:
        plan = self.plans.plan
        self.ledger.cover(plan.topology.links if plan else ())
        self._down.intersection_update(plan.topology.links if plan else ())
        for switch in self.domain:
            self._check_ports(switch.dpid)

    def _on_switch(self, dpid: int) -> None:
        self._check_ports(dpid)
        self.monitor.stir()

    def _check_ports(self, dpid: int) -> None:
        if (plan := self.plans.plan) and self.domain.get(dpid):
            for arc in plan.topology.arcs_from.get(dpid, ()):
                self._on_port(arc.src)

    def _on_port(self, port: Port) -> None:
        if not (plan := self.plans.plan) or not (link := plan.topology.link_at.get(port)):
            return
        reason = self.domain.why_down(link)
        if reason and link not in self._down:
            self._down.add(link)
            self.ledger.port_down(link, reason, monotonic())
            self.monitor.stir()
        elif not reason and link in self._down:
            self._down.remove(link)
            self.ledger.port_up(link, monotonic())
            self.monitor.stir()

    def _on_event(self, event: Event) -> None:
        about = f" {link_from_json(event['link'])}" if "link" in event else ""
        log = LOG.warning if event["type"] in _ALARMING else LOG.info
        log("ringdiag: %s%s: %s", event["type"], about, event["reason"])
        self.store.touch()

    def _snapshot(self) -> dict[str, Any]:
        return {
            "topology_source": self.plans.source,
            "settings": self.topologies.basis,
            "cabling": self.discovery.cabling.rows(),
            "links": self.ledger.to_json(),
            "events": list(self.history.events),
        }

    def _restore(self, state: dict[str, Any]) -> tuple[str, dict[str, Any]]:
        self.history.restore(state["events"])
        self.ledger.restore(state["links"])
        self.discovery.cabling.merge(state["cabling"])
        return state["topology_source"], dict(state["settings"])
