"""What every part of a controller is given: time, tasks, randomness, and the way out."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from itertools import count
from typing import Any, TypeVar

from diag_core.control.messages import Cancel, Compute, Done, Job, Log, Output, Start
from diag_core.control.notices import Notice
from diag_core.control.scheduler import Clock, Flag, Scheduler

T = TypeVar("T")

_REST_AFTER_FAULT = 1.0


class Busy(Exception):
    """Too much of this kind of work is under way."""


class _Call:
    def __init__(self, scheduler: Scheduler) -> None:
        self.finished = Flag(scheduler)
        self.done: Done | None = None


class Context(Scheduler):
    def __init__(
        self, clock: Clock, random_bytes: Callable[[int], bytes], notify: Callable[[Notice], None]
    ) -> None:
        super().__init__(clock)
        self.random_bytes = random_bytes
        self.notify = notify
        self.overload_cause: str | None = None  # what last held up the process, if that is known
        self._outputs: list[Output] = []
        self._calls: dict[int, _Call] = {}
        self._job_ids = count(1)
        self._faults: dict[str, str] = {}

    def emit(self, output: Output) -> None:
        self._outputs.append(output)

    def has_outputs(self) -> bool:
        return bool(self._outputs)

    def take_outputs(self) -> list[Output]:
        outputs, self._outputs = self._outputs, []
        return outputs

    async def call(self, job: Job, timeout: float | None = None) -> Any:
        """A job's result. It raises the job's error, or `TimeoutError`."""
        job_id = next(self._job_ids)
        call = self._calls[job_id] = _Call(self)
        self.emit(Start(job_id, job))
        try:
            await (call.finished.wait() if timeout is None else call.finished.wait_awake(timeout))
        finally:
            del self._calls[job_id]
            if not call.done:
                self.emit(Cancel(job_id))
        if not call.done:
            raise TimeoutError(f"no answer in {timeout:g} s")
        if call.done.error:
            raise call.done.error
        return call.done.result

    async def compute(self, function: Callable[[], T]) -> T:
        result: T = await self.call(Compute(function))
        return result

    def on_done(self, done: Done) -> None:
        if call := self._calls.get(done.job_id):
            call.done = done
            call.finished.set()

    def repeat(
        self,
        name: str,
        step: Callable[[], Awaitable[None]],
        running: Callable[[], bool] = lambda: True,
    ) -> None:
        """Start a loop that a fault in one step does not end. `faults` lists it meanwhile."""

        async def loop() -> None:
            while running():
                try:
                    await step()
                    self._faults.pop(name, None)
                except Exception as error:
                    self._on_fault(name, error)
                    await self.sleep(_REST_AFTER_FAULT)
            self._faults.pop(name, None)

        self.spawn(loop())

    def start(self, name: str, work: Callable[[], Awaitable[None]]) -> None:
        """Start work that nobody waits for. If it fails, `faults` lists it until such work ends."""

        async def run() -> None:
            try:
                await work()
                self._faults.pop(name, None)
            except Exception as error:
                self._on_fault(name, error)

        self.spawn(run())

    def faults(self) -> list[str]:
        return list(self._faults.values())

    def _on_fault(self, name: str, error: Exception) -> None:
        self._faults[name] = f"internal error in {name}: {error!r}; see the log"
        self.emit(Log("error", f"internal error in {name}", error))
