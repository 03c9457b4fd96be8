"""What an operator can ask of a controller. REST and the simulation both come in here.

A change is on the disk before its answer is given, or the answer says that it is not.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from diag_core.control.context import Context
from diag_core.control.events import Event, EventLog
from diag_core.control.link_report import LinkReport
from diag_core.control.links.spans import KEPT_DAYS
from diag_core.control.measurements import Measurements
from diag_core.control.operator_state import OperatorState
from diag_core.control.persistence import Store
from diag_core.control.planning.coordinator import Coordinator
from diag_core.control.planning.discovery import Discovery
from diag_core.control.planning.rollout import Rollout
from diag_core.control.planning.topology_source import TopologySource
from diag_core.control.probing.searches import Kind, Searches
from diag_core.control.status import StatusReport
from diag_core.control.switches.domain import Domain
from diag_core.control.tracing.tracer import Tracer
from diag_core.errors import InputError
from diag_core.plan import Plan
from diag_core.search.localize import Query
from diag_core.topology import Link, Port, Topology

Json = dict[str, Any]

_LINKS_PER_TURN = 1024  # are described before other work gets a turn


class NotFound(InputError):
    """There is no such plan or link."""


@dataclass
class Api:
    _context: Context
    _status: StatusReport
    _rollout: Rollout
    _source: TopologySource
    _discovery: Discovery
    _domain: Domain
    _searches: Searches
    _events: EventLog
    _store: Store
    _coordinator: Coordinator
    _operator: OperatorState
    _report: LinkReport
    _measurements: Measurements
    tracer: Tracer

    def status(self) -> Json:
        return self._status.to_json()

    def plan(self) -> Plan:
        if not (plan := self._rollout.plan):
            raise NotFound(self._rollout.why_no_plan())
        return plan

    def topology(self) -> Topology:
        """The plan's topology, with the operator's names."""
        return self._report.named(self.plan().topology)

    def link_summary(self, most: int) -> Json:
        return self._report.summary(self._topology(), most)

    async def links(self) -> list[Json]:
        """Describe every link, a batch at a time. Start again if the plan changes meanwhile."""
        plan = self._rollout.plan
        found: list[Json] = []
        while plan and (piece := plan.topology.links[len(found) : len(found) + _LINKS_PER_TURN]):
            found += map(self._report.link, piece)
            if len(piece) == _LINKS_PER_TURN:
                await self._context.sleep(0)
            if self._rollout.plan is not plan:
                plan, found = self._rollout.plan, []
        return found

    async def report(self, since: float | None = None, until: float | None = None) -> Json:
        """Each link's figures, with those of former links that were observed in the period."""
        if since is not None and until is not None and since >= until:
            raise InputError("since must be earlier than until")
        now = self._context.time()
        oldest = now - KEPT_DAYS * 86400
        if since is not None and since > now:
            raise InputError("since is in the future, by the controller's clock")
        if until is not None and until <= oldest:
            raise InputError(f"until is over {KEPT_DAYS} days ago, and no more history is kept")
        since = oldest if since is None else max(since, oldest)
        # With no end given, include the future too, in case the clock has been set back.
        row = self._report.rows(
            since, now + KEPT_DAYS * 86400 if until is None else min(until, now)
        )
        topology = self._topology()
        links, rows = [*(topology.links if topology else ()), *self._report.former_links()], []
        for start in range(0, len(links), _LINKS_PER_TURN):
            piece = map(row, links[start : start + _LINKS_PER_TURN])
            rows += [each for each in piece if each["in_topology"] or each["observed_s"]]
            await self._context.sleep(0)
        return {"since": since, "until": now if until is None else min(until, now), "links": rows}

    def last_event_id(self) -> int:
        return self._events.last_id

    async def events(self, after: int) -> list[Event]:
        """The events after an id. They are saved before anyone sees them, if the disk works."""
        events = self._events.after(after)
        await self._store.flush_briefly()
        return events

    async def localize(self, kind: Kind, query: Query, steps: bool = False) -> Json:
        return self._report.verdict((await self._searches.localize(kind, query)).to_json(steps))

    async def measure(
        self, samples: int, links: Collection[Link] | None, name: object = None
    ) -> Json:
        return await self._measurements.run(lambda: self._searches.measure(samples, links), name)

    async def cancel_measurement(self, name: str) -> Json:
        if not self._measurements.cancel(name):
            raise NotFound("no measurement with that id is running")
        return {"id": name}

    def last_search(self) -> Json | None:
        last = self._searches.last
        return self._report.verdict(last.to_json(steps=True)) if last else None

    async def put_topology(self, data: bytes) -> Json:
        await self._source.put_topology(data)
        return await self._replanned()

    async def put_plan(self, data: bytes) -> Json:
        await self._source.put_plan(data)
        return await self._replanned()

    async def forget_topology(self) -> Json:
        await self._source.forget()
        return await self._replanned()

    async def remove_link(self, end: Port) -> Json:
        planned = plan.topology.link_at.get(end) if (plan := self._rollout.plan) else None
        await self._source.remove_link(planned or self._discovery.link_at(end) or self._link(end))
        return await self._replanned()

    async def history(self, end: Port) -> Json:
        """A link's history. It is saved first, so that no crash makes a figure go back."""
        answer = self._report.history(self._link(end))
        self._store.mark_dirty()
        await self._store.flush()
        return answer

    async def impact(self, end: Port) -> Json:
        return await self.tracer.impact(self._link(end))

    async def set_maintenance(
        self,
        end: Port | int,
        on: bool,
        seconds: object = None,
        note: object = None,
        at: object = None,
    ) -> Json:
        """Start or end the maintenance of the link on a port, or of the switch with a dpid."""
        target = self._link(end) if isinstance(end, Port) else end
        if isinstance(target, int) and target not in self.plan().topology.arcs_from:
            raise NotFound(f"the topology has no link on switch {target}")
        if on:
            edits = self._operator.starting_edits(target, seconds, note, at)
        else:
            edits = self._operator.ending_edits(target, at)
        for edit in edits:
            await self._coordinator.edit(edit)
        if isinstance(target, int):
            return await self._saved(self._report.switch(target, self._topology()))
        return await self._saved(self._report.link(target))

    async def set_name(self, dpid: int, name: object) -> Json:
        topology = self._topology()
        is_known = (topology and topology.has_switch(dpid)) or self._domain.get(dpid)
        if not (is_known or dpid in self._operator.names):
            raise NotFound(f"switch {dpid} is neither in the topology nor connected")
        await self._coordinator.edit(self._operator.name_edit(dpid, name))
        return await self._saved(self._report.switch(dpid, topology))

    async def set_purged(self, purged: bool) -> Json:
        domain = self._domain
        await self._rollout.set_purged(purged)
        done = domain.in_state("purged" if purged else "ready")
        dpids = {switch.dpid for switch in done if domain.has_applied(switch)}
        return {"switches": sorted(dpids), "unconfirmed": sorted({s.dpid for s in domain} - dpids)}

    async def peers(self) -> list[Json]:
        return await self._coordinator.ask_all()

    def answer_peer(self, question: bytes, signature: str) -> tuple[bytes, str] | None:
        return self._coordinator.answer(question, signature)

    def _topology(self) -> Topology | None:
        return plan.topology if (plan := self._rollout.plan) else None

    def _link(self, end: Port) -> Link:
        if not (link := self.plan().topology.link_at.get(end)):
            raise NotFound(f"the topology has no link on port {end.port} of switch {end.dpid}")
        return link

    async def _save(self) -> list[str]:
        problem = await self._store.flush()
        return [f"this change is not saved, and a restart would undo it: {problem}"] * bool(problem)

    async def _saved(self, answer: Json) -> Json:
        return {**answer, "warnings": unsaved} if (unsaved := await self._save()) else answer

    async def _replanned(self) -> Json:
        unsaved, status = await self._save(), self.status()
        answer = {key: status[key] for key in ("plan_id", "plan", "ready")}
        return {**answer, "warnings": [*status["warnings"], *unsaved]}
