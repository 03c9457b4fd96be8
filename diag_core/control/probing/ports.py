"""A link fails at once, with no probe, when its switch reports one of its ports down."""

from __future__ import annotations

from diag_core.control.context import Context
from diag_core.control.links.states import LinkStates
from diag_core.control.notices import SearchWanted
from diag_core.control.planning.rollout import Rollout
from diag_core.control.switches.domain import Domain
from diag_core.topology import Link, Port


class PortWatcher:
    def __init__(
        self, context: Context, rollout: Rollout, domain: Domain, links: LinkStates
    ) -> None:
        self._context = context
        self._rollout = rollout
        self._domain = domain
        self._links = links
        self._down: set[Link] = set()

    def on_plan_changed(self) -> None:
        link_at = plan.topology.link_at if (plan := self._rollout.plan) else {}
        self._down = {link for link in self._down if link_at.get(link.src) == link}
        for switch in self._domain:
            self.on_switch_changed(switch.dpid)

    def on_switch_changed(self, dpid: int) -> None:
        if (plan := self._rollout.plan) and self._domain.get(dpid):
            for arc in plan.topology.arcs_from.get(dpid, ()):
                self.on_port_updated(arc.src)

    def on_port_updated(self, port: Port) -> None:
        if not (plan := self._rollout.plan) or not (link := plan.topology.link_at.get(port)):
            return
        reason = self._domain.why_down(link)
        if bool(reason) == (link in self._down):
            return
        self._down ^= {link}
        if reason:
            self._links.port_down(link, reason, self._context.now())
        else:
            self._links.port_up(link, self._context.now())
        self._context.notify(SearchWanted())
