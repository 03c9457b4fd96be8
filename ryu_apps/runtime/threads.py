"""The process's real threads, and how work passes between them.

The framework and its apps share the main thread, where each runs until it chooses to yield.
ringdiag has a thread of its own, with its own eventlet hub, so that no app can hold it up. Green
threads, flags and queues belong to one hub: cross over with `APPS` and `OURS` alone.
"""

from __future__ import annotations

import atexit
import logging
import sys
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import eventlet
from eventlet import hubs, patcher
from eventlet.event import Event

from diag_core.control.context import Busy
from ryu_apps.framework import hub

T = TypeVar("T")

LOG = logging.getLogger("ringdiag")
Flag: Any = hub.Event
spawn: Callable[..., Any] = hub.spawn

_threading, _socket, _select = map(patcher.original, ("threading", "socket", "select"))
RealLock: Any = _threading.Lock
# How long a thread that wants the interpreter waits for one that computes. Each socket call does.
_SWITCH_INTERVAL = 0.00005
_FD_SETSIZE = 1024  # `select` takes no higher descriptor
_MAX_QUEUED_FOR_REQUESTS = 64


class EventLoop:
    """One real thread's hub, which any thread may give work."""

    def __init__(self) -> None:
        self.thread_id: int | None = None
        self._posted: deque[Callable[[], object]] = deque()
        self._is_rung = False
        self._bell, self._ear = _socket.socketpair()

    def attach(self) -> None:
        """Call it in the loop's own thread."""
        self.thread_id = _threading.get_ident()
        watch(self._ear, self._run_posted)

    def post(self, function: Callable[..., object], *arguments: object) -> None:
        """Have the loop call a function that never waits. Calls keep their order."""
        self._posted.append(partial(function, *arguments))
        if not self._is_rung:
            self._is_rung = True
            self._bell.send(b"!")

    def call(self, function: Callable[..., T], *arguments: object) -> T:
        """Run a function in a green thread of this loop, and wait for its result."""
        if self.is_current():
            return function(*arguments)
        return _wait_for(partial(self.post, eventlet.spawn_n), partial(function, *arguments))

    def is_current(self) -> bool:
        return bool(self.thread_id == _threading.get_ident())

    def _run_posted(self) -> None:
        self._ear.recv(64)
        self._is_rung = False
        for _ in range(len(self._posted)):
            _guarded(self._posted.popleft())


APPS, OURS = EventLoop(), EventLoop()


def start_our_thread() -> None:
    """Call it in the main thread. Ours runs until the process exits."""
    sys.setswitchinterval(_SWITCH_INTERVAL)
    _make_logging_thread_safe()
    APPS.attach()

    def run() -> None:
        _make_timers_exact(hubs.get_hub())
        OURS.attach()
        Event().wait()

    _threading.Thread(target=run, name="ringdiag", daemon=True).start()
    atexit.register(_park_our_thread)


def watch(connection: Any, on_ready: Callable[[], object], writing: bool = False) -> Any:
    """Call a function that never waits whenever a socket is ready, until `unwatch`."""
    ours = hubs.get_hub()
    kind = ours.WRITE if writing else ours.READ
    if not writing:
        ours.mark_as_reopened(connection.fileno())  # the other thread may have opened it
    return ours.add(kind, connection.fileno(), lambda _: _guarded(on_ready), lambda _: None, None)


def unwatch(watcher: Any) -> None:
    hubs.get_hub().remove(watcher)


class Alarm:
    """Sleep for one green thread, which others can cut short. It costs far less than a `Flag`."""

    def __init__(self) -> None:
        self._sleeper: Any = None
        self._timer: Any = None

    def sleep(self, seconds: float | None) -> None:
        ours, self._sleeper = hubs.get_hub(), eventlet.getcurrent()
        if seconds is not None:
            self._timer = ours.schedule_call_global(seconds, self._sleeper.switch)
        ours.switch()
        self._sleeper = self._timer = None

    def ring(self) -> None:
        """The sleeper wakes once the sockets that are ready have been read."""
        if sleeper := self._sleeper:
            self._sleeper = None
            if self._timer:
                self._timer.cancel()
            hubs.get_hub().schedule_call_global(0, sleeper.switch)


class _Workers:
    """Real threads for slow work. They are few: each keeps a heap as large as its largest job."""

    def __init__(self, count: int) -> None:
        self.jobs = patcher.original("queue").SimpleQueue()
        self._unstarted = count

    def submit(self, job: Callable[[], object]) -> None:
        self.jobs.put(job)
        if self._unstarted > 0:
            self._unstarted -= 1
            _threading.Thread(target=self._work, name="ringdiag worker", daemon=True).start()

    def _work(self) -> None:
        while True:
            self.jobs.get()()


_FOR_NODE, _FOR_REQUESTS = _Workers(3), _Workers(1)


def serves_requests() -> None:
    """Give this green thread's slow work a worker apart, so that no write to disk waits for it."""
    eventlet.getcurrent().workers = _FOR_REQUESTS


def off_loop(function: Callable[..., T], *arguments: object) -> T:
    """Run slow work in a real thread. It must not touch anything green."""
    workers = getattr(eventlet.getcurrent(), "workers", _FOR_NODE)
    if workers is _FOR_REQUESTS and workers.jobs.qsize() >= _MAX_QUEUED_FOR_REQUESTS:
        raise Busy(f"{_MAX_QUEUED_FOR_REQUESTS} requests for large answers are already waiting")
    return _wait_for(workers.submit, partial(function, *arguments))


def _wait_for(submit: Callable[[Callable[[], None]], None], function: Callable[[], T]) -> T:
    """Have another thread call a function, while only this green thread waits."""
    home, ended = OURS if OURS.is_current() else APPS, Event()

    def run() -> None:
        try:
            home.post(ended.send, function())
        except BaseException as error:
            home.post(ended.send_exception, error)

    submit(run)
    result: T = ended.wait()
    return result


def _guarded(function: Callable[[], object]) -> None:
    """The hub would answer an exception by no longer watching the socket."""
    try:
        function()
    except Exception:
        LOG.exception("ringdiag: internal error")


def _make_timers_exact(ours: Any) -> None:
    """Wait in `select`, which counts microseconds. epoll rounds each wait up to a millisecond."""
    poll: Any = getattr(ours, "poll", None)
    if hasattr(poll, "fileno") and poll.fileno() < _FD_SETSIZE:

        def do_poll(seconds: float) -> Any:
            is_ready = not seconds or _select.select([poll], [], [], seconds)[0]
            return poll.poll(0) if is_ready else ()

        ours.do_poll = do_poll


def _make_logging_thread_safe() -> None:
    """Give logging real locks. Under eventlet it has green ones, which serve one hub only."""
    module: Any = logging
    module._lock = _threading.RLock()
    module.Handler.createLock = lambda handler: setattr(handler, "lock", _threading.RLock())
    for reference in module._handlerList:
        if handler := reference():
            handler.createLock()


def _park_our_thread() -> None:
    """Stop it between two callbacks, before the interpreter takes its modules apart."""
    parked = _threading.Event()

    def park() -> None:
        parked.set()
        _threading.Event().wait()

    OURS.post(park)
    parked.wait(1.0)
