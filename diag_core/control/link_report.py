"""Links and switches as the operator sees them, and as routing apps are offered them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any

from diag_core.control.incidents import Incidents
from diag_core.control.links.record import STATES
from diag_core.control.links.states import LinkStates
from diag_core.control.names import Names
from diag_core.control.operator_state import OperatorState
from diag_core.control.planning.discovery import Discovery
from diag_core.control.planning.rollout import Rollout
from diag_core.control.planning.topology_source import TopologySource
from diag_core.link_source import Condition, Findings
from diag_core.topology import Link, Port, Topology

Json = dict[str, Any]


@dataclass
class LinkReport:
    """Adds names, maintenance and history to the links' states."""

    _links: LinkStates
    _operator: OperatorState
    _names: Names
    _incidents: Incidents

    def link(self, link: Link) -> Json:
        return self._annotated(self._links.describe(link)) | self._operator.scheduled(link)

    def history(self, link: Link) -> Json:
        return self.link(link) | self._links.history.describe(link)

    def former_links(self) -> list[Link]:
        return self._links.history.former_links()

    def rows(self, since: float, until: float) -> Callable[[Link], Json]:
        """A function that gives each link's row in the report of a period."""
        figures = self._links.history.over(since, until)
        return lambda link: {
            **link.to_json(),
            **self._names.of_link(link),
            **figures(link),
            "in_topology": self._links.covers(link),
        }

    def switch(self, dpid: int, topology: Topology | None) -> Json:
        maintenance = self._operator.maintenance.get(dpid)
        terms = maintenance.to_json() if maintenance else {}
        arcs = topology.arcs_from.get(dpid, ()) if topology else ()
        return {
            "dpid": dpid,
            **self._names.of_switch(dpid),
            "maintenance": maintenance is not None,
            **{f"maintenance_{key}": value for key, value in terms.items()},
            **self._operator.scheduled(dpid),
            "links": [self.link(arc.link) for arc in arcs],
        }

    def verdict(self, answer: Json) -> Json:
        """A search's answer. Maintenance changes no verdict, but each link at fault shows it."""
        blamed = (key for key in ("failed_links", "lossy_links") if key in answer)
        return answer | {key: list(map(self._annotated, answer[key])) for key in blamed}

    def named(self, topology: Topology) -> Topology:
        return self._names.named(topology)

    def summary(self, topology: Topology | None, most: int) -> Json:
        """Counts, and up to `most` links and suspects. The work does not grow with the network."""
        links, arcs_from = self._links, topology.arcs_from if topology else {}
        listed: Iterable[Link] = topology.links if topology else ()
        if sum(links.counts().values()) > most:
            listed = islice(links.not_healthy(), most)

        def switches(dpids: Iterable[int]) -> list[Json]:
            return [
                {
                    "dpid": dpid,
                    **self._names.of_switch(dpid),
                    "maintenance": all(links.is_under_maintenance(a.link) for a in arcs_from[dpid]),
                }
                for dpid in islice(dpids, most)
            ]

        counts = {(state, on): links.count(state, on) for state in STATES for on in (False, True)}
        counted = links.history.in_process
        return {
            "counts": counts,
            "links": [self.link(link) | counted(link).to_json() for link in listed],
            "suspects": switches(links.suspects),
            "recent_suspects": switches(self._incidents.recent_suspects()),
            "disconnected": switches(self._incidents.disconnected()),
            "recent_failures": list(map(self.link, self._incidents.recent_failures()[:most])),
            "totals": counted().to_json(),
        }

    def _annotated(self, entry: Json) -> Json:
        ends = Link(Port(**entry["src"]), Port(**entry["dst"]))  # as a one-way failure has them
        entry = entry | self._names.of_link(ends)
        if self._links.is_under_maintenance(link := Link.between(*ends)):
            entry |= {"maintenance": True, **self._operator.describe(link)}
        return entry


@dataclass
class LinkFindings:
    """What is known of the links, for `diag_core.link_source` to offer to routing apps."""

    _rollout: Rollout
    _source: TopologySource
    _discovery: Discovery
    _links: LinkStates

    def revision(self) -> int:
        """It rises whenever `current` may have changed. Not every change is an event."""
        return self._links.revision + self._discovery.revision

    def current(self) -> Findings:
        """Include cables that are found or read but not yet planned, which takes seconds."""
        plan, discovery = self._rollout.plan, self._discovery
        watched = {k: self._links.condition(k) for k in (plan.topology.links if plan else ())}
        cables = self._source.awaited_links() or (discovery.links() if discovery.is_on else watched)
        conditions = {link: watched.get(link, Condition()) for link in cables}
        return Findings(conditions, self._links.suspects, discovery.miswired())
