"""A controller's process: a real `Node`, with a simulated clock, disk, planner and connections."""

from __future__ import annotations

import errno
import json
from collections import Counter
from collections.abc import Callable, Coroutine, Iterable, Mapping
from functools import lru_cache
from itertools import count
from math import inf
from random import Random
from typing import Any, TypeVar

from diag_core.control import messages
from diag_core.control.api import Api
from diag_core.control.coordination import peers
from diag_core.control.messages import Done, Input, Job
from diag_core.control.node import Node
from diag_core.control.scheduler import Task
from diag_core.control.settings import Settings
from diag_core.link_source import LinkSource
from diag_core.plan import make_plan
from diag_core.topology import Link
from tests.simulation.etcd import Call, Etcd
from tests.simulation.switch import Channel, Switch
from tests.simulation.timeline import Freezable, Timeline

T = TypeVar("T")

_BUILD = {"version": "simulated", "framework": "none"}
_EPOCH = 1_800_000_000.0
_TURN = 0.00001  # seconds that a turn of the event loop takes
_RECONNECT = 1.0
_PEER_LATENCY = 0.001
_SWITCH_NEWS = messages.Connected, messages.PortChanged, messages.Disconnected
_plan_once = lru_cache(maxsize=64)(make_plan)


def url_of(controller_id: int) -> str:
    return f"http://controller-{controller_id}"


class MemoryFolder:
    def __init__(self) -> None:
        self.path = "state"
        self.problem: str | None = None
        self.files: dict[str, bytes] = {}
        self.was_left_open = False  # by a process that did not stop in good order
        self.is_full = False
        self.is_hung = False  # writes wait until it is not
        self.write_time = 0.0  # seconds that each write takes, beyond the usual

    def read(self, name: str) -> bytes | None:
        return self.files.get(name)

    def set_aside(self, name: str) -> str:
        self.files[f"{name}.damaged"] = self.files.pop(name)
        return f"{name}.damaged"

    def write(self, name: str, document: object) -> None:
        if document is None:
            self.files.pop(name, None)
        elif self.is_full:
            raise OSError(errno.ENOSPC, "No space left on device")
        else:
            self.files[name] = json.dumps(document).encode()


