"""The plan in use, and its replacement: the new rules are confirmed before the old ones go."""

from __future__ import annotations

import atexit
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic
from typing import Any, Literal

from eventlet.green import subprocess
from eventlet.semaphore import Semaphore

from diag_core.control.settings import Settings
from diag_core.errors import InputError, PlanError
from diag_core.monitor.history import History
from diag_core.plan import Options, Plan
from diag_core.search.timing import Timing
from diag_core.topology import Topology
from ryu_apps import planner
from ryu_apps.bulk import Collector
from ryu_apps.green import off_loop, sleep, spawn
from ryu_apps.store import Store
from ryu_apps.switches.domain import Domain

Source = Literal["file", "request", "discovery"]

_MOST_WAITING = 4
_INSTALL_TIMEOUT = 120.0
_HANDOVER = 2.0  # for other controllers to go from holding a plan's rules to using them


class Busy(Exception):
    """Too much of this kind of work is under way."""


class Refused(InputError):
    """A switch would not take a new plan's rules."""


@dataclass
class Deployment:
    """A plan in use, and what has been learnt under it."""

    plan: Plan
    timing: Timing
    since: float = field(default_factory=monotonic)
    last_search: Any = None
    alone: bool = False  # no other plan's rules are needed any more


class Plans:
    def __init__(self, settings: Settings, domain: Domain, store: Store, history: History) -> None:
        self.current: Deployment | None = None
        self.source: Source = "file" if settings.topology else "discovery"
        self.warnings: tuple[str, ...] = ()
        self.error: str | None = None
        self.working_since: float | None = None
        self.listeners: list[Callable[[], None]] = []
        self._settings = settings
        self._domain = domain
        self._store = store
        self._history = history
        self._turn = Semaphore()
        self._waiting = 0
        self._collector = Collector()
        domain.switch_listeners.append(self._consider_after)

    @property
    def plan(self) -> Plan | None:
        return self.current.plan if self.current else None

    @property
    def plan_id(self) -> str | None:
        return self.current.plan.plan_id if self.current else None

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Changes take turns. Hold this from reading the present plan until replacing it."""
        if self._waiting >= _MOST_WAITING:
            raise Busy(f"{_MOST_WAITING} changes of topology or plan are already waiting")
        self._waiting += 1
        try:
            with self._turn, self._collector.replacing(lambda: self.plan):
                self.working_since = monotonic()
                try:
                    yield
                finally:
                    self.working_since = None
        finally:
            self._waiting -= 1

    def make(self, topology: Topology, options: Options | None = None) -> Plan:
        request = off_loop(planner.request, topology, options or self._settings.options)
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        here = Path(planner.__file__).resolve().parents[1]
        command = [sys.executable, "-m", planner.__name__]
        process = subprocess.Popen(command, cwd=here, start_new_session=True, **pipes)
        atexit.register(process.kill)
        output, complaint = process.communicate(request)
        atexit.unregister(process.kill)
        if process.returncode == planner.REFUSED:
            raise PlanError(complaint.decode(errors="replace").strip())
        if process.returncode:
            last_words = complaint.decode(errors="replace").strip().rpartition("\n")[2]
            raise RuntimeError(f"planning ended with status {process.returncode}: {last_words}")
        return off_loop(planner.answer, output)

    def resume(self, plan: Plan, source: Source) -> None:
        """Go on with the plan of the last run."""
        self._use(_warm(plan), source)

    def adopt(
        self, plan: Plan, source: Source, reason: str, warnings: tuple[str, ...] = ()
    ) -> None:
        off_loop(_warm, plan)
        old = None if self._domain.orders.purged else self.plan
        if old and old.plan_id != plan.plan_id:
            self._stage(old, plan)
        self._store.save_plan(plan)
        self._use(plan, source)
        self.warnings, self.error = warnings, None
        if not old or old.plan_id != plan.plan_id:
            self._history.add("plan_changed", reason, plan_id=plan.plan_id)
        self._store.touch()
        self._store.flush()
        self._domain.await_obedience(_INSTALL_TIMEOUT)

    def forget(self) -> None:
        """Drop the plan, so that discovery starts afresh."""
        self._store.save_plan(None)
        self.current, self.source, self.warnings = None, "discovery", ()
        self._domain.order(plans=(), purged=False)
        self._notify()
        self._history.add("plan_changed", "the operator removed the topology")
        self._store.flush()

    def retire_others(self) -> None:
        """Remove other plans' rules once every switch is known to hold this plan's.

        Until then another controller may still be diagnosing with them.
        """
        current, domain = self.current, self._domain
        if not current or current.alone or len(domain.orders.plans) > 1:
            return
        foreign = current.plan.topology.arcs_from.keys() - domain.ready_dpids()
        if foreign <= domain.trust.forwarding:
            current.alone = True
            if foreign:
                spawn(self._sweep, current, _HANDOVER)
            else:
                domain.order(spare=frozenset())

    def _consider_after(self, dpid: int) -> None:
        if self._domain.ready(dpid):
            self.retire_others()

    def _sweep(self, deployment: Deployment, delay: float) -> None:
        sleep(delay)
        if self.current is deployment and len(self._domain.orders.plans) == 1:
            self._domain.order(spare=frozenset())

    def _stage(self, old: Plan, new: Plan) -> None:
        domain, key = self._domain, new.compiler.plan_key
        sound = domain.in_state("ready")
        domain.order(plans=(old, new))
        domain.await_obedience(_INSTALL_TIMEOUT)
        for switch in sound:
            if refusal := switch.refusals.get(key):
                domain.order(plans=(old,), spare=domain.orders.spare or frozenset())
                domain.await_obedience(_INSTALL_TIMEOUT)
                raise Refused(f"switch {switch.dpid} {refusal}; the old plan stays in use")

    def _use(self, plan: Plan, source: Source) -> None:
        old, domain = self.plan, self._domain
        spare = domain.orders.spare
        if not old or old.plan_id != plan.plan_id:
            domain.trust.replanned(plan.topology.arcs_from)
            spare = frozenset([old.compiler.plan_key]) if old else None
        self.current, self.source = Deployment(plan, Timing(self._settings.min_timeout)), source
        self._notify()
        domain.order(plans=(plan,), spare=spare, purged=False)
        self.retire_others()

    def _notify(self) -> None:
        for listener in self.listeners:
            listener()


def _warm(plan: Plan) -> Plan:
    """Work out now what a plan caches, which takes seconds in a large one."""
    _ = plan.summary, plan.topology.link_at, plan.topology.arcs_from
    _ = [lane.links for ring in plan.rings for lane in ring.lanes]
    return plan
