"""Runs one `Node` on eventlet: it arms the node's timer, and performs its outputs."""

from __future__ import annotations

import secrets
import time
from collections.abc import Callable, Coroutine
from functools import partial
from importlib import metadata
from typing import Any, TypeVar

import eventlet
from eventlet.event import Event

from diag_core.control import messages
from diag_core.control.node import Node
from diag_core.control.settings import Settings
from diag_core.errors import PlanError
from diag_core.formats import read_file
from diag_core.plan import Plan
from ryu_apps import framework
from ryu_apps.runtime import planner
from ryu_apps.runtime.child import run_child
from ryu_apps.runtime.etcd_client import EtcdClient
from ryu_apps.runtime.folder import DiskFolder
from ryu_apps.runtime.large_documents import Collector, free
from ryu_apps.runtime.peer_client import ask_peer
from ryu_apps.runtime.switches import Switches
from ryu_apps.runtime.threads import LOG, Flag, off_loop, spawn
from ryu_apps.runtime.webhook_client import post_event
from ryu_apps.settings import state_folder

T = TypeVar("T")


class Runtime:
    def __init__(self, settings: Settings, url: str) -> None:
        self.settings = settings
        self.switches = Switches(self._feed, settings.private_packet_ins)
        self.readers: set[Any] = set()  # flags that each event sets
        self.link_readers: set[Any] = set()  # flags that each change of `findings` sets
        self._etcd = EtcdClient(settings) if settings.etcd else None
        self._folder = DiskFolder(state_folder(settings))
        self._collector = Collector()
        self._wake = Flag()
        self._cancels: dict[int, Callable[[], None]] = {}
        file = read_file(settings.topology) if settings.topology else None
        build = {"version": metadata.version("ringdiag"), "framework": framework.NAME}
        self._node = Node(settings, file, self._folder, time, secrets.token_bytes, build, url)
        self.api, self.findings = self._node.api, self._node.findings

    def start(self) -> None:
        spawn(self._run)

    def stop(self) -> None:
        self.call(self._node.save())
        self.call(self._node.leave())

    def call(self, request: Coroutine[Any, Any, T]) -> T:
        """Have the node run a request, and wait for it. No event handler may call this."""
        ended = Event()

        async def run() -> None:
            try:
                ended.send((await request, None))
            except Exception as error:
                ended.send((None, error))

        self._node.spawn(run())
        self._wake.set()
        result: T
        result, error = ended.wait()
        if error:
            raise error
        return result

    def _feed(self, message: messages.Input) -> None:
        if isinstance(message, messages.Done):
            self._cancels.pop(message.job_id, None)
        self._node.handle(message)
        if not self._wake.is_set() and self._time_left() == 0:
            self._wake.set()

    def _time_left(self) -> float | None:
        deadline = self._node.deadline()
        return None if deadline is None else max(0.0, deadline - time.monotonic())

    def _run(self) -> None:
        while True:
            for output in self._node.poll():
                try:
                    self._perform(output)
                except Exception:
                    LOG.exception("ringdiag: internal error")
            self._wake.clear()
            if (left := self._time_left()) == 0:
                eventlet.sleep(0)
            else:
                self._wake.wait(left)

    def _perform(self, output: messages.Output) -> None:
        match output:
            case messages.Send(number, command):
                if connection := self.switches.get(number):
                    connection.send(command)
            case messages.Start(job_id, messages.AskSwitch(number, commands)):
                if connection := self.switches.get(number):
                    self._cancels[job_id] = partial(connection.cancel, job_id)
                    connection.ask(job_id, commands)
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
                for reader in self.link_readers:
                    reader.set()
            case messages.Replanning("begun"):
                self._collector.pause()
                if unused := self._collector.take_unused():
                    spawn(off_loop, free, unused)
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
            case messages.AskPeer():
                return ask_peer(job)
            case messages.AskEtcd() if self._etcd:
                return self._etcd.ask(job)
            case messages.PostEvent():
                return post_event(job)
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
