"""The time to name a silent cut while something else keeps the controller busy."""

from __future__ import annotations

import json
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from statistics import median
from typing import NamedTuple

import psutil

from benchmarks.live import detection
from benchmarks.live.contenders import Contender, diagnoser
from benchmarks.live.events import listen
from benchmarks.live.links import deal
from benchmarks.live.setting import Setting
from benchmarks.reproduce.page import Section, Target, table
from benchmarks.reproduce.plot import Plot
from diag_core.discovery.frames import Greeting, seal_greeting
from diag_core.topology import Port
from mininet_topos.testbed import Controller, RestError, Testbed, wait_for

_SOURCE = Path(__file__).with_name("load_source.py")
_ALONE, _ROUTER = ("ryu_apps.diagnoser",), ("ryu_apps.router",)
_FLOODER = ("ryu_apps.topology", Path(__file__).with_name("flushing_app.py"))
_GREEDY = (*_ALONE, Path(__file__).with_name("greedy_app.py"))
_MULTICAST = bytes.fromhex("01005e010101 020000000001 88b6")
_LIKE_PROBES = bytes.fromhex("0e5244123456 020000000001 0800 45")  # no rule of ours drops these
_LIKE_GREETINGS = seal_greeting(Greeting(False, bytes(12), Port(1, 1)), b"", as_lldp=False)[:24]
_STREAM = 20e6  # bits a second
_WARM_UP = 2.0  # seconds of load before the first cut
_MAX_DELAY = 1.0
_HEAD = ["load", "cuts", "median, ms", "worst, ms", "worst / median at rest", "CPU", "status"]


class Load(NamedTuple):
    apps: Sequence[object]
    source: Sequence[object] = ()  # the arguments of load_source.py, but for a port


def _frames(head: bytes, size: int, bits_a_second: float = _STREAM) -> Sequence[object]:
    return "frames", head.hex(), size, bits_a_second


AT_REST = "none"
LOADS = {
    AT_REST: Load(_ALONE),
    "50 clients poll the status": Load(_ALONE, ("pollers", 50)),
    "300 clients poll the status": Load(_ALONE, ("pollers", 300)),
    "520 half-sent requests": Load(_ALONE, ("half-sent", 520)),
    "multicast under the router": Load(_ROUTER, _frames(_MULTICAST, 1400)),
    "200-byte multicast, an app that floods each frame": Load(_FLOODER, _frames(_MULTICAST, 200)),
    "200-byte frames like probes": Load(_FLOODER, _frames(_LIKE_PROBES, 200)),
    "200-byte frames like discovery's": Load(_FLOODER, _frames(_LIKE_GREETINGS, 200)),
    "multicast, an app that searches all paths": Load(_GREEDY, _frames(_MULTICAST, 1400)),
    "an app that never yields": Load(_GREEDY, _frames(_MULTICAST + b"hold 600 ", 100, 1e4)),
}


class Result(NamedTuple):
    cuts: detection.Result
    cpu: float  # the controller's share of one core
    status: str  # when the load has lasted `_WARM_UP`


def measure(setting: Setting, trials: int, loads: Mapping[str, Load] = LOADS) -> Section:
    """On the smallest network, with a host on each switch."""
    network = min(setting.networks, key=lambda name: len(setting.networks[name].links))
    topology, results, faults = setting.networks[network], {}, []
    links = deal(topology.links, setting.random("load", "links"))
    with Testbed(topology, hosts=True) as bed:
        try:
            for name, load in loads.items():
                with diagnoser(bed, apps=load.apps) as controller:
                    contender = _contender(controller)
                    with _running(bed, controller, load):
                        cpu = psutil.Process(controller.pid).cpu_percent(_WARM_UP) / 100
                        status = wait_for(partial(_status, controller), "an answer")
                        chosen = islice(links, trials)
                        cuts = detection.time_cuts(bed, contender, chosen, setting.random(name))
                results[name] = Result(cuts, cpu, status)
        finally:
            faults += setting.keep_logs(bed, "load")
    return summarize(f"{network} from {setting.source}; seed {setting.seed}", results, faults)


def _status(controller: Controller) -> str:
    try:
        return str(controller.get("/diag/status")["status"])
    except RestError:  # refused, among so many
        return ""


def _contender(controller: Controller) -> Contender:
    """It follows the event stream alone, since REST may refuse a request under load."""
    reports = listen(controller)

    def sees_all_healthy() -> bool:
        return set({each.link: each.state for each in reports.copy()}.values()) <= {"healthy"}

    interval = controller.get("/diag/status")["monitor_interval"]
    return Contender(reports.copy, sees_all_healthy, interval, "ringdiag", controller.pid)


@contextmanager
def _running(bed: Testbed, controller: Controller, load: Load) -> Iterator[None]:
    if not load.source:
        yield
        return
    kind, *words = load.source
    command, pipe = [sys.executable, "-IS", _SOURCE, kind], subprocess.PIPE
    if kind == "frames":
        process = bed.spawn([*command, *words], min(bed.wiring.dpids), stdin=pipe, stdout=pipe)
    else:
        process = bed.spawn([*command, controller.rest_port, *words], stdin=pipe, stdout=pipe)
    began = time.monotonic()
    with process:
        yield
        done = json.loads(process.communicate(timeout=30)[0])
    print(f"The load, in {time.monotonic() - began:.0f} s: {done}", file=sys.stderr)


def summarize(where: str, results: Mapping[str, Result], faults: Sequence[str]) -> Section:
    rows, targets, wrong = [], [], list(faults)
    at_rest = median(results[AT_REST].cuts.delays)
    for name, (cuts, cpu, status) in results.items():
        middle, worst = median(cuts.delays), max(cuts.delays)
        times = [f"{1000 * middle:,.0f}", f"{1000 * worst:,.0f}", f"{worst / at_rest:.1f}"]
        rows.append([name, len(cuts.delays), *times, f"{cpu:.0%}", status])
        claim = f"{name}: each cut is named within {_MAX_DELAY:g} s"
        targets.append(Target(claim, f"{worst:.2f} s", worst <= _MAX_DELAY))
        wrong += [f"{name}: {each}" for each in cuts.misses + cuts.strays]
    loaded = [delay for name in results.keys() - {AT_REST} for delay in results[name].cuts.delays]
    series = {
        name: [(delay, rank / len(delays)) for rank, delay in enumerate(sorted(delays), 1)]
        for name, delays in (("at rest", results[AT_REST].cuts.delays), ("under load", loaded))
    }
    title = "Time to name a silent cut under load"
    plot = Plot(title, "seconds", "share of cuts named", series, joined=True, log="x")
    return Section([f"{where}.", table(_HEAD, rows)], plot, targets, wrong)
