"""The files in `state_dir`: `plan.json`, a saved plan, and `state.json`, all the rest."""

from __future__ import annotations

import fcntl
import json
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any, TypeVar

from eventlet.semaphore import Semaphore

from diag_core.errors import InputError
from diag_core.files import DRAFT_PREFIX, replace_file
from diag_core.plan import Plan, file, plan_from_json, plan_to_json
from ryu_apps.bulk import encode
from ryu_apps.green import LOG, off_loop, spawn

T = TypeVar("T")

FORMAT = "ringdiag-state"
VERSION = 1
_PLAN, _STATE = "plan.json", "state.json"


class Store:
    """Trouble with the folder never stops diagnosis: it is reported in `errors`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.errors: dict[str, str] = {}
        self.snapshot: Callable[[], dict[str, Any]] = dict
        self._dirty = False
        self._writing = Semaphore()
        self._usable = self._claim()

    def load_plan(self) -> Plan | None:
        return self._load(_PLAN, file.FORMAT, file.VERSION, plan_from_json)

    def load_state(self, read: Callable[[dict[str, Any]], T]) -> T | None:
        return self._load(_STATE, FORMAT, VERSION, read)

    def save_plan(self, plan: Plan | None) -> None:
        with self._writing:
            self._save(_PLAN, lambda: plan and plan_to_json(plan))

    def touch(self) -> None:
        """The state has changed; write it soon."""
        if not self._dirty:
            self._dirty = True
            spawn(self.flush)

    def flush(self) -> None:
        """Return once every change so far is on the disk."""
        with self._writing:
            if self._dirty:
                self._dirty = False
                state = {"format": FORMAT, "version": VERSION, **self.snapshot()}
                self._save(_STATE, lambda: state)

    def _claim(self) -> bool:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._lock_file = (self.folder / "lock").open("w")
            fcntl.flock(self._lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            for draft in self.folder.glob(f"{DRAFT_PREFIX}*"):
                draft.unlink()
        except BlockingIOError:
            self._report("folder", "nothing is saved: another controller with this id uses it")
        except OSError as error:
            self._report("folder", f"nothing is saved: {error.strerror}")
        return not self.errors

    def _load(self, name: str, kind: str, version: int, read: Callable[[Any], T]) -> T | None:
        path = self.folder / name
        if not self._usable or not path.exists():
            return None
        try:
            document = json.loads(path.read_bytes())
            if document["format"] != kind:
                raise ValueError(f'its "format" is not "{kind}"')
            if document["version"] <= version:
                return read(document)
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}") from None
        except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError) as error:
            self._set_aside(path, f"it lacks {error}" if type(error) is KeyError else str(error))
            return None
        raise InputError(
            f"{path} has format version {document['version']}, and this release reads up to "
            f"{version}: upgrade ringdiag, or choose another state_dir"
        )

    def _set_aside(self, path: Path, fault: str) -> None:
        names = (path.with_name(f"{path.name}.damaged-{number}") for number in count(1))
        aside = next(name for name in names if not name.exists())
        try:
            path.rename(aside)
        except OSError as error:
            raise InputError(f"{path} is damaged, and cannot be moved: {error.strerror}") from None
        self._report(aside.name, f"{path.name} is damaged ({fault}), and is kept as {aside.name}")

    def _save(self, name: str, make: Callable[[], object]) -> None:
        def write() -> None:
            if (document := make()) is None:
                (self.folder / name).unlink(missing_ok=True)
            else:
                replace_file(str(self.folder / name), encode(document))

        if self._usable:
            try:
                off_loop(write)
                self.errors.pop(name, None)
            except OSError as error:
                self._report(name, f"{name} cannot be written: {error.strerror}")

    def _report(self, key: str, problem: str) -> None:
        if key not in self.errors:
            self.errors[key] = f"{self.folder}: {problem}"
            LOG.error("ringdiag: %s", self.errors[key])
