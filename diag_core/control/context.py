"""What every part of a controller is given: time, tasks, randomness, jobs and outputs."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from itertools import count
from typing import Any, TypeVar

from diag_core.control.messages import Cancel, Compute, Done, Job, Log, Output, Start
from diag_core.control.notices import Notice
from diag_core.control.scheduler import Clock, Flag, Scheduler

T = TypeVar("T")

_RESTART_DELAY_SECONDS = 1.0  # after an exception in a loop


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
        """Have the runtime do a job, and return its result. Raise its error, or `TimeoutError`."""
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
        """Run `step` in a loop. After an exception it goes on, and `faults` lists the error."""

        async def loop() -> None:
            while running():
                try:
                    await step()
                    self._faults.pop(name, None)
                except Exception as error:
                    self._on_fault(name, error)
                    await self.sleep(_RESTART_DELAY_SECONDS)
            self._faults.pop(name, None)

        self.spawn(loop())

    def start(self, name: str, work: Callable[[], Awaitable[None]]) -> None:
        """Run work in the background. `faults` lists an exception until such work succeeds."""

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
