"""Removes the rules of plans that we no longer use from our switches, when that is safe.

Another controller may still diagnose with them, and would take their loss for a cut. They go when:

1. every foreign switch of our plan has forwarded its probes, and so has every switch of the old
   plan that belongs to another controller;
2. no other controller reports that it uses the old plan, and with etcd we would know of it; and
3. no packet has matched the old rules for a while. A controller that is alone skips this.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from diag_core.control.backoff import Backoff, Retry
from diag_core.control.context import Context
from diag_core.control.notices import StateChanged
from diag_core.control.scheduler import Flag
from diag_core.control.switches.domain import Domain
from diag_core.control.switches.foreign import ForeignSwitches
from diag_core.control.switches.reports import Reports
from diag_core.plan import Plan

# How long old rules must be idle: time for others to go from holding new rules to using them.
_IDLE_TIME = Backoff(2.0, 60.0)
_MIN_CHECK_INTERVAL = 0.05  # seconds; switches that connect together then cost one check
_SWITCHES_A_SECOND = 5000  # each check looks at every switch, so a large domain has fewer
_MAX_KEPT_PLANS = 64


class Retirement:
    def __init__(
        self, context: Context, domain: Domain, foreign: ForeignSwitches, reports: Reports
    ) -> None:
        self._context = context
        self._domain = domain
        self._foreign = foreign
        self._reports = reports
        self._plan: Plan | None = None
        self._kept: dict[int, set[int]] = {}  # by a plan's key, its switches that were not ours
        self._retired: frozenset[int] = frozenset()
        self._idle_time = Retry(_IDLE_TIME)
        self._check_wanted = Flag(context)

    def start(self) -> None:
        self._context.repeat("retiring old plans", self._step)

    def reconsider(self) -> None:
        self._check_wanted.set()

    def keep(self, plan: Plan) -> None:
        """Remember who else may need a plan whose rules our switches hold, or are about to."""
        self._kept.pop(plan.key, None)
        self._kept[plan.key] = plan.topology.arcs_from.keys() - self._domain.ready_dpids()
        if len(self._kept) > _MAX_KEPT_PLANS:
            del self._kept[next(iter(self._kept))]
        self._retired -= {plan.key}
        self._domain.desire(retired=self._retired, protected=self._protected())

    def replace(self, old: Plan | None, new: Plan | None, purged: bool) -> None:
        """Make the new plan's rules the desired ones."""
        self._foreign.on_plan(new)
        if old and not (new and old.plan_id == new.plan_id):
            self.keep(old)
        self._plan, self._retired = new, frozenset()
        self._idle_time.reset()
        if new:
            self._kept.pop(new.key, None)
        plans = (new,) if new else ()
        self._domain.desire(
            plans=plans, retired=self._retired, protected=self._protected(), purged=purged
        )
        self._retire({key for key in self._kept if self._is_unshared(key)})
        self.reconsider()

    def retire_if_unshared(self, key: int) -> None:
        self._retire({key} if self._is_unshared(key) else set())

    def to_json(self) -> dict[str, list[int]]:
        return {f"{key:06x}": sorted(dpids) for key, dpids in self._kept.items()}

    def restore(self, stored: Mapping[str, Any]) -> None:
        self._kept = {int(key, 16): set(map(int, dpids)) for key, dpids in stored.items()}

    async def _step(self) -> None:
        await self._check_wanted.wait()
        self._check_wanted.clear()
        self._retire(set(filter(self._is_unshared, self._unneeded())))
        if keys := self._unneeded():
            before = await self._domain.count_packets(keys)
            await self._context.sleep(self._idle_time.failed())
            after = await self._domain.count_packets(keys)
            idle = {key for key in keys if before[key] == after[key]}
            self._retire(idle & self._unneeded())
            if idle == keys:
                self._idle_time.reset()
            else:
                self.reconsider()
        await self._context.sleep(max(_MIN_CHECK_INTERVAL, self._domain.size / _SWITCHES_A_SECOND))

    def _unneeded(self) -> set[int]:
        """The keys of the plans that meet the first two conditions at the top of this file."""
        desired = self._domain.desired
        keys = self._domain.plans_held() | self._kept.keys()
        keys -= {*desired.keys, *self._retired, *self._reports.plan_keys()}
        if not (keys and self._plan) or len(desired.plans) > 1 or desired.purged:
            return set()
        if not self._reports.is_complete():
            return set()
        own, foreign = self._domain.ready_dpids(), self._foreign
        if not foreign.all_forward(self._plan.topology.arcs_from.keys() - own):
            return set()
        with_us = self._reports.switches_on(self._plan.plan_id)
        return {
            key
            for key in keys
            if foreign.all_forward(foreign.of_other_controllers(self._kept.get(key, ())) - with_us)
        }

    def _is_unshared(self, key: int) -> bool:
        """Whether a plan and its successor lie wholly on switches that are ours alone."""
        if key not in self._kept or key in self._reports.plan_keys():
            return False
        dpids = self._kept[key].union(self._plan.topology.arcs_from if self._plan else ())
        return dpids <= self._domain.ready_dpids() and not self._domain.is_shared()

    def _protected(self) -> frozenset[int]:
        """The plans that another controller may need, and that must not go even to make room."""
        shared = (key for key, dpids in self._kept.items() if dpids)
        return frozenset({*shared, *self._reports.plan_keys()})

    def _retire(self, keys: set[int]) -> None:
        if keys:
            self._retired |= keys
            self._kept = {key: dpids for key, dpids in self._kept.items() if key not in keys}
            self._domain.desire(retired=self._retired, protected=self._protected())
            self._context.notify(StateChanged())
