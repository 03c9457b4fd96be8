"""Virtual time: one heap of things that are to happen."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from itertools import count
from typing import Any


class Timeline:
    def __init__(self) -> None:
        self.now = 0.0
        self._heap: list[tuple[float, int, Callable[..., object], tuple[Any, ...]]] = []
        self._order = count()

    def at(self, when: float, action: Callable[..., object], *arguments: object) -> None:
        heapq.heappush(self._heap, (max(when, self.now), next(self._order), action, arguments))

    def after(self, delay: float, action: Callable[..., object], *arguments: object) -> None:
        heapq.heappush(self._heap, (self.now + delay, next(self._order), action, arguments))

    def run(self, seconds: float) -> None:
        heap, end = self._heap, self.now + seconds
        while heap and heap[0][0] <= end:
            self.now, _, action, arguments = heapq.heappop(heap)
            action(*arguments)
        self.now = end

    def run_until(self, condition: Callable[[], object], limit: float, step: float = 0.01) -> bool:
        end = self.now + limit
        while not condition():
            if self.now >= end:
                return False
            self.run(step)
        return True


class Freezable:
    """Something that can stand still. What reaches it meanwhile waits, and keeps its order."""

    def __init__(self, timeline: Timeline) -> None:
        self.is_frozen = False
        self._timeline = timeline
        self._backlog: list[tuple[Callable[..., object], tuple[Any, ...]]] = []

    def when_awake(self, action: Callable[..., object], *arguments: object) -> None:
        if self.is_frozen:
            self._backlog.append((action, arguments))
        else:
            action(*arguments)

    def freeze(self) -> None:
        self.is_frozen = True

    def thaw(self) -> None:
        self.is_frozen = False
        backlog, self._backlog = self._backlog, []
        for action, arguments in backlog:
            self.when_awake(action, *arguments)
