"""The state folder: `plan.json`, a saved plan, and `state.json`, all the rest.

Trouble with the folder never stops diagnosis or holds back an alarm. It is reported, and the write
is tried again.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, TypeVar

from diag_core.control.context import Context
from diag_core.control.messages import Log, WriteFile
from diag_core.control.scheduler import Flag, Future
from diag_core.errors import InputError
from diag_core.plan import Plan, file, plan_from_json, plan_to_json

T = TypeVar("T")
Json = dict[str, Any]

FORMAT = "ringdiag-state"
VERSION = 1
PLAN, STATE = "plan.json", "state.json"
_RETRY_SECONDS = 1.0
_MAX_EVENT_DELAY = 0.25  # seconds for which an event waits to be saved before it is given out
# A write counts as hung after this many seconds, and more for each link of a large network.
_WRITE_SECONDS, _WRITE_SECONDS_PER_LINK = 3.0, 0.0002
# What reading a document of the wrong shape can raise.
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError)


class Folder(Protocol):
    """The state folder as the start needs it. Later writes are `WriteFile` jobs."""

    path: str
    problem: str | None  # why nothing can be saved at the start
    was_left_open: bool  # the last run may have given out events that it did not save

    def read(self, name: str) -> bytes | None: ...

    def set_aside(self, name: str) -> str:
        """Keep a damaged file under another name, and return that name."""


class Store:
    def __init__(self, context: Context, folder: Folder, snapshot: Callable[[], Json]) -> None:
        self._context = context
        self._folder = folder
        self._snapshot = snapshot
        self._damage: dict[str, str] = {}  # an error for each file that was set aside
        self._problem: str | None = None  # why the last write failed, or has not ended
        self._plan: Plan | None = None
        self._links = 0  # of the plan
        self._unsaved: set[str] = set()
        self._is_writing = self._is_hung = False
        self._write_wanted = Flag(context)
        self._waiting: list[Future[None]] = []  # for the next round of writes
        self._being_served: list[Future[None]] = []  # by the round under way
        if folder.problem:
            self._report(f"nothing is saved: {folder.problem}")
            self._unsaved.add(STATE)

    def start(self) -> None:
        self._context.repeat("saving the state", self._step)

    def errors(self) -> list[str]:
        return [*self._damage.values(), *filter(None, [self._problem])]

    def may_lack_events(self) -> bool:
        """Whether an earlier run may have used event ids that the stored state does not show."""
        return self._folder.was_left_open or STATE in self._damage

    def load_plan(self) -> Plan | None:
        document = self._load(PLAN, file.FORMAT, file.VERSION)
        plan = self._read(PLAN, document, plan_from_json)
        self._links = len(plan.topology.links) if plan else 0
        return plan

    def load_state(self) -> Callable[[Callable[[Json], Any]], Any]:
        """Return a function that runs one part's reader on the stored state.

        It gives None if there is no state or that part is damaged, so damage loses no other part.
        """
        return partial(self._read, STATE, self._load(STATE, FORMAT, VERSION))

    def set_plan(self, plan: Plan | None) -> None:
        self._plan, self._links = plan, len(plan.topology.links) if plan else 0
        self._unsaved.add(PLAN)
        self.mark_dirty()

    def mark_dirty(self) -> None:
        self._unsaved.add(STATE)
        if not self._problem:  # or else the next retry takes it along
            self._write_wanted.set()

    async def flush(self) -> str | None:
        """Put every change so far on the disk, or say why not."""
        await self._wait_for_writes(None)
        return self._problem

    async def flush_briefly(self) -> None:
        """Let a working disk save the latest events, so that a crash loses none that was seen."""
        await self._wait_for_writes(_MAX_EVENT_DELAY)

    async def _wait_for_writes(self, timeout: float | None) -> None:
        if (self._unsaved or self._is_writing) and not self._is_hung:
            self._waiting.append(written := self._context.future(timeout))
            self._write_wanted.set()
            await written

    async def _step(self) -> None:
        await self._write_wanted.wait(_RETRY_SECONDS if self._unsaved else None)
        self._write_wanted.clear()
        self._being_served, self._waiting, self._is_writing = self._waiting, [], True
        try:
            # The plan goes first, and the state never without it: the state says whose plan it is.
            while PLAN in self._unsaved:
                await self._write(PLAN, partial(_plan_document, self._plan))
            if STATE in self._unsaved:
                state = {"format": FORMAT, "version": VERSION, **self._snapshot()}
                await self._write(STATE, lambda: state)
        except OSError as error:
            self._report(f"nothing is saved: {error.strerror or error}")
        except Exception:
            self._report("nothing is saved: there is an internal error")
            raise
        else:
            if self._problem:
                self._context.emit(Log("info", f"{self._folder.path}: the state is saved again"))
            self._problem = None
        finally:
            self._is_writing = False
            for each in self._being_served:
                each.finish()

    async def _write(self, name: str, document: Callable[[], object]) -> None:
        """A write that hangs is never given up, since it could end later and undo a newer one."""
        self._unsaved.remove(name)
        ended = Flag(self._context)
        self._context.spawn(self._watch_write(name, ended))
        try:
            await self._context.call(WriteFile(name, document))
        except Exception:
            self._unsaved.add(name)
            raise
        finally:
            self._is_hung = False
            ended.set()

    async def _watch_write(self, name: str, ended: Flag) -> None:
        """Report a write that takes too long, and let go of all who wait for the disk."""
        limit = _WRITE_SECONDS + _WRITE_SECONDS_PER_LINK * self._links
        if not await ended.wait_awake(limit):
            self._is_hung = True
            self._report(f"nothing is saved: the disk has not written {name} in {limit:.0f} s")
            for each in (*self._being_served, *self._waiting):
                each.finish()

    def _load(self, name: str, kind: str, version: int) -> Json | None:
        path = f"{self._folder.path}/{name}"
        try:
            data = self._folder.read(name)
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}") from None

        def parse(data: bytes) -> tuple[Json, bool]:
            document = json.loads(data)
            if document["format"] != kind:
                raise ValueError(f'its "format" is not "{kind}"')
            return document, document["version"] > version

        document, is_newer = self._read(name, data, parse) or (None, False)
        if document and is_newer:
            raise InputError(
                f"{path} has format version {document['version']}, and this release reads up to "
                f"{version}: upgrade ringdiag, or choose another state_dir"
            )
        return document

    def _read(self, name: str, content: Any, read: Callable[[Any], T]) -> T | None:
        try:
            return None if content is None else read(content)
        except _DAMAGE as error:
            if name not in self._damage:
                fault = f"it lacks {error}" if type(error) is KeyError else str(error)
                kept = f"is kept as {self._folder.set_aside(name)}"
                self._damage[name] = f"{self._folder.path}: {name} is damaged ({fault}), and {kept}"
                self._context.emit(Log("error", self._damage[name]))
                self._unsaved.add(name)
                self._write_wanted.set()
            return None

    def _report(self, problem: str) -> None:
        before, self._problem = self._problem, f"{self._folder.path}: {problem}"
        if self._problem != before:
            self._context.emit(Log("error", self._problem))


def _plan_document(plan: Plan | None) -> object:
    return plan and plan_to_json(plan)
