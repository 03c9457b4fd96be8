"""A controller on a simulated network, with a clock of its own."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeVar

from diag_core.errors import InputError
from diag_core.plan import Plan
from diag_core.probe import Probe
from diag_core.rules.compiler import stray_rule
from diag_core.rules.model import Kind, Rule
from diag_core.search.localize import Query, localize
from diag_core.search.requests import (
    Arrival,
    Counters,
    ReadCounters,
    Search,
    SendProbes,
    View,
    drive,
)
from diag_core.search.timing import Timing
from diag_core.simulator.fabric import Fabric
from diag_core.topology import Arc, Link, Port
from diag_core.verdict import Verdict

T = TypeVar("T")

_CONTROLLER_ID = 1


class Simulator:
    """Runs the controller's own searches against a plan's compiled rules.

    A hop takes `hop_time` seconds, and so does the trip to and from the controller. `now` is the
    simulated time; probes leave `probe_gap` apart.
    """

    def __init__(
        self,
        plan: Plan,
        domain: Iterable[int] | None = None,
        hop_time: float = 1e-6,
        probe_gap: float = 0.0,
        seed: int = 0,
    ) -> None:
        known = {switch.dpid for switch in plan.topology.switches}
        self.view = View(frozenset(known if domain is None else domain))
        if unknown := self.view.domain - known:
            raise InputError(f"switch {min(unknown)} is not in the topology")
        self.plan = plan
        self.now = 0.0
        self.timing = Timing(floor=10 * hop_time)
        self.fabric = Fabric(plan.topology.links, self.rules_of, seed)
        self._hop_time = hop_time
        self._probe_gap = probe_gap
        self._in_flight: list[tuple[float, Arrival]] = []

    def rules_of(self, dpid: int) -> list[Rule]:
        rules = [*self.plan.compiler.static_rules(dpid), stray_rule(dpid)]
        if dpid in self.view.domain:
            rules += self.plan.compiler.loopbacks(dpid, _CONTROLLER_ID)
        return rules

    def cut(self, what: Link | Arc, loss: float = 1.0) -> None:
        """Make a link, or one arc of it, lose a share of its packets."""
        if self.plan.topology.link_at.get(what.src) != Link.between(*what):
            raise InputError(f"the link {Link(*what)} is not in the topology")
        for arc in what.arcs if isinstance(what, Link) else [what]:
            self.fabric.impair(arc, loss)

    def heal(self, what: Link | Arc) -> None:
        self.cut(what, loss=0.0)

    def localize(self, query: Query | None = None) -> Verdict:
        return self.run(localize(self.plan, self.timing, query or Query()))

    def run(self, search: Search[T]) -> T:
        self._in_flight.clear()
        return drive(search, self)

    def get_view(self) -> View:
        return self.view

    def check_rules(self, dpids: frozenset[int]) -> dict[int, str]:
        """Simulated switches never lose their rules."""
        return {}

    def read_counters(self, request: ReadCounters) -> dict[Port, Counters]:
        """Nothing but probes crosses the simulated links."""
        return dict.fromkeys(request.ports, Counters(0, 0))

    def send(self, batch: SendProbes) -> list[Arrival]:
        gap = max(self._probe_gap, batch.spread / max(1, len(batch.probes)))
        due = [(when, arrival.probe) for when, arrival in self._in_flight] if batch.drain else []
        for number, probe in enumerate(batch.probes):
            self.now += gap if number else 0.0
            packet = self.plan.compiler.packet(probe, _CONTROLLER_ID)
            end = self.fabric.inject(packet.header, packet.exit, packet.in_port)
            if end.rule and end.rule.kind == Kind.LOOPBACK and end.at == packet.home:
                rtt = (end.hops + 1) * self._hop_time + end.delay
                self._in_flight.append((self.now + rtt, Arrival(probe, rtt)))
                due.append((self.now + rtt, probe))
            else:
                due.append((float("inf"), probe))
        self._wait(batch, due)
        arrivals = [arrival for when, arrival in self._in_flight if when <= self.now]
        self._in_flight = [each for each in self._in_flight if each[0] > self.now]
        return arrivals

    def _wait(self, batch: SendProbes, due: list[tuple[float, Probe]]) -> None:
        began, all_back = self.now, max([self.now, *(when for when, _ in due)])
        for step in batch.waits(lambda: {probe for when, probe in due if when > self.now}):
            self.now += step
        self.now = max(began, min(self.now, all_back))
