"""What ringdiag's rules cost the users' own traffic in Open vSwitch's flow cache."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from statistics import median, median_high
from typing import NamedTuple

import psutil

from benchmarks.reproduce.page import Section, table
from benchmarks.reproduce.plot import Plot
from mininet_topos.networks import resolve
from mininet_topos.testbed import Testbed

FRAMES = 40_000
_SENDER = Path(__file__).with_name("send_flows.py")
_WITH, _WITHOUT = "with ringdiag", "without"
_HEAD = ["address pairs", "UDP flows", "cached flows without", "with ringdiag", "switch CPU, ratio"]


class Traffic(NamedTuple):
    pairs: int  # of Ethernet addresses
    flows: int


class Cost(NamedTuple):
    cached: int
    cpu: float


_TRAFFIC = [Traffic(1, 1), Traffic(1, 5000), Traffic(100, 5000), Traffic(5000, 5000)]


def measure(
    traffic: Sequence[Traffic] = _TRAFFIC, frames: int = FRAMES, rounds: int = 3
) -> Section:
    costs: dict[tuple[Traffic, str], list[Cost]] = {}
    with Testbed(resolve("line,2"), hosts=True) as bed:
        controller = bed.start_controller(monitor_interval=0)
        controller.wait_ready()
        for dpid in bed.wiring.dpids:
            bed.add_flows(dpid, ["in_port=1,actions=output:2", "in_port=2,actions=output:1"])
        for _ in range(rounds):
            for name, method in ((_WITHOUT, "DELETE"), (_WITH, "PUT")):
                controller.request(method, "/diag/rules")
                for each in traffic:
                    costs.setdefault((each, name), []).append(_send(bed, each, frames))

    def cached(each: Traffic, name: str) -> int:
        return median_high(cost.cached for cost in costs[each, name])

    def cpu(each: Traffic, name: str) -> float:
        return median(cost.cpu for cost in costs[each, name])

    rows = [
        [*t, cached(t, _WITHOUT), cached(t, _WITH), f"{cpu(t, _WITH) / cpu(t, _WITHOUT):.1f}"]
        for t in traffic
    ]
    series = {name: [(t.pairs, cached(t, name)) for t in traffic] for name in (_WITHOUT, _WITH)}
    plot = Plot("Flows in one switch's cache", "address pairs", "flows", series, log="xy")
    method = f"Each row is {frames:,} frames. The figures are medians of {rounds} runs."
    return Section([method, table(_HEAD, rows)], plot, [])


def _send(bed: Testbed, traffic: Traffic, frames: int) -> Cost:
    def cpu() -> float:
        return sum(psutil.Process(bed.vswitchd_pid).cpu_times()[:2])

    bed.run("ovs-appctl", "revalidator/purge")
    before = cpu()
    bed.run_on_host(1, sys.executable, _SENDER, *traffic, frames)
    spent = cpu() - before
    from_host = f"in_port({bed.wiring.interface(bed.wiring.host_ports[1])})"
    return Cost(bed.run("ovs-appctl", "dpctl/dump-flows", "--names").count(from_host), spent)
