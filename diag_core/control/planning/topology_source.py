"""Where the topology comes from: the settings, the last run, the operator or discovery."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any, get_args

from diag_core.control.backoff import Retry
from diag_core.control.context import Busy, Context
from diag_core.control.events import EventLog
from diag_core.control.links.states import LinkStates
from diag_core.control.messages import Log
from diag_core.control.planning.coordinator import Coordinator
from diag_core.control.planning.discovery import Discovery
from diag_core.control.planning.rollout import PLANNER_RETRY, Change, PlannerFailed, Rollout, Source
from diag_core.control.settings import Settings
from diag_core.errors import InputError
from diag_core.formats import parse_json
from diag_core.formats.text import file_name
from diag_core.plan import Options, Plan, parse_network, plan_from_json
from diag_core.topology import Link, Topology

_REQUEST_NAME = "the request"


class TopologySource:
    """`file` is the content of the file that the setting `topology` names."""

    def __init__(
        self,
        context: Context,
        settings: Settings,
        file: bytes | None,
        rollout: Rollout,
        discovery: Discovery,
        links: LinkStates,
        events: EventLog,
        coordinator: Coordinator,
    ) -> None:
        self._context = context
        self._rollout = rollout
        self._discovery = discovery
        self._links = links
        self._events = events
        self._coordinator = coordinator
        self._file: Topology | Plan | None = None
        self._configured: dict[str, Any] = {"topology": None, "options": asdict(settings.options)}
        if settings.topology and file is not None:
            self._file = parse_network(file, str(settings.topology))
            if isinstance(self._file, Topology) and not self._file.links:
                raise InputError(f"{file_name(settings.topology)}: no link joins two switches")
            self._configured["topology"] = hashlib.sha256(file).hexdigest()
        # The settings that the plan in use was made under. A restart replans only if they differ.
        self.basis = self._configured
        self._pending_first: tuple[Topology | Plan, Source, str] | None = None
        self._options = settings.options

    def restore(self, plan: Plan | None, stored: tuple[Any, dict[str, Any]] | None) -> None:
        """Go on with the stored plan, unless the topology file or the options have changed.

        `stored` is the stored plan's source and `basis`.
        """
        if stored and stored[0] not in get_args(Source):
            stored = None
        source: Source = stored[0] if stored else "discovery"
        basis = stored[1] if stored else {}
        same_file = basis.get("topology") == self._configured["topology"]
        if self._file and not (plan and same_file and (source != "file" or self._file_gives(plan))):
            self._pending_first = self._file, "file", "the topology file was read"
            if plan:
                self.basis = basis
            return
        if not plan:
            return
        if not same_file or not stored:  # the setting was taken away, or the state was lost
            source = "discovery"
            self._discovery.assume(plan.topology.links)
        self._rollout.resume(plan, source)
        if self._file and source == "file":
            self._rollout.warnings = self._warnings(self._file)
        elif basis.get("options") != self._configured["options"]:
            self._pending_first = plan.topology, source, "the settings have changed"
            self.basis = {**self._configured, "options": basis.get("options")}

    def start(self) -> None:
        if self._pending_first:
            self._context.start(
                "making the first plan", partial(self._make_first_plan, *self._pending_first)
            )

    def on_plan_changed(self) -> None:
        self.basis, self._pending_first = self._configured, None

    def warnings(self) -> list[str]:
        return []

    def awaited_links(self) -> Sequence[Link]:
        """The links of the topology file, until the first plan is in use."""
        if not self._pending_first or self._pending_first[1] != "file":
            return ()
        network = self._pending_first[0]
        return (network.topology if isinstance(network, Plan) else network).links

    async def put_topology(self, data: bytes) -> None:
        async def decide() -> Change:
            network = await self._context.compute(lambda: parse_network(data, _REQUEST_NAME))
            return await self._replacement(network, "the operator gave a topology")

        await self._coordinator.change_plan(decide)

    async def put_plan(self, data: bytes) -> None:
        async def decide() -> Change:
            plan = await self._context.compute(
                lambda: plan_from_json(parse_json(data, _REQUEST_NAME))
            )
            return await self._make_change(plan, "request", "the operator gave a plan")

        await self._coordinator.change_plan(decide)

    async def remove_link(self, link: Link) -> None:
        async def decide() -> Change | None:
            plan = self._rollout.plan
            if plan and plan.topology.link_at.get(link.src) == link:
                topology = await self._context.compute(lambda: _without(plan.topology, {link}))
                smaller = await self._rollout.make(topology, plan.options)
                return await self._change_removing(
                    smaller, {link}, f"the operator removed the link {link}"
                )
            if self._discovery.link_at(link.src) != link:
                raise InputError(f"the link {link} is no longer in the topology")
            self._discovery.erase(self._discovery.erasure([link]))  # no plan was adopted for it
            self._events.add("link_removed", "the operator removed it", link)
            return None

        await self._coordinator.change_plan(decide)

    async def forget(self) -> None:
        """Go back to the file of the settings, or else discover the network anew."""

        async def decide() -> Change:
            if self._file:
                reason = "the operator went back to the topology file"
                return await self._make_change(self._file, "file", reason)
            erased = self._discovery.erasure()
            return Change(None, "discovery", "the operator removed the topology", erased=erased)

        await self._coordinator.change_plan(decide)

    def _file_gives(self, plan: Plan) -> bool:
        """Whether the file gives this plan. A crash can leave a plan newer than the state."""
        if isinstance(self._file, Plan):
            return (plan.plan_id, plan.topology) == (self._file.plan_id, self._file.topology)
        return (plan.topology, plan.options) == (self._file, self._options)

    async def _make_first_plan(self, network: Topology | Plan, source: Source, reason: str) -> None:
        """Try until the plan is made, or refused, or the operator has given another."""
        before, retry = self._rollout.current, Retry(PLANNER_RETRY)

        async def decide() -> Change | None:
            is_due = self._rollout.current is before
            return await self._make_change(network, source, reason) if is_due else None

        while self._rollout.current is before:
            try:
                await self._coordinator.change_plan(decide)
            except (InputError, PlannerFailed, Busy) as error:
                self._rollout.error = str(error)
                self._context.emit(Log("error", str(error)))
                if isinstance(error, InputError):
                    return
                await self._context.sleep(retry.failed())

    async def _replacement(self, network: Topology | Plan, reason: str) -> Change:
        """Replace the topology. Discovery stays on if only failed links are left out."""
        plan = self._rollout.plan
        if plan and self._discovery.is_on and isinstance(network, Topology):
            old, new = set(plan.topology.links), set(network.links)
            if new < old and all(self._links.state(link) == "failed" for link in old - new):
                pruned = await self._context.compute(lambda: _without(network, old - new))
                return await self._change_removing(
                    await self._rollout.make(pruned), old - new, reason
                )
        return await self._make_change(network, "request", reason)

    async def _change_removing(self, plan: Plan, removed: set[Link], reason: str) -> Change:
        source: Source = "discovery" if self._discovery.is_on else "request"
        change = await self._make_change(plan, source, reason)
        links = tuple(sorted(removed))
        return replace(change, removed=links, erased=self._discovery.erasure(links))

    async def _make_change(self, network: Topology | Plan, source: Source, reason: str) -> Change:
        warnings = self._warnings(network)
        for warning in warnings:
            self._context.emit(Log("warning", warning))
        plan = await self._rollout.make(network) if isinstance(network, Topology) else network
        return Change(plan, source, reason, warnings)

    def _warnings(self, network: Topology | Plan) -> tuple[str, ...]:
        if isinstance(network, Topology):
            return network.warnings
        return tuple(
            f"the setting {name} is not in effect: a saved plan keeps its own options"
            for name, value in asdict(self._options).items()
            if value not in (getattr(Options(), name), getattr(network.options, name))
        )


def _without(topology: Topology, gone: set[Link]) -> Topology:
    """Leave out these links, and any switch that then has none."""
    links = [link for link in topology.links if link not in gone]
    bare = {end.dpid for link in gone for end in link} - {end.dpid for k in links for end in k}
    return Topology.build(links, (each for each in topology.switches if each.dpid not in bare))
