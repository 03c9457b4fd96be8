"""What a switch's table should hold, what it does hold, and the difference."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from diag_core.plan import Plan
from diag_core.rules import model
from diag_core.rules.compiler import discovery_rule, stray_rule
from diag_core.rules.model import Field, Kind, Rule
from ryu_apps.switches.openflow import Entry, Flow, Message, delete_flows

NO_PLAN = 0  # the key of the rules that belong to no plan


@dataclass(frozen=True, eq=False)
class Orders:
    """What every switch of the domain should hold."""

    controller_id: int
    plans: tuple[Plan, ...] = ()  # the one in use, and then any that is about to replace it
    spare: frozenset[int] | None = None  # the keys of other plans that may stay; None for all
    purged: bool = False

    @property
    def keys(self) -> list[int]:
        return [NO_PLAN, *(plan.compiler.plan_key for plan in self.plans)]

    def rules(self, dpid: int, ports: Iterable[int]) -> dict[int, list[Rule]]:
        """One switch's rules, by the key of their plan. Guards go on before the ring."""
        ports = list(ports)
        groups = {NO_PLAN: [stray_rule(dpid), discovery_rule(dpid)]}
        for compiler in (plan.compiler for plan in self.plans):
            groups[compiler.plan_key] = [
                *compiler.guards(dpid, ports),
                *compiler.static_rules(dpid),
                *compiler.loopbacks(dpid, self.controller_id),
            ]
        return groups


class Table:
    """The flows with our cookies that a switch listed when it was asked, at `asked_at`."""

    def __init__(self, flows: Sequence[Flow], asked_at: float) -> None:
        self.size = len(flows)
        self._flows = flows
        self._asked_at = asked_at
        self._held = Counter(flow.entry for flow in flows)

    def missing(self, rules: Sequence[Rule]) -> list[Rule]:
        entries = [Entry.of_rule(rule) for rule in rules]
        short = Counter(entries) - self._held
        return [rule for rule, entry in zip(rules, entries, strict=True) if entry in short]

    def written_at(self, plan_key: int) -> float:
        """When the newest shared rule of a plan was added, perhaps by another controller."""
        shared = model.of_kind(Kind.RING, plan_key, model.RING_KINDS)
        ages = (flow.age for flow in self._flows if shared.selects(flow.entry.cookie))
        return self._asked_at - min(filter(None, ages), default=float("inf"))

    def delete_plans_but(self, kept: Iterable[int]) -> list[Message]:
        keys = {model.plan_key_of(entry.cookie) for entry in self._held}
        return [delete_flows(model.of_plan(key)) for key in sorted(keys.difference(kept))]

    def delete_guards_but(self, ports: Iterable[int], plan_key: int) -> list[Message]:
        """Ports come and go with virtual machines, and their guards must not pile up."""
        guards = model.of_kind(Kind.GUARD, plan_key)
        guarded = {e.in_port for e in self._held if e.in_port and guards.selects(e.cookie)}
        return [delete_flows(guards, Field("in_port", port)) for port in guarded.difference(ports)]
