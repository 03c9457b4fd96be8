"""The measurements that operators have asked for, each of which its asker can cancel."""

from __future__ import annotations

import re
from collections.abc import Awaitable, Callable
from typing import Any

from diag_core.control.context import Context
from diag_core.control.scheduler import Task
from diag_core.errors import InputError

Json = dict[str, Any]


class Measurements:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._running: dict[str, Task[Json]] = {}

    async def run(self, measure: Callable[[], Awaitable[Json]], name: object) -> Json:
        """`name` is the id that the asker has chosen, or None."""
        if name is None:
            return await measure()
        if not (isinstance(name, str) and re.fullmatch(r"[\w-]{1,64}", name, re.ASCII)):
            raise InputError("id is text of up to 64 letters, digits, dashes and underscores")
        if name in self._running:
            raise InputError(f"a measurement with the id {name} is already running")

        async def work() -> Json:
            return await measure()

        began = self._context.now()
        self._running[name] = self._context.spawn(work())
        try:
            answer = await self._running[name]
        finally:
            del self._running[name]
        return answer or {
            "status": "inconclusive",
            "reason": "the measurement was cancelled",
            "links": [],
            "probes": 0,
            "elapsed_ms": round(1000 * (self._context.now() - began), 3),
        }

    def cancel(self, name: str) -> bool:
        """Whether there was such a measurement."""
        if task := self._running.get(name):
            task.cancel()
        return task is not None
