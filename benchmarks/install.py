"""How promptly one controller answers while it installs rules, replans, and serves a large plan.

The switches are mocks on loopback. Each figure stands beside an idle one from the same run.
"""

from __future__ import annotations

import json
import multiprocessing
import resource
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks import codec
from benchmarks.networks import three_regular
from benchmarks.reproduce.page import Section, Target, table
from benchmarks.reproduce.plot import Plot
from diag_core.control.settings import Settings
from diag_core.topology import Link, Port, Topology
from diag_core.wire import looks_like_probe
from mininet_topos.mock import LocalController, MockNetwork, MockSwitch
from mininet_topos.mock.switch import PacketIn
from mininet_topos.testbed import wait_for
from mininet_topos.testbed.client import Client

_PAUSE = 0.02  # between one question's answer and the next question
_TIMEOUT = 600
_INTERVAL = Settings().monitor_interval
_LARGE_ROUTES = ("/diag/status", "/diag/links", "/metrics")
_FIGURES = ("median ms", "worst ms", "worst / idle")
_OUTSIDER = 2**48  # the dpid of the switch that sends the echo requests


class Phase(NamedTuple):
    """Some work's duration, and the latencies of the questions that were open during it."""

    name: str
    seconds: float
    rest: list[float]
    echo: list[float]


class Result(NamedTuple):
    rules: int
    dropped: int  # connections
    idle: Phase
    install: Phase
    replans: list[Phase]
    reads: list[Phase]
    probe_gap: float  # the longest, during the replans


def measure(switches: int = 500, links: int = 65_536, idle_seconds: float = 3) -> Section:
    result = _run(switches, links, idle_seconds)
    idle, phases = result.idle, [result.idle, result.install, *result.replans, *result.reads]
    rows = [
        [
            each.name,
            f"{each.seconds:.2f}",
            *_cells(each.rest, idle.rest),
            *_cells(each.echo, idle.echo),
        ]
        for each in phases
    ]
    few, many = (_time_to_ready(each) for each in (switches, 10 * switches))
    packing, reading = codec.speedups()
    blocks = [
        table(
            ["work", "s", *(f"{kind}, {x}" for kind in ("REST", "echo") for x in _FIGURES)], rows
        ),
        f"The switches got {result.rules:,} rules. The framework's classes take {packing:.0f} "
        f"times as long as ours to pack a flow-mod, and {reading:.0f} times to read a listed flow.",
    ]
    series = {each.name: _ranked(each.echo) for each in (idle, result.install, *result.replans)}
    plot = Plot("Time to answer an echo request", "percentile", "ms", series, joined=True, log="xy")
    stall = max(max(each.echo) for each in result.replans) / _INTERVAL
    targets = [
        Target("no connection drops", f"{result.dropped} dropped", not result.dropped),
        Target(
            "ten times the switches take about ten times as long, and at most 15",
            f"{many / few:.1f} times",
            many <= 15 * few,
            f"With nothing else asked of the controller, {switches:,} switches were ready in "
            f"{few:.1f} s, and {10 * switches:,} in {many:.1f} s.",
        ),
        Target(
            "a replan holds up the controller for at most one of the monitor's intervals",
            f"{stall:.2f} of an interval",
            stall <= 1,
            f"{result.dropped} connections dropped. The replans held up the controller for at most "
            f"{stall:.2f} of the monitor's interval of {_INTERVAL:g} s, and the longest time with "
            f"no probe was {result.probe_gap:.2f} s.",
        ),
    ]
    return Section(blocks, plot, targets, ["connections dropped"] if result.dropped else [])


def _cells(latencies: list[float], idle: list[float]) -> list[str]:
    worst = max(latencies)
    return [f"{1000 * median(latencies):.1f}", f"{1000 * worst:.0f}", f"{worst / median(idle):.0f}"]


