"""What a switch's table should hold, what it does hold, and the difference."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from diag_core.control.messages import DeleteFlows, Entry, Flow
from diag_core.discovery.frames import greeting_rule
from diag_core.discovery.host_frames import answer_rule
from diag_core.plan import Plan
from diag_core.rules import model
from diag_core.rules.compiler import discovery_rule, stray_rule
from diag_core.rules.model import Field, Kind, Rule

NO_PLAN = 0  # the key of the rules that belong to no plan


@dataclass(frozen=True, eq=False)
class DesiredState:
    """What every switch of the domain should hold. Other plans' rules stay until retired."""

    controller_id: int
    plans: tuple[Plan, ...] = ()  # the one in use, and then any that is about to replace it
    retired: frozenset[int] = frozenset()  # the keys of plans to remove
    protected: frozenset[int] = frozenset()  # those not to remove even to make room
    purged: bool = False

    @property
    def keys(self) -> list[int]:
        return [NO_PLAN, *(plan.key for plan in self.plans)]

    def rules(self, dpid: int, ports: Iterable[int]) -> dict[int, list[Rule]]:
        """One switch's rules, by the key of their plan. Guards come before the ring."""
        ports = list(ports)
        makers = (stray_rule, discovery_rule, greeting_rule, answer_rule)
        groups = {NO_PLAN: [make(dpid) for make in makers]}
        for compiler in (plan.compiler for plan in self.plans):
            groups[compiler.plan_key] = [
                *compiler.guards(dpid, ports),
                *compiler.static_rules(dpid),
                *compiler.loopbacks(dpid, self.controller_id),
            ]
        return groups


class FlowTable:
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

    def packets_by_plan(self) -> dict[int, int]:
        """Each plan that has rules here, and how many packets they have matched."""
        packets: dict[int, int] = {}
        for flow in self._flows:
            if key := model.plan_key_of(flow.entry.cookie):
                packets[key] = packets.get(key, 0) + flow.packets
        return packets

    def controllers(self) -> set[int]:
        """The ids of the controllers that have rules of their own on this switch."""
        return {model.controller_of(entry.cookie) for entry in self._held} - {0}

    def delete_guards_but(self, ports: Iterable[int], plan_key: int) -> list[DeleteFlows]:
        """Delete the guards of ports that are gone, or virtual machines would pile them up."""
        guards = model.of_kind(Kind.GUARD, plan_key)
        guarded = {e.in_port for e in self._held if e.in_port and guards.selects(e.cookie)}
        gone = sorted(guarded.difference(ports))
        return [DeleteFlows(guards, (Field("in_port", port),)) for port in gone]

    def delete_old_loopbacks(self, controller_id: int) -> list[DeleteFlows]:
        """Delete an earlier release's loopbacks under our id. Other controllers' must stay."""
        old = model.old_loopbacks(controller_id)
        return [DeleteFlows(old)] if any(old.selects(e.cookie) for e in self._held) else []


def delete_plans(keys: Iterable[int]) -> list[DeleteFlows]:
    return [DeleteFlows(model.of_plan(key)) for key in sorted(keys)]
