"""Where the topology comes from: the settings, the last run, the operator or discovery."""

from __future__ import annotations

import hashlib
from dataclasses import asdict
from typing import Any, get_args

from diag_core.control.settings import Settings
from diag_core.discovery.cabling import Cabling
from diag_core.errors import InputError
from diag_core.monitor.history import History
from diag_core.monitor.ledger import Ledger
from diag_core.plan import Options, Plan, parse_network, plan_from_json
from diag_core.topology import Link, Topology, parse_json, read_file
from diag_core.topology.text import file_name
from ryu_apps.discovery import Discovery
from ryu_apps.green import LOG, off_loop, spawn
from ryu_apps.plans import Plans, Source

_BODY = "the request"


class Topologies:
    def __init__(
        self,
        settings: Settings,
        plans: Plans,
        discovery: Discovery,
        ledger: Ledger,
        history: History,
    ) -> None:
        self._plans = plans
        self._discovery = discovery
        self._ledger = ledger
        self._history = history
        self._file: Topology | Plan | None = None
        self._wanted: dict[str, Any] = {"topology": None, "options": asdict(settings.options)}
        if settings.topology:
            data = read_file(settings.topology)
            self._file = parse_network(data, str(settings.topology))
            if isinstance(self._file, Topology) and not self._file.links:
                raise InputError(f"{file_name(settings.topology)}: no link joins two switches")
            self._wanted["topology"] = hashlib.sha256(data).hexdigest()
        # The settings that the plan in use was made under. While they stay, so does the plan.
        self.basis = self._wanted
        self._first: tuple[Topology | Plan, Source, str] | None = None
        self._options = settings.options
        plans.listeners.append(self._commit)

    def restore(self, plan: Plan | None, stored: tuple[Any, dict[str, Any]] | None) -> None:
        if stored and stored[0] not in get_args(Source):
            stored = None
        source: Source = stored[0] if stored else "discovery"
        basis = stored[1] if stored else {}
        same_file = basis.get("topology") == self._wanted["topology"]
        if self._file and not (plan and same_file and (source != "file" or self._is_filed(plan))):
            self._first = self._file, "file", "the topology file was read"
            if plan:
                self.basis = basis
            return
        if not plan:
            return
        if not same_file or not stored:  # the setting was taken away, or the state was lost
            source = "discovery"
            for link in plan.topology.links:
                self._discovery.cabling.add(link)
        self._plans.resume(plan, source)
        if self._file and source == "file":
            self._plans.warnings = self._warnings(self._file)
        elif basis.get("options") != self._wanted["options"]:
            self._first = plan.topology, source, "the settings have changed"
            self.basis = {**self._wanted, "options": basis.get("options")}

    def start(self) -> None:
        if self._first:
            spawn(self._begin, *self._first)

    def put_topology(self, data: bytes) -> None:
        with self._plans.turn():
            network = off_loop(parse_network, data, _BODY)
            self._replace(network, "the operator gave a topology")

    def put_plan(self, data: bytes) -> None:
        with self._plans.turn():
            plan = off_loop(lambda: plan_from_json(parse_json(data, _BODY)))
            self._adopt(plan, "request", "the operator gave a plan")

    def remove_link(self, link: Link) -> None:
        with self._plans.turn():
            if not (plan := self._plans.plan) or plan.topology.link_at.get(link.src) != link:
                raise InputError(f"the link {link} is no longer in the topology")
            rest = (each for each in plan.topology.links if each != link)
            topology = off_loop(Topology.build, rest, plan.topology.switches)
            smaller = self._plans.make(topology, plan.options)
            self._shrink(smaller, {link}, f"the operator removed the link {link}")

    def forget(self) -> None:
        """Go back to the file of the settings, or else discover the network anew."""
        with self._plans.turn():
            if self._file:
                self._adopt(self._file, "file", "the operator went back to the topology file")
            else:
                self._discovery.cabling = Cabling()
                self._plans.forget()

    def _is_filed(self, plan: Plan) -> bool:
        """Whether the file gives this plan. A crash can leave a plan newer than the state."""
        if isinstance(self._file, Plan):
            return (plan.plan_id, plan.topology) == (self._file.plan_id, self._file.topology)
        return (plan.topology, plan.options) == (self._file, self._options)

    def _begin(self, network: Topology | Plan, source: Source, reason: str) -> None:
        try:
            with self._plans.turn():
                self._adopt(network, source, reason)
        except (InputError, RuntimeError) as error:
            self._plans.error = str(error)
            LOG.error("ringdiag: %s", error)

    def _replace(self, network: Topology | Plan, reason: str) -> None:
        """Discovery goes on if the operator has only pruned failed links from what it found."""
        plan = self._plans.plan
        if plan and self._discovery.is_on and isinstance(network, Topology):
            old, new = set(plan.topology.links), set(network.links)
            if new < old and all(self._ledger.state(link) == "failed" for link in old - new):
                self._shrink(self._plans.make(network), old - new, reason)
                return
        self._adopt(network, "request", reason)

    def _shrink(self, plan: Plan, removed: set[Link], reason: str) -> None:
        self._adopt(plan, "discovery" if self._discovery.is_on else "request", reason)
        for link in sorted(removed):
            self._discovery.cabling.remove(link)
            self._history.add("link_removed", "the operator removed it", link)

    def _adopt(self, network: Topology | Plan, source: Source, reason: str) -> None:
        warnings = self._warnings(network)
        for warning in warnings:
            LOG.warning("ringdiag: %s", warning)
        plan = self._plans.make(network) if isinstance(network, Topology) else network
        self._plans.adopt(plan, source, reason, warnings)

    def _warnings(self, network: Topology | Plan) -> tuple[str, ...]:
        if isinstance(network, Topology):
            return network.warnings
        return tuple(
            f"the setting {name} is not in effect: a saved plan keeps its own options"
            for name, value in asdict(self._options).items()
            if value not in (getattr(Options(), name), getattr(network.options, name))
        )

    def _commit(self) -> None:
        self.basis = self._wanted
