"""What the settings `topology`, `mode` and so on mean when the plan is shared.

The shared plan wins, or every restart would undo the changes made since. The settings replace it
only if the operator has edited them since the last run, or if they bring a file to controllers that
have been discovering.
"""

from __future__ import annotations

from dataclasses import asdict
from typing import Any, get_args

from diag_core.control.backoff import Retry
from diag_core.control.context import Busy
from diag_core.control.messages import Log
from diag_core.control.notices import StateChanged
from diag_core.control.planning.coordinator import Unavailable
from diag_core.control.planning.rollout import PLANNER_RETRY, Change, PlannerFailed, Source
from diag_core.control.planning.topology_source import TopologySource
from diag_core.errors import InputError
from diag_core.plan import Plan

_FILE_WAS_READ = "the topology file was read"


class SharedSource(TopologySource):
    _is_new = False
    _is_overruled = False

    def restore(self, plan: Plan | None, stored: tuple[Any, dict[str, Any]] | None) -> None:
        if stored and stored[0] not in get_args(Source):
            stored = None
        self._is_new, self.basis = not stored, stored[1] if stored else self._configured
        if plan:
            self._rollout.resume(plan, stored[0] if stored else "request")
        elif self._file:
            self._pending_first = self._file, "file", _FILE_WAS_READ

    def start(self) -> None:
        self._context.spawn(self._share_settings())

    def on_plan_changed(self) -> None:
        self._pending_first, plan = None, self._rollout.plan
        self._is_overruled = bool(
            self._file and plan and self._rollout.source != "request" and not self._file_gives(plan)
        )

    def warnings(self) -> list[str]:
        if self._is_overruled:
            return [
                "this controller's topology file and settings give another plan than the shared "
                "one, which is in use: `ringdiag forget` on this controller shares its own"
            ]
        plan, ours = self._rollout.plan, asdict(self._options)
        return [
            f"the setting {name} is not in effect: the shared plan has {str(value).lower()}"
            for name, value in (asdict(plan.options) if plan and not self._file else {}).items()
            if value != ours[name]
        ]

    async def _share_settings(self) -> None:
        retry = Retry(PLANNER_RETRY)
        while True:
            try:
                await self._start_from_file()
                if self.basis != self._configured or (self._is_new and self._file):
                    await self._coordinator.change_plan(self._change_from_settings)
                self.basis = self._configured
                self._context.notify(StateChanged())
                return
            except (Unavailable, Busy):
                await self._context.sleep(PLANNER_RETRY.first)
            except (InputError, PlannerFailed) as error:
                self._rollout.error = str(error)
                self._context.emit(Log("error", str(error)))
                if isinstance(error, InputError):
                    return
                await self._context.sleep(retry.failed())

    async def _start_from_file(self) -> None:
        """With no stored plan, diagnosis begins from the file unless etcd's plan comes first."""
        rollout = self._rollout
        if self._pending_first and self._file:
            with rollout.working():
                change = await self._make_change(self._file, "file", _FILE_WAS_READ)
                await rollout.prepare(change.plan)
                if self._pending_first and not rollout.is_staging:
                    rollout.commit(change)

    async def _change_from_settings(self) -> Change | None:
        plan, source = self._rollout.plan, self._rollout.source
        new_file, new_options = (
            self.basis.get(name) != self._configured[name] for name in ("topology", "options")
        )
        overrules = (self._is_new and source == "discovery") or (new_options and source == "file")
        if self._file and (new_file or overrules):
            is_in_use = plan and source == "file" and self._file_gives(plan)
            return (
                None if is_in_use else await self._make_change(self._file, "file", _FILE_WAS_READ)
            )
        if new_options and plan and plan.options != self._options:
            return await self._make_change(plan.topology, source, "the settings have changed")
        return None
