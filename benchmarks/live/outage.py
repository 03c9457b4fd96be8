"""For how long pings stop after a silent cut, under a routing app that knows only Ryu's API."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from math import inf
from pathlib import Path
from random import Random
from statistics import median
from typing import NamedTuple

from benchmarks.live.contenders import LLDP
from benchmarks.live.links import FlapGuard, deal
from benchmarks.live.setting import Setting
from benchmarks.reproduce.page import Section, Target, table
from benchmarks.reproduce.plot import Plot
from diag_core.topology import Link
from mininet_topos.testbed import BedError, Controller, Testbed, wait_for

OURS = "ringdiag"

_APPS = [Path(__file__).with_name("flushing_app.py"), "ryu.app.rest_topology"]
_MEDIAN, _WORST = 60, 30  # times shorter than LLDP's median
_PATIENCE = 120.0
_HEAD = ["links from", "cuts", "median, ms", "worst, ms", "all links known after, ms"]


class _Source(NamedTuple):
    apps: Sequence[str]
    period: float  # of its slowest timer, over which the moment of a cut must be spread
    copies: int  # of the network, which share out the cuts


# LLDP spends its time waiting for timers, so its copies do not slow each other.
_SOURCES = {OURS: _Source(["ryu_apps.topology"], 0.1, 1), LLDP: _Source([], 5.0, 4)}


@dataclass
class Result:
    outages: list[float] = field(default_factory=list)  # infinite if the pings never resumed
    starts: list[float] = field(default_factory=list)  # from the first switch to the last link
    faults: list[str] = field(default_factory=list)


def measure(setting: Setting, trials: int) -> Section:
    """On the smallest network, where LLDP is at its fastest."""
    network = min(setting.networks, key=lambda name: len(setting.networks[name].links))
    results = {name: time_outages(setting, network, name, trials) for name in _SOURCES}
    return summarize(f"{network} from {setting.source}; seed {setting.seed}", results)


def time_outages(setting: Setting, network: str, name: str, trials: int) -> Result:
    topology, source, result = setting.networks[network], _SOURCES[name], Result()
    links = list(islice(deal(topology.links, setting.random(network, "links")), trials))

    def on_copy(number: int) -> None:
        with Testbed(topology, hosts=True) as bed:
            try:
                rng = setting.random(network, name, str(number))
                _run(bed, source, links[number :: source.copies], rng, result)
            finally:
                result.faults += setting.keep_logs(bed, f"outage-{name}-{number}")

    with ThreadPoolExecutor(source.copies) as pool:
        copies = []
        for number in range(min(source.copies, trials)):
            copies.append(pool.submit(on_copy, number))
            # One start at a time, since starts are timed.
            wait_for(lambda: len(result.starts) == len(copies) or copies[-1].done(), "a start", 300)
        for copy in copies:
            copy.result()
    return result


def _run(bed: Testbed, source: _Source, links: Sequence[Link], rng: Random, result: Result) -> None:
    apps = [*source.apps, *_APPS]
    controller = bed.start_controller(apps=apps, flags=["--observe-links"], topology=None)
    wait_for(partial(_count, controller, "switches"), "the first switch")
    began, guard = time.monotonic(), FlapGuard()
    _await_links(bed, controller)
    result.starts.append(time.monotonic() - began)
    if source.apps:
        controller.wait_ready()
    for link in links:
        time.sleep(guard.delay(link))
        _await_links(bed, controller)
        _pin_addresses(bed, link)
        with bed.pings(link.src.dpid, link.dst.dpid) as pings:
            time.sleep(0.5 + rng.uniform(0, source.period))
            try:
                stopped, resumed = pings.outage(partial(bed.cut, link), _PATIENCE)
                result.outages.append(resumed - stopped)
            except BedError:
                result.outages.append(inf)
                result.faults.append(f"pings did not resume after the cut of {link}")
        guard.repaired(link, bed.heal(link))


def _count(controller: Controller, kind: str) -> int:
    return len(controller.get(f"/v1.0/topology/{kind}"))


def _await_links(bed: Testbed, controller: Controller) -> None:
    arcs = 2 * len(bed.topology.links)
    wait_for(lambda: _count(controller, "links") == arcs, "every link to be known", _PATIENCE)


def _pin_addresses(bed: Testbed, link: Link) -> None:
    """An ARP entry that expired during an outage would prolong it."""
    wait_for(lambda: bed.ping(link.src.dpid, link.dst.dpid), "the hosts to find each other")
    for here, there in link.arcs:
        entry = bed.run_on_host(here.dpid, "ip", "neigh", "show", bed.wiring.address(there.dpid))
        bed.run_on_host(here.dpid, "ip", "neigh", "replace", *entry.split()[:5], "nud", "permanent")


def summarize(where: str, results: Mapping[str, Result]) -> Section:
    rows, series = [], {}
    for name, result in results.items():
        times = median(result.outages), max(result.outages), median(result.starts)
        rows.append([name, len(result.outages), *(f"{1000 * each:,.0f}" for each in times)])
        ranked = enumerate(sorted(result.outages), 1)
        series[name] = [(outage, rank / len(result.outages)) for rank, outage in ranked]
    theirs, ours = median(results[LLDP].outages), results[OURS].outages
    targets = [
        Target(
            f"the {kind} outage is at most 1/{times} of LLDP's median",
            f"1/{theirs / outage:.1f}",
            theirs >= times * outage,
        )
        for kind, times, outage in (("median", _MEDIAN, median(ours)), ("worst", _WORST, max(ours)))
    ]
    title = "Ping outage after a silent cut"
    plot = Plot(title, "seconds", "share of cuts", series, joined=True, log="x")
    faults = [f"{name}: {fault}" for name, result in results.items() for fault in result.faults]
    return Section([f"{where}.", table(_HEAD, rows)], plot, targets, faults)
