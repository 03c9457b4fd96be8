"""Other apps' rules on one switch: those that take our probes, and the tables that they fill."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress

from diag_core.control.context import Context
from diag_core.control.messages import Dump, Log
from diag_core.control.switches.self_test import Ask
from diag_core.flows.interceptors import Interceptors, find_interceptors
from diag_core.flows.tables import MAX_RULES, Malformed, Rule, read_rules
from diag_core.plan import Plan
from diag_core.rules.model import Priority

_RULES_LISTED_PER_SECOND = 2000  # a table up to this size is also listed before each verdict
_RELIST_SECONDS = 60.0  # after which a table is listed even if its size has not changed
_FULL_WARNING_SECONDS = 600.0


class OtherRules:
    def __init__(self, context: Context, dpid: int, ask: Ask) -> None:
        self.interceptors = Interceptors()
        self._context = context
        self._dpid = dpid
        self._ask = ask
        self._counts: Mapping[int, int] = {}
        self._high_priority: list[Rule] = []  # those of table 0 that can win against ours
        self._listed_at, self._listed_count = float("-inf"), 0
        self._full: dict[int | None, tuple[float, int]] = {}  # when, and the most rules since

    def on_counted(self, counts: Mapping[int, int]) -> None:
        """A full table has room again once it has fewer rules than it had after the refusal."""
        self._counts = counts
        self._full = {
            table: (when, count)
            for table, (when, most) in self._full.items()
            if (count := counts.get(table or 0, 0)) >= most
        }

    def on_table_full(self, table: int | None) -> None:
        if table not in self.full_tables():
            self._context.emit(Log("warning", self._full_warning(table)))
        self._full[table] = self._context.now(), 0

    def full_tables(self) -> list[int | None]:
        since = self._context.now() - _FULL_WARNING_SECONDS
        return [table for table, (when, _) in self._full.items() if when > since]

    def warnings(self) -> list[str]:
        found, advice = self.interceptors, f"give it a priority below {Priority.STRAY:d}"
        rules = [("takes our probes", rule) for rule in found.by_port.values()]
        rules += [("may take some of our probes", found.possible)] if found.possible else []
        return [*map(self._full_warning, self.full_tables())] + [
            f"another app's rule on switch {self._dpid} {does} ({rule}); {advice}"
            for does, rule in rules
        ]

    async def check(self, plans: Sequence[Plan], ours: int, is_urgent: bool) -> None:
        """List table 0 if it may have changed. `is_urgent` if a verdict may depend on it."""
        count = self._counts.get(0, 0) - ours
        age, has_changed = self._context.now() - self._listed_at, count != self._listed_count
        if is_urgent:
            is_due = has_changed or count <= _RULES_LISTED_PER_SECOND
        else:
            is_due = age > count / _RULES_LISTED_PER_SECOND and bool(
                has_changed or self._high_priority or age > _RELIST_SECONDS
            )
        if not plans or not 0 < count <= MAX_RULES:
            self._high_priority, self._listed_count = [], 0
        elif is_due:
            self._high_priority = await self._list()
            self._listed_at, self._listed_count = self._context.now(), count
        self.interceptors = find_interceptors(self._high_priority, self._dpid, plans)

    async def _list(self) -> list[Rule]:
        rules: list[Rule] = []
        for number, part in enumerate((await self._ask([Dump("first table")])).dumps):
            if number:
                await self._context.sleep(0)
            with suppress(Malformed):
                rules += read_rules(part, Priority.DEFAULT)
        return rules

    def _full_warning(self, table: int | None) -> str:
        which = "a flow table" if table is None else f"table {table}"
        return f"switch {self._dpid} has refused another app's flow, because {which} is full"
