"""The state folder: `plan.json`, a saved plan, and `state.json`, all the rest.

Trouble with the folder never stops diagnosis. It is reported, and the write is tried again.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, TypeVar

from diag_core.control.context import Context
from diag_core.control.messages import Log, WriteFile
from diag_core.control.scheduler import Flag, Lock
from diag_core.errors import InputError
from diag_core.plan import Plan, file, plan_from_json, plan_to_json

T = TypeVar("T")

FORMAT = "ringdiag-state"
VERSION = 1
PLAN, STATE = "plan.json", "state.json"
_RETRY = 1.0


class Folder(Protocol):
    """The state folder as the start needs it. Later writes are `WriteFile` jobs."""

    path: str
    problem: str | None  # why nothing can be saved

    def read(self, name: str) -> bytes | None: ...

    def set_aside(self, name: str) -> str:
        """Rename a damaged file, and return its new name."""


class Store:
    def __init__(
        self, context: Context, folder: Folder, snapshot: Callable[[], dict[str, Any]]
    ) -> None:
        self._context = context
        self._folder = folder
        self._snapshot = snapshot
        self._errors: dict[str, str] = {}
        self._plan: Plan | None = None
        self._unsaved: set[str] = set()
        self._dirty = Flag(context)
        self._writing = Lock(context)
        if folder.problem:
            self._report("folder", f"nothing is saved: {folder.problem}")

    def start(self) -> None:
        self._context.repeat("saving the state", self._step)

    def errors(self) -> list[str]:
        return list(self._errors.values())

    def load_plan(self) -> Plan | None:
        return self._load(PLAN, file.FORMAT, file.VERSION, plan_from_json)

    def load_state(self, read: Callable[[dict[str, Any]], T]) -> T | None:
        return self._load(STATE, FORMAT, VERSION, read)

    def set_plan(self, plan: Plan | None) -> None:
        self._plan = plan
        self._unsaved.add(PLAN)
        self.mark_dirty()

    def mark_dirty(self) -> None:
        self._unsaved.add(STATE)
        self._dirty.set()

    async def flush(self) -> str | None:
        """Put every change so far on the disk, or say why not.

        The plan goes first, and the state never without it: the state says whose plan it is.
        """
        async with self._writing:
            if self._folder.problem:
                return self._errors["folder"]
            while PLAN in self._unsaved:
                if problem := await self._save(PLAN, partial(_plan_document, self._plan)):
                    return problem
            if STATE in self._unsaved:
                state = {"format": FORMAT, "version": VERSION, **self._snapshot()}
                return await self._save(STATE, lambda: state)
            return None

    async def _step(self) -> None:
        await self._dirty.wait()
        self._dirty.clear()
        if await self.flush() and not self._folder.problem:
            await self._context.sleep(_RETRY)
            self._dirty.set()

    async def _save(self, name: str, document: Callable[[], object]) -> str | None:
        self._unsaved.remove(name)
        try:
            await self._context.call(WriteFile(name, document))
        except OSError as error:
            self._unsaved.add(name)
            self._dirty.set()
            return self._report(name, f"{name} cannot be written: {error.strerror}")
        self._errors.pop(name, None)
        return None

    def _load(self, name: str, kind: str, version: int, read: Callable[[Any], T]) -> T | None:
        path = f"{self._folder.path}/{name}"
        try:
            if self._folder.problem or (data := self._folder.read(name)) is None:
                return None
            document = json.loads(data)
            if document["format"] != kind:
                raise ValueError(f'its "format" is not "{kind}"')
            if document["version"] <= version:
                return read(document)
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}") from None
        except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError) as error:
            self._set_aside(name, f"it lacks {error}" if type(error) is KeyError else str(error))
            return None
        raise InputError(
            f"{path} has format version {document['version']}, and this release reads up to "
            f"{version}: upgrade ringdiag, or choose another state_dir"
        )

    def _set_aside(self, name: str, fault: str) -> None:
        try:
            aside = self._folder.set_aside(name)
        except OSError as error:
            path = f"{self._folder.path}/{name}"
            raise InputError(f"{path} is damaged, and cannot be moved: {error.strerror}") from None
        self._report(aside, f"{name} is damaged ({fault}), and is kept as {aside}")

    def _report(self, key: str, problem: str) -> str:
        if key not in self._errors:
            self._errors[key] = f"{self._folder.path}: {problem}"
            self._context.emit(Log("error", self._errors[key]))
        return self._errors[key]


def _plan_document(plan: Plan | None) -> object:
    return plan and plan_to_json(plan)