def _ranked(latencies: list[float]) -> list[tuple[float, float]]:
    ordered = sorted(latencies)
    return [(p, 1000 * ordered[(len(ordered) - 1) * p // 100]) for p in (10, 25, 50, 75, 90, 100)]


def _time_to_ready(switches: int) -> float:
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))  # each mock takes a descriptor
    topology = three_regular(3 * switches // 2)
    with (
        TemporaryDirectory() as folder,
        LocalController(Path(folder), topology=topology) as controller,
        MockNetwork(topology) as network,
    ):
        controller.wait_ready(_TIMEOUT)
        began = time.perf_counter()
        _install(controller, network)
        return time.perf_counter() - began


def _run(switches: int, links: int, idle_seconds: float) -> Result:
    small = three_regular(3 * switches // 2)
    with (
        TemporaryDirectory() as folder,
        LocalController(Path(folder), topology=small) as controller,
        MockNetwork(small) as network,
        _timing(controller) as timed,
    ):
        ask = partial(controller.request, timeout=_TIMEOUT)
        idle = timed("idle", partial(time.sleep, idle_seconds))
        install = timed(f"{switches:,} switches connect", partial(_install, controller, network))
        rules = sum(len(switch.table) for switch in network.switches.values())
        bodies = {}
        for seed, name in enumerate(("PUT of {:,} links", "PUT of {:,} other links")):
            large = _beside(small, three_regular(links - len(small.links), seed))
            bodies[name.format(len(large.links))] = json.dumps(large.to_json()).encode()

        def replan(body: bytes) -> None:
            ask("PUT", "/diag/topology", body)
            time.sleep(idle_seconds)  # the first search, and the removal of the old rules

        with _probe_times(network) as probed:
            replans = [timed(name, partial(replan, body)) for name, body in bodies.items()]
        reads = [timed(f"then `{path}`", partial(ask, "GET", path)) for path in _LARGE_ROUTES]
        dropped = ask("GET", "/diag/status")["counters"]["events"].get("switch_disconnected", 0)
    gap = max(later - earlier for earlier, later in pairwise(probed))
    return Result(rules, dropped, idle, install, replans, reads, gap)


@contextmanager
def _probe_times(network: MockNetwork) -> Iterator[list[float]]:
    """The start, each time that a switch hands back a probe, and the end."""
    times = [time.perf_counter()]

    def note(switch: MockSwitch, packet: PacketIn) -> None:
        if looks_like_probe(packet.frame):
            times.append(time.perf_counter())
        switch.packet_in(packet)

    network.on_packet_in = note
    yield times
    network.on_packet_in = MockSwitch.packet_in
    network.run(lambda: times.append(time.perf_counter()))


def _beside(ours: Topology, theirs: Topology) -> Topology:
    """Both networks as one topology, in which the mocks' cables are still right."""
    last = ours.switches[-1].dpid
    moved = [Link(*(Port(last + dpid, port) for dpid, port in link)) for link in theirs.links]
    return Topology.build([*ours.links, *moved])


def _install(controller: LocalController, network: MockNetwork) -> None:
    controller.domain = frozenset(network.switches)
    network.connect(controller.openflow_port)
    controller.wait_ready(_TIMEOUT)


@contextmanager
def _timing(controller: LocalController) -> Iterator[Callable[[str, Callable[[], object]], Phase]]:
    """The questions come from a process of their own, which the mocks' work cannot hold up."""
    controller.wait_ready(_TIMEOUT)
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    ports = controller.openflow_port, controller.rest_port
    process = context.Process(target=_question, args=(theirs, *ports), daemon=True)
    process.start()
    theirs.close()

    def timed(name: str, work: Callable[[], object]) -> Phase:
        ours.send("start")
        ours.recv()
        began = time.perf_counter()
        work()
        seconds = time.perf_counter() - began
        ours.send("stop")
        return Phase(name, seconds, *ours.recv())

    try:
        yield timed
    finally:
        process.kill()
        process.join()


def _question(orders: Connection, openflow_port: int, rest_port: int) -> None:
    client = Client(rest_port)
    with MockNetwork(Topology.build([])) as network, ThreadPoolExecutor() as pool:
        switch = MockSwitch(network, _OUTSIDER, [])
        network.connect(openflow_port, [switch])
        wait_for(lambda: len(switch.table), "the rules that every switch gets")
        questions = [lambda: client.get("/diag/status"), lambda: network.echo(switch)]
        while orders.recv():
            askers = [pool.submit(_repeat, question, orders.poll) for question in questions]
            orders.send("started")
            latencies = [asker.result() for asker in askers]
            orders.recv()
            orders.send(latencies)


def _repeat(ask: Callable[[], object], is_over: Callable[[float], bool]) -> list[float]:
    latencies: list[float] = []
    while not (latencies and is_over(_PAUSE)):
        began = time.perf_counter()
        ask()
        latencies.append(time.perf_counter() - began)
    return latencies
