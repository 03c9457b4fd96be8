"""Measures who keeps the process busy, and tells the node."""

from __future__ import annotations

import sys
import time
from collections import Counter
from collections.abc import Callable, Mapping
from types import FrameType
from typing import Any

import eventlet
from eventlet import hubs
from eventlet.support.greenlets import greenlet

from diag_core.control import messages
from ryu_apps import framework
from ryu_apps.runtime.datapath import Datapath
from ryu_apps.runtime.threads import APPS

_TICK = 0.25  # seconds
_LATE = 0.1  # seconds by which a tick is late when the process is overloaded
_TICKS_UNTIL_STUCK = 4  # counted, not timed: a process that was suspended blames no app
_TICKS_REMEMBERED = 12  # a cause outlasts the stall, for as long as its effect may


class LoadMeter:
    """`spent` holds the seconds that our thread has spent so far on each kind of work."""

    def __init__(self, feed: Callable[[messages.Input], None], spent: Mapping[str, float]) -> None:
        self._feed = feed
        self._spent = spent
        self._apps_hub: Any = None
        self._running_since: float | None = None  # of the apps' green thread, unless they are idle
        self._ticked_at = 0.0
        self._held: Counter[str] = Counter()  # milliseconds of long turns since then, by holder

    def watch_apps(self) -> None:
        """Call it in the apps' thread."""
        self._apps_hub = hubs.get_hub().greenlet
        greenlet.settrace(self._on_switch)

    def run(self) -> None:
        told, cause, calm_ticks, same_ticks = messages.Overloaded(None), None, 0, 0
        while True:
            before, running_since = self._clocks(), self._running_since
            self._ticked_at, self._held = before["wall"], Counter()
            eventlet.sleep(_TICK)
            used = {key: value - before.get(key, 0) for key, value in self._clocks().items()}
            is_same = running_since is not None and running_since == self._running_since
            same_ticks = same_ticks + 1 if is_same else 0
            calm_ticks += 1
            if is_stuck := same_ticks >= _TICKS_UNTIL_STUCK:
                cause, calm_ticks = self._present_holder(), 0
            elif used["wall"] > _TICK + _LATE:
                cause, calm_ticks = self._cause(used), 0
            elif calm_ticks > _TICKS_REMEMBERED:
                cause = None
            if (state := messages.Overloaded(cause, is_stuck)) != told:
                self._feed(told := state)
            if dropped := Datapath.backlogs.take_dropped():
                self._feed(messages.PacketInsDropped(dropped))

    def _clocks(self) -> dict[str, float]:
        own = {"wall": time.monotonic(), "process": time.process_time(), "ours": time.thread_time()}
        return {**own, **self._spent}

    def _cause(self, used: dict[str, float]) -> str:
        wall, process, ours = used.pop("wall"), used.pop("process"), used.pop("ours")
        held = self._held.copy()
        held[self._present_holder()] += self._long_turn(time.monotonic())
        [(holder, milliseconds)] = held.most_common(1)
        if milliseconds / 1000 > wall / 2 > ours:
            return holder
        if process < wall / 2:
            return "its machine gives it too little processor time"
        if ours < process / 2:
            return "work on a large plan or document takes its time"
        used["its own calculations"] = ours - sum(used.values())
        return f"{max(used, key=used.__getitem__)} take its time"

    def _long_turn(self, now: float) -> int:
        """Milliseconds since the last tick for which one of the apps' green threads has run."""
        since = self._running_since
        seconds = 0.0 if since is None else now - max(since, self._ticked_at)
        return round(1000 * seconds) if seconds > _LATE else 0

    def _present_holder(self) -> str:
        return _holder(sys._current_frames().get(APPS.thread_id or 0))

    def _on_switch(self, event: str, threads: tuple[Any, Any]) -> None:
        """greenlet calls this whenever one of the apps' green threads gives way to another."""
        (origin, target), now = threads, time.monotonic()
        if milliseconds := self._long_turn(now):
            self._held[_holder(origin.gr_frame)] += milliseconds
        self._running_since = None if target is self._apps_hub else now


def _holder(frame: FrameType | None) -> str:
    """Name the app that a stack belongs to: by its event loop, or else by its modules."""
    apps, modules, name = framework.running_apps(), set(), None
    while frame:
        modules.add(frame.f_globals.get("__name__"))
        if frame.f_code.co_name == "_event_loop":  # the framework's, whose locals never change
            name = getattr(frame.f_locals.get("self"), "name", None)
        frame = frame.f_back
    for app in apps:
        classes = [each for each in type(app).__mro__ if each not in framework.App.__mro__]
        if not name and any(each.__module__ in modules for each in classes):
            name = app.name
    return f"{f'the app {name}' if name else 'another app'} holds the process"
