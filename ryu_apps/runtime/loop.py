"""Runs one `Node` in our thread: it arms the node's timer, and performs its outputs."""

from __future__ import annotations

import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Coroutine
from functools import partial
from importlib import metadata
from math import inf
from typing import Any, TypeVar

import eventlet
from eventlet.event import Event

from diag_core.control import messages
from diag_core.control.node import Node
from diag_core.control.settings import Settings
from diag_core.errors import PlanError
from diag_core.formats import read_file
from diag_core.plan import Plan
from diag_core.wire import looks_like_probe
from ryu_apps import framework
from ryu_apps.runtime import planner
from ryu_apps.runtime.child import run_child
from ryu_apps.runtime.connection import Connection
from ryu_apps.runtime.etcd_client import EtcdClient
from ryu_apps.runtime.folder import DiskFolder
from ryu_apps.runtime.http_client import post
from ryu_apps.runtime.large_documents import Collector
from ryu_apps.runtime.load_meter import LoadMeter
from ryu_apps.runtime.switches import Switches
from ryu_apps.runtime.threads import LOG, OURS, Alarm, off_loop, spawn
from ryu_apps.settings import state_folder

T = TypeVar("T")


class _RandomBytes:
    """Asks the system for many at once, since each call lets a busy app have the interpreter."""

    def __init__(self) -> None:
        self._pool = b""

    def __call__(self, count: int) -> bytes:
        if len(self._pool) < count:
            self._pool = secrets.token_bytes(count + 4096)
        given, self._pool = self._pool[:count], self._pool[count:]
        return given


class Runtime:
    def __init__(self, settings: Settings, url: str) -> None:
        self.settings = settings
        self.spent: defaultdict[str, float] = defaultdict(float)  # seconds, by kind of work
        self.switches = Switches(self._feed, settings.private_packet_ins, self.spent)
        self.readers: set[Any] = set()  # flags that each event sets
        self.link_readers: list[Callable[[], None]] = []  # called at each change of `findings`
        self._etcd = EtcdClient(settings) if settings.etcd else None
        self._folder = DiskFolder(state_folder(settings))
        self._collector = Collector()
        self._wake, self._wakes_at = Alarm(), inf
        self._written: set[Connection] = set()
        self._cancels: dict[int, Callable[[], None]] = {}
        file = read_file(settings.topology) if settings.topology else None
        build = {"version": metadata.version("ringdiag"), "framework": framework.NAME}
        self._node = Node(settings, file, self._folder, time, _RandomBytes(), build, url)
        self.api, self.findings = self._node.api, self._node.findings

    def start(self) -> None:
        """Call it in the apps' thread, like `stop`."""
        meter = LoadMeter(self._feed, self.spent)
        meter.watch_apps()
        OURS.post(spawn, self._run)
        OURS.post(spawn, meter.run)

    def stop(self) -> None:
        if not self.call(self._node.save()):
            self._folder.mark_saved()
        self.call(self._node.leave())

    def call(self, request: Coroutine[Any, Any, T]) -> T:
        """Have the node run a request, and wait for it. The apps' thread may call this too."""
        if not OURS.is_current():
            return OURS.call(lambda: self.call(request))
        ended = Event()

        async def run() -> None:
            try:
                ended.send((await request, None))
            except Exception as error:
                ended.send((None, error))

        self._node.spawn(run())
        self._wake.ring()
        result: T
        result, error = ended.wait()
        if error:
            raise error
        return result

    def _feed(self, message: messages.Input) -> None:
        if isinstance(message, messages.Done):
            self._cancels.pop(message.job_id, None)
        try:
            self._node.handle(message)
        except Exception:
            LOG.exception("ringdiag: internal error")
        # Most probes come back with nothing to be done before the timer that is already set.
        is_probe = isinstance(message, messages.PacketIn) and looks_like_probe(message.frame)
        if not is_probe or (self._node.deadline() or inf) < self._wakes_at:
            self._wake.ring()

    def _run(self) -> None:
        """Each turn takes in all that has been read, and writes to each switch once."""
        while True:
            for output in self._node.poll():
                try:
                    self._perform(output)
                except Exception:
                    LOG.exception("ringdiag: internal error")
            while self._written:
                self._written.pop().flush()
            deadline = self._node.deadline()
            self._wakes_at = deadline or inf
            self._wake.sleep(None if deadline is None else max(0.0, deadline - time.monotonic()))

    def _perform(self, output: messages.Output) -> None:
        match output:
            case messages.Send(number, command):
                if connection := self.switches.get(number):
                    connection.send(command)
                    self._written.add(connection)
            case messages.Start(job_id, messages.AskSwitch(number, commands)):
                if connection := self.switches.get(number):
                    self._cancels[job_id] = partial(connection.cancel, job_id)
                    connection.ask(job_id, commands)
                    self._written.add(connection)
                else:
                    self._feed(messages.Done(job_id, error=ConnectionResetError()))
            case messages.Start(job_id, job):
                self._cancels[job_id] = eventlet.spawn(self._work, job_id, job).kill
            case messages.Cancel(job_id):
                if cancel := self._cancels.pop(job_id, None):
                    cancel()
            case messages.Disconnect(number):
                if connection := self.switches.get(number):
                    connection.hang_up()
            case messages.Log(level, text, error):
                getattr(LOG, level)("ringdiag: %s", text, exc_info=error)
            case messages.Publish():
                for reader in self.readers:
                    reader.set()
            case messages.LinksChanged():
                for tell in self.link_readers:
                    tell()
            case messages.Replanning("begun"):
                self._collector.pause()
            case messages.Replanning(stage):
                self._collector.resume(is_replaced=stage == "replaced")

    def _work(self, job_id: int, job: messages.Job) -> None:
        try:
            done = messages.Done(job_id, self._result_of(job))
        except Exception as error:
            done = messages.Done(job_id, error=error)
        if isinstance(done.result, Plan):
            self._collector.hold(done.result)
        self._feed(done)

    def _result_of(self, job: messages.Job) -> object:
        match job:
            case messages.Post():
                return post(job)
            case messages.AskEtcd() if self._etcd:
                return self._etcd.ask(job)
            case messages.WriteFile(name, document):
                return off_loop(partial(self._folder.write, name, document))
            case messages.MakePlan():
                return _make_plan(job)
            case messages.Compute(function):
                return off_loop(function)
        raise TypeError(f"no way to perform {type(job).__name__}")


def _make_plan(job: messages.MakePlan) -> Plan:
    ended = run_child(planner.__name__, off_loop(planner.request, job.topology, job.options))
    if ended.status == planner.REFUSED:
        raise PlanError(ended.complaint)
    if ended.status:
        raise OSError(ended.cause)
    return off_loop(planner.answer, ended.output)
