"""A plan: a topology, its rings, and the options that decide which rules go on the switches."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from diag_core.errors import PlanError
from diag_core.ring import Ring
from diag_core.rules.compiler import Compiler
from diag_core.rules.model import Kind
from diag_core.topology import Arc, Topology
from diag_core.walk import GOALS, MODES, Goal, Mode, bridges, find_walks

# Part of each plan's id. Raise it when the same rings would compile to rules that older
# controllers' probes cannot follow, so that the two never mistake each other's rules for their own.
_RULE_LAYOUT = 1


@dataclass(frozen=True)
class Options:
    mode: Mode = "symmetric"
    walk: Goal = "shortest"
    both_directions: bool = True
    exhaustive: bool = False

    def __post_init__(self) -> None:
        for name, allowed in (("mode", MODES), ("walk", GOALS)):
            if getattr(self, name) not in allowed:
                raise PlanError(f"{name} is {' or '.join(allowed)}, not {getattr(self, name)!r}")
        for name in ("both_directions", "exhaustive"):
            if not isinstance(getattr(self, name), bool):
                raise PlanError(f"{name} is true or false, not {getattr(self, name)!r}")


class Plan:
    """All that controllers must agree on. Make one with `make_plan`, or load a saved one."""

    def __init__(
        self,
        topology: Topology,
        options: Options,
        walks: Sequence[Sequence[Arc]],
        length_bound: int,
    ) -> None:
        self.topology = topology
        self.options = options
        self.length_bound = length_bound
        self.rings: list[Ring] = []
        self.ring_length = 0
        # Names, coordinates and the goal of the walk change no rule, so they are not hashed.
        digest = hashlib.sha256(
            f"{_RULE_LAYOUT} {options.mode} {options.both_directions} {options.exhaustive}".encode()
        )
        for arcs in walks:
            self.rings.append(Ring(arcs, len(self.rings), self.ring_length))
            self.ring_length += len(arcs)
            digest.update(("\n" + " ".join(f"{arc.src}>{arc.dst}" for arc in arcs)).encode())
        self.plan_id = digest.hexdigest()[:16]
        self.compiler = Compiler(
            topology, self.rings, self.plan_id, options.both_directions, options.exhaustive
        )
        self.key = self.compiler.plan_key  # the part of the id that its rules' cookies hold

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The plan's figures, summed over its components. The rules are compiled and counted."""
        topology = self.topology
        links, bridge_count = len(topology.links), len(bridges(topology))
        rules = self.compiler.count()
        localization = rules[Kind.RING] + rules[Kind.REVERSE_RING] + rules[Kind.BOUNCE_BACK]
        return {
            "plan_id": self.plan_id,
            **asdict(self.options),
            "switches": len({end.dpid for link in topology.links for end in link}),
            "links": links,
            "bridges": bridge_count,
            "components": len(self.rings),
            "ring_length": self.ring_length,
            "ring_length_bound": self.length_bound,
            "repeated_arcs": sum(len(ring) - len(set(ring.forward.arcs)) for ring in self.rings),
            "lower_bound": links + (links if self.options.mode == "asymmetric" else bridge_count),
            "rules": {
                "verification": rules[Kind.RING],
                "localization": localization,
                "bidirectional": localization + rules[Kind.REVERSE_BOUNCE_BACK],
                "source_routing": rules[Kind.SOURCE_ROUTE],
            },
        }


def make_plan(topology: Topology, options: Options | None = None) -> Plan:
    """Plan a topology. The same links, in any order and any process, give the same plan."""
    options = options or Options()
    if not topology.links:
        raise PlanError("the topology has no link between two switches")
    walks = find_walks(topology, options.mode, options.walk)
    return Plan(topology, options, walks.rings, walks.length_bound)
