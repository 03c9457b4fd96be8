"""A change of plan, with all that goes with it, in the form in which controllers share it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

from diag_core.discovery.cabling import Rows
from diag_core.formats import link_from_json
from diag_core.plan import Plan, plan_from_json, plan_to_json
from diag_core.topology import Link

Source = Literal["file", "request", "discovery"]


@dataclass(frozen=True)
class Change:
    plan: Plan | None  # None for discovery to start afresh
    source: Source
    reason: str
    warnings: tuple[str, ...] = ()
    removed: tuple[Link, ...] = ()  # by the operator
    erased: Rows = ()  # they take discovered cables away

    def to_json(self) -> dict[str, Any]:
        return {
            "plan": self.plan and plan_to_json(self.plan),
            "source": self.source,
            "reason": self.reason,
            "warnings": self.warnings,
            "removed": [link.to_json() for link in self.removed],
            "erased": self.erased,
        }

    @staticmethod
    def from_json(document: Mapping[str, Any]) -> Change:
        if document["source"] not in get_args(Source):
            raise ValueError("its source is unknown")
        return Change(
            None if document["plan"] is None else plan_from_json(document["plan"]),
            document["source"],
            str(document["reason"]),
            tuple(map(str, document["warnings"])),
            tuple(map(link_from_json, document["removed"])),
            [[int(row[at]) for at in range(5)] for row in document["erased"]],
        )
