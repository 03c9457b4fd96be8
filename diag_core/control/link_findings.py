"""What a controller knows of its links, for `diag_core.link_source` to offer to routing apps."""

from __future__ import annotations

from dataclasses import dataclass

from diag_core.control.links.states import LinkStates
from diag_core.control.planning.discovery import Discovery
from diag_core.control.planning.rollout import Rollout
from diag_core.control.planning.topology_source import TopologySource
from diag_core.link_source import Condition, Findings


@dataclass
class LinkFindings:
    _rollout: Rollout
    _source: TopologySource
    _discovery: Discovery
    _links: LinkStates

    def revision(self) -> int:
        """It rises whenever `current` may have changed. Not every change is an event."""
        return self._links.revision + self._discovery.revision

    def current(self) -> Findings:
        """A cable counts from when it is found or read. Its plan comes seconds later."""
        plan, discovery = self._rollout.plan, self._discovery
        watched = {k: self._links.condition(k) for k in (plan.topology.links if plan else ())}
        cables = self._source.awaited_links() or (discovery.links() if discovery.is_on else watched)
        conditions = {link: watched.get(link, Condition()) for link in cables}
        return Findings(conditions, self._links.suspects, discovery.miswired())