class Process(Freezable):
    """`others` finds the process behind a peer's URL."""

    def __init__(
        self,
        timeline: Timeline,
        settings: Settings,
        topology_file: bytes | None,
        switches: Iterable[Switch],
        others: Mapping[str, Process],
        etcd: Etcd,
        random: Random,
    ) -> None:
        super().__init__(timeline)
        self.settings = settings
        self.topology_file = topology_file
        self.switches = list(switches)
        self.folder = MemoryFolder()
        self.events: list[tuple[float, Mapping[str, Any]]] = []  # of all its runs
        self.faults: list[Exception] = []  # internal errors
        self.is_isolated = False  # from its peers, and from etcd
        self.planner_deaths = 0  # how many of the next plans it fails to make
        self.crash_after = inf  # steps
        self.clock_error = 0.0  # of the wall clock alone
        self.packet_ins: Counter[int] = Counter()  # by dpid, of all its runs
        self.link_changes = 0
        self.node: Node | None = None
        self._link_source = LinkSource(False, False)
        self._ports_up: dict[int, set[int]] = {}  # by connection, as the switches have said
        self._others = others
        self._etcd = etcd
        self._etcd_jobs: set[tuple[Node, int]] = set()
        self._random = random
        self._channels: dict[int, Channel] = {}
        self._numbers = count(1)
        self._armed = inf
        self._is_turn_due = False
        self._booted = 0.0

    @property
    def api(self) -> Api:
        assert self.node, "the controller is not running"
        return self.node.api

    def monotonic(self) -> float:
        return self._timeline.now - self._booted

    def time(self) -> float:
        return _EPOCH + self._timeline.now + self.clock_error

    @property
    def offered(self) -> set[Link]:
        """The links that `ryu_apps.topology` would now offer to routing apps."""
        self._update_offer()
        return self._link_source.offered

    def start(self) -> None:
        self._booted = self._timeline.now - self._random.choice([0, 1000])
        randomness, url = self._random.randbytes, url_of(self.settings.controller_id)
        node = Node(self.settings, self.topology_file, self.folder, self, randomness, _BUILD, url)
        self.node, self._armed, self.folder.was_left_open = node, inf, True
        settings = self.settings
        self._link_source = LinkSource(settings.withdraw_lossy, settings.withdraw_maintenance)
        for switch in self.switches:
            self._timeline.after(self._random.uniform(0, _RECONNECT), self._connect, node, switch)
        self._poll()

    def crash(self) -> None:
        if self.node:
            self.node.close()
        self.node, self.crash_after = None, inf
        for channel in self._channels.values():
            channel.switch.close(channel)
        self._channels.clear()
        self._ports_up.clear()
        self._etcd_jobs.clear()

    def thaw(self) -> None:
        """After a stall, timers fire before sockets are read."""
        self._poll()
        super().thaw()

    def spawn(self, request: Coroutine[Any, Any, T]) -> Task[T]:
        assert self.node
        task = self.node.spawn(request)
        self.when_awake(self._poll)
        return task

    def call(self, request: Coroutine[Any, Any, T]) -> T:
        """Let time pass until a request has been answered."""
        task = self.spawn(request)
        assert self._timeline.run_until(lambda: task.is_done, 600), "a request never ended"
        if task.error:
            raise task.error
        result: T = task.result
        return result

    def _connect(self, node: Node, switch: Switch) -> None:
        if node is not self.node:
            return
        if switch in self.switches and switch.is_on and not (switch.is_frozen or self.is_frozen):
            number = next(self._numbers)
            channel = self._channels[number] = Channel(number, switch, self._from_switch)
            switch.accept(channel)
        else:
            self._timeline.after(_RECONNECT, self._connect, node, switch)

    def _from_switch(self, channel: Channel, message: Input) -> None:
        if self.is_frozen:
            self.when_awake(self._from_switch, channel, message)
        elif self.node and channel.number in self._channels:
            if isinstance(message, messages.PacketIn):
                self.packet_ins[channel.switch.dpid] += 1
            elif isinstance(message, _SWITCH_NEWS):
                self._on_switch_news(self.node, channel, message)
            self._handle(self.node, message)

    def _on_switch_news(self, node: Node, channel: Channel, message: Input) -> None:
        match message:
            case messages.Connected(number, _, _, ports):
                self._ports_up[number] = {port for port, info in ports.items() if info.is_up}
            case messages.PortChanged(number, port, info) if number in self._ports_up:
                up = self._ports_up[number]
                (up.add if info and info.is_up else up.discard)(port)
            case messages.Disconnected(number):
                del self._channels[number]
                self._ports_up.pop(number, None)
                pause = self._random.uniform(0.1, _RECONNECT)
                self._timeline.after(pause, self._connect, node, channel.switch)
        self._update_offer()

    def _update_offer(self) -> None:
        if self.node:
            up = {self._channels[n].switch.dpid: ports for n, ports in self._ports_up.items()}
            self._link_source.update(self.monotonic(), self.node.findings.current(), up)

    def _handle(self, node: Node, message: Input) -> None:
        if node is self.node:
            node.handle(message)
            if not self._is_turn_due:
                self._is_turn_due = True
                self._timeline.after(_TURN, self._take_turn)

    def _take_turn(self) -> None:
        """As in the real loop, one turn deals with all that has come in together."""
        self._is_turn_due = False
        if not self.is_frozen:
            self._poll()

    def _poll(self) -> None:
        if not (node := self.node):
            return
        batches: dict[int, list[messages.Command]] = {}  # by connection; each is one write
        for output in node.poll():
            if type(output) is messages.Send:
                if output.connection in batches:
                    batches[output.connection].append(output.command)
                elif channel := self._channels.get(output.connection):
                    batches[channel.number] = [output.command]
                    channel.switch.request(channel, batches[channel.number], None)
                continue
            batches.clear()  # so that no command overtakes this output
            self._perform(node, output)
            self.crash_after -= 1
            if self.crash_after <= 0:
                self.crash()
                return
        if (deadline := node.deadline()) is not None:
            when = max(deadline + self._booted, self._timeline.now) + _TURN
            if when < self._armed:
                self._armed = when
                self._timeline.at(when, self._on_timer, when)

    def _on_timer(self, when: float) -> None:
        if when == self._armed:
            self._armed = inf
            if not self.is_frozen:
                self._poll()

    def _perform(self, node: Node, output: messages.Output) -> None:
        match output:
            case messages.Start(job_id, messages.AskSwitch(number, commands)):
                if number in self._channels:
                    channel = self._channels[number]
                    channel.switch.request(channel, commands, job_id)
            case messages.Start(job_id, messages.Post() as job) if job.url.endswith(peers.PATH):
                self._timeline.after(_PEER_LATENCY, self._ask_peer, node, job_id, job)
            case messages.Start(job_id, messages.AskEtcd() as job):
                self._ask_etcd(node, job_id, job)
            case messages.Cancel(job_id):
                self._etcd_jobs.discard((node, job_id))
            case messages.Start(job_id, job):
                longest = 0.5 if isinstance(job, messages.MakePlan) else 0.01
                slow = self.folder.write_time if isinstance(job, messages.WriteFile) else 0.0
                duration = slow + self._random.uniform(0, longest)
                self._timeline.after(duration, self._do, node, job_id, job)
            case messages.LinksChanged():
                self.link_changes += 1
                self._update_offer()
            case messages.Disconnect(number) if number in self._channels:
                channel = self._channels[number]
                channel.switch.close(channel)
            case messages.Publish(event):
                self.events.append((self._timeline.now, event))
            case messages.Log(_, _, error) if error:
                self.faults.append(error)

    def _do(self, node: Node, job_id: int, job: Job) -> None:
        if node is not self.node:
            return
        if isinstance(job, messages.WriteFile) and self.folder.is_hung:
            self._timeline.after(0.1, self._do, node, job_id, job)
        else:
            self._finish(node, job_id, lambda: self._result_of(job))

    def _result_of(self, job: Job) -> object:
        match job:
            case messages.WriteFile(name, document):
                self.folder.write(name, document())
            case messages.MakePlan() if self.planner_deaths:
                self.planner_deaths -= 1
                raise OSError("its process was killed")
            case messages.MakePlan(topology, options):
                return _plan_once(topology, options)
            case messages.Compute(function):
                return function()
        return None

    def _finish(self, node: Node, job_id: int, work: Callable[[], object]) -> None:
        try:
            done = Done(job_id, work())
        except (OSError, ValueError) as error:
            done = Done(job_id, error=error)
        self.when_awake(self._handle, node, done)

    def _ask_etcd(self, node: Node, job_id: int, job: messages.AskEtcd) -> None:
        def is_open() -> bool:
            return (node, job_id) in self._etcd_jobs

        def answer(result: object, error: OSError | None) -> None:
            if is_open() and not self.is_isolated:
                self._etcd_jobs.remove((node, job_id))
                self.when_awake(self._handle, node, Done(job_id, result, error))

        if not self.is_isolated:
            self._etcd_jobs.add((node, job_id))
            self._etcd.ask(Call(job.url, job.request, answer, is_open))

    def _ask_peer(self, node: Node, job_id: int, job: messages.Post) -> None:
        peer = self._others[job.url.removesuffix(peers.PATH)]
        if peer is self or not (peer.is_isolated or self.is_isolated):
            peer.when_awake(self._finish, node, job_id, lambda: peer.answer_peer(job))

    def answer_peer(self, job: messages.Post) -> messages.Answer:
        if not self.node:
            raise OSError(errno.ECONNREFUSED, "Connection refused")
        answer = self.api.answer_peer(job.body, job.headers[peers.SIGNATURE])
        if not answer:
            return messages.Answer(403, {})
        return messages.Answer(200, {peers.SIGNATURE.lower(): answer[1]}, answer[0])
