"""Coroutines and timers on a clock that someone else owns.

Tasks run in the order in which they became ready, so the same inputs at the same times give the
same outputs. A task is never interrupted between two `await`s.
"""

from __future__ import annotations

import heapq
from collections import deque
from collections.abc import Callable, Coroutine, Generator, Iterable
from itertools import count
from typing import Any, Generic, Protocol, TypeVar

T = TypeVar("T")

_LATE = 0.005  # seconds; a timer that fires later than this has met a stall
_RECENT = 1.0  # seconds for which a stall explains why evidence is old
_SLICES, _SHORTEST_SLICE = 4, 0.02  # a wait is cut into slices, so that a stall costs only one
_SHORTEST_WAIT = 0.0005  # seconds; timers are no finer
_POLL = 0.01  # seconds between looks at a condition


class Clock(Protocol):
    def monotonic(self) -> float: ...

    def time(self) -> float:
        """Seconds since 1970."""


class Future(Generic[T]):
    """A result to wait for. Only the first call of `finish` counts."""

    __slots__ = ("_ready", "_waiting", "error", "is_done", "result")

    def __init__(self, ready: deque[Task[Any]]) -> None:
        self.is_done = False
        self.result: Any = None
        self.error: Exception | None = None
        self._ready = ready
        self._waiting: list[Task[Any]] = []

    def finish(self, result: T | None = None, error: Exception | None = None) -> None:
        if not self.is_done:
            self.is_done, self.result, self.error = True, result, error
            self._ready.extend(self._waiting)
            self._waiting.clear()

    def __await__(self) -> Generator[list[Task[Any]], None, T]:
        if not self.is_done:
            yield self._waiting
        if self.error:
            raise self.error
        result: T = self.result
        return result


class Task(Future[T]):
    __slots__ = ("_coroutine",)

    def __init__(self, ready: deque[Task[Any]], coroutine: Coroutine[Any, Any, T]) -> None:
        super().__init__(ready)
        self._coroutine = coroutine
        ready.append(self)

    def step(self) -> None:
        try:
            self._coroutine.send(None).append(self)
        except StopIteration as stop:
            self.finish(stop.value)
        except Exception as error:
            self.finish(error=error)

    def cancel(self) -> None:
        self._coroutine.close()
        self.finish()


class Scheduler:
    def __init__(self, clock: Clock) -> None:
        self.now = clock.monotonic
        self.time = clock.time
        self.stalled = 0.0  # seconds, in all
        self._stalled_at = float("-inf")
        self._ran_at = self.now()
        self._ready: deque[Task[Any]] = deque()
        self._tasks: dict[Task[Any], None] = {}
        self._timers: list[tuple[float, int, Future[Any]]] = []
        self._order = count()

    def awake_time(self) -> float:
        """A clock that stands still while the process is stalled."""
        return self.now() - self.stalled

    def is_overloaded(self) -> bool:
        """Whether a timer is late now, or was a moment ago."""
        due, now = self._next_timer(), self.now()
        return now - self._stalled_at < _RECENT or (due is not None and now - due > _LATE)

    def future(self, timeout: float | None = None) -> Future[Any]:
        """With a timeout, it finishes with None if nothing has finished it by then."""
        future: Future[Any] = Future(self._ready)
        if timeout is not None:
            heapq.heappush(self._timers, (self.now() + timeout, next(self._order), future))
        return future

    def sleep(self, seconds: float) -> Future[None]:
        """Even 0 lets the outputs leave and the inputs in."""
        return self.future(seconds)

    def spawn(self, coroutine: Coroutine[Any, Any, T]) -> Task[T]:
        task = Task(self._ready, coroutine)
        self._tasks[task] = None
        return task

    async def gather(self, coroutines: Iterable[Coroutine[Any, Any, T]]) -> list[T]:
        return [await task for task in [self.spawn(each) for each in coroutines]]

    async def wait_until(self, condition: Callable[[], bool], timeout: float) -> None:
        for _ in range(round(timeout / _POLL)):
            if condition():
                return
            await self.sleep(_POLL)

    def run(self) -> None:
        """Fire the timers that are due, and run tasks until all of them wait."""
        now, timers, ready = self.now(), self._timers, self._ready
        if (due := self._next_timer()) is not None:
            late = now - max(due, self._ran_at)
            if late > _LATE:
                self.stalled, self._stalled_at = self.stalled + late, now
        while timers and timers[0][0] <= now:
            heapq.heappop(timers)[2].finish()
        while ready:
            task = ready.popleft()
            if not task.is_done:
                task.step()
            if task.is_done:
                self._tasks.pop(task, None)
        self._ran_at = now

    def deadline(self) -> float | None:
        """When `run` next has something to do."""
        return self._ran_at if self._ready else self._next_timer()

    def close(self) -> None:
        for task in list(self._tasks):
            task.cancel()
        self._tasks.clear()

    def _next_timer(self) -> float | None:
        timers = self._timers
        while timers and timers[0][2].is_done:
            heapq.heappop(timers)
        return timers[0][0] if timers else None


class Flag:
    def __init__(self, scheduler: Scheduler) -> None:
        self.is_set = False
        self._scheduler = scheduler
        self._waiting: list[Future[None]] = []

    def set(self) -> None:
        self.is_set = True
        for future in self._waiting:
            future.finish()

    def clear(self) -> None:
        self.is_set = False

    async def wait(self, timeout: float | None = None) -> bool:
        if not self.is_set:
            future = self._scheduler.future(timeout)
            self._waiting.append(future)
            try:
                await future
            finally:
                self._waiting.remove(future)
        return self.is_set

    async def wait_awake(self, timeout: float) -> bool:
        """Wait, not counting the time for which this process was stalled.

        After a stall, timers fire before sockets are read: an answer that has long been there
        would seem to be missing.
        """
        remaining, now = timeout, self._scheduler.now
        while remaining > _SHORTEST_WAIT and not self.is_set:
            piece, began = min(remaining, max(timeout / _SLICES, _SHORTEST_SLICE)), now()
            await self.wait(piece)
            elapsed = now() - began
            remaining -= elapsed if elapsed < piece + _LATE else piece / 2
        return self.is_set


class Lock:
    """Tasks get it in the order in which they asked."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._queue: deque[Future[None]] = deque()

    def __len__(self) -> int:
        """How many tasks hold it or wait for it."""
        return len(self._queue)

    async def __aenter__(self) -> None:
        turn = self._scheduler.future()
        self._queue.append(turn)
        self._queue[0].finish()
        try:
            await turn
        except GeneratorExit:
            self._leave(turn)
            raise

    async def __aexit__(self, *_: object) -> None:
        self._leave(self._queue[0])

    def _leave(self, turn: Future[None]) -> None:
        self._queue.remove(turn)
        if self._queue:
            self._queue[0].finish()
