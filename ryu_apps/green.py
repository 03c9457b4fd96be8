"""Waiting and working on the event loop without blocking it, and without trusting its timers."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable
from time import monotonic
from typing import Any, TypeVar

import eventlet
from eventlet import tpool

from ryu_apps.framework import hub

T = TypeVar("T")

LOG = logging.getLogger("ringdiag")
Flag: Any = hub.Event
sleep: Callable[[float], None] = eventlet.sleep
spawn: Callable[..., Any] = hub.spawn

_SLICES = 4
_SHORTEST_SLICE = 0.02
_SHORTEST_WAIT = 0.0005
_LATE = 0.005  # a timer that fires later than this has met a stall
_POLL = 0.01

# Each real thread keeps a heap as large as its largest job, and eventlet would start 20.
tpool.set_num_threads(4)


def wait_awake(flag: Any, timeout: float) -> bool:
    """Wait for a flag. Time for which this process was stalled does not count.

    After a stall, timers fire before sockets are read: an answer that has long been there would
    seem to be missing.
    """
    remaining = timeout
    while remaining > _SHORTEST_WAIT and not flag.is_set():
        piece, began = min(remaining, max(timeout / _SLICES, _SHORTEST_SLICE)), monotonic()
        flag.wait(piece)
        elapsed = monotonic() - began
        remaining -= elapsed if elapsed < piece + _LATE else piece / 2
    return bool(flag.is_set())


def wait_until(condition: Callable[[], bool], timeout: float) -> None:
    for _ in range(round(timeout / _POLL)):
        if condition():
            return
        sleep(_POLL)


def off_loop(function: Callable[..., T], *arguments: object) -> T:
    """Run slow work in a real thread. It must not log, nor touch anything green."""
    result: T = tpool.execute(function, *arguments)
    return result


def at_once(tasks: Iterable[Callable[[], object]]) -> None:
    for thread in [eventlet.spawn(task) for task in tasks]:
        thread.wait()


def repeat(step: Callable[[], None], running: Callable[[], bool] = lambda: True) -> None:
    """Start a loop that a fault in one step does not end."""

    def loop() -> None:
        while running():
            try:
                step()
            except Exception:
                LOG.exception("ringdiag: internal error")
                sleep(1)

    spawn(loop)
