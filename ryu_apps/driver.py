"""Answers one search's requests from the real switches, as the simulator does from its own."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from time import monotonic

from diag_core.monitor.trust import Caution
from diag_core.search.requests import Arrival, View, Volley
from ryu_apps.green import wait_until
from ryu_apps.plans import Deployment, Plans
from ryu_apps.prober import Flight, Prober

_INSTALL_WAIT = 2.0


class Replanned(Exception):
    """The plan was replaced under a search."""


class Driver:
    def __init__(
        self,
        plans: Plans,
        prober: Prober,
        peer_doubts: Callable[[], Mapping[int, str]],
        deployment: Deployment,
        caution: Caution,
    ) -> None:
        self.flight = Flight(prober, deployment.plan)
        self.began = self._looked_at = monotonic()
        self._plans = plans
        self._domain = prober.domain
        self._peer_doubts = peer_doubts
        self.deployment = deployment
        self._caution = caution

    def check_plan(self) -> None:
        if self._plans.current is not self.deployment:
            raise Replanned

    def look(self) -> View:
        domain, topology = self._domain, self.deployment.plan.topology
        wait_until(lambda: not domain.in_state("installing"), _INSTALL_WAIT)
        self.check_plan()
        self._looked_at = monotonic()
        own = domain.ready_dpids()
        # A slave's rules are its master's affair; it is named only to explain an empty domain.
        unsound = {
            switch.dpid: switch.reason
            for switch in domain
            if switch.reason and not (own and switch.state == "slave")
        }
        reported = self._peer_doubts()
        unvouched = {
            dpid: doubt
            for dpid in topology.arcs_from.keys() - own
            if (doubt := reported.get(dpid) or domain.trust.doubt(dpid, self._caution))
        }
        return View(own, unvouched, unsound, domain.down(topology))

    def send(self, volley: Volley) -> list[Arrival]:
        self.check_plan()
        return self.flight.send(volley)

    def audit(self, dpids: frozenset[int]) -> dict[int, str]:
        problems = self._domain.audit(dpids, self._looked_at)
        if dpids and not problems and self.flight.overturned():
            return {min(dpids): "or its neighbour held up our probes"}
        return problems
