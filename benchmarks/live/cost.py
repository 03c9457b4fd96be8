"""What watching a healthy network costs, by the counters of the switches and the kernel."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

import psutil

from benchmarks.live.contenders import BFD, FULL, LLDP, Contender, Entry, entries, ringdiag
from benchmarks.live.setting import Setting
from benchmarks.reproduce.page import Section, Target, table
from benchmarks.reproduce.plot import Plot
from mininet_topos.testbed import Testbed

_DISCOVERING = f"{FULL}, discovery"
_MAX_PROBES = 20
_ONE_TICK = 2  # probes that the edges of the window may add to the count
_HOSTS = 3  # discovery keeps asking on ports that have no link
_SETTLE = 20.0  # ringdiag first times each link, and learns how far its laps swing
_HEAD = ["network", "contender", "packet-outs/s", "link packets/s", "controller CPU", "switch CPU"]


class Usage(NamedTuple):
    seconds: float
    packet_outs: float
    link_packets: float
    controller_cpu: float
    switch_cpu: float


def measure(setting: Setting, seconds: float) -> Section:
    results: dict[tuple[str, str], Usage] = {}
    faults: list[str] = []
    for network, topology in setting.networks.items():
        contenders: dict[str, Entry] = {_DISCOVERING: partial(ringdiag, topology=None)}
        contenders |= entries(setting.lone_switch(network))
        with Testbed(topology, hosts=sorted(topology.arcs_from)[:_HOSTS]) as bed:
            try:
                for name, entry in contenders.items():
                    with entry(bed) as contender:
                        contender.wait_healthy()
                        time.sleep(min(_SETTLE if _is_ours(name) else 5.0, seconds))
                        results[network, name] = watch(bed, contender, seconds)
                        if _is_ours(name) and (reports := contender.reports()):
                            faults.append(f"{network}, {name}: {reports[0].link} was named")
            finally:
                faults += setting.keep_logs(bed, f"cost-{network}")
    return summarize(setting, results, faults)


def watch(bed: Testbed, contender: Contender, seconds: float) -> Usage:
    switches = bed.vswitchd_pid

    def totals() -> list[float]:
        packet_outs = int(bed.run("ovs-appctl", "coverage/read-counter", "ofproto_packet_out"))
        return [packet_outs, bed.packets_sent(), _cpu(contender.pid), _cpu(switches)]

    began, first = time.monotonic(), totals()
    time.sleep(seconds)
    growth = [after - before for before, after in zip(first, totals(), strict=True)]
    return Usage(time.monotonic() - began, *growth)


def summarize(
    setting: Setting, results: Mapping[tuple[str, str], Usage], faults: Iterable[str] = ()
) -> Section:
    rows = []
    series: dict[str, list[tuple[float, float]]] = {}
    for (network, name), usage in results.items():
        probes, packets, controller, switches = (total / usage.seconds for total in usage[1:])
        shares = ["none" if name == BFD else f"{controller:.1%}", f"{switches:.1%}"]
        rows.append([network, name, f"{probes:.1f}", f"{packets:,.0f}", *shares])
        if name != _DISCOVERING:
            series.setdefault(name, []).append((len(setting.networks[network].links), packets))
    ours = [usage for (_, name), usage in results.items() if _is_ours(name)]
    target = Target(
        f"ringdiag sends at most {_MAX_PROBES} probes and discovery frames a second",
        f"{max(usage.packet_outs / usage.seconds for usage in ours):.1f} at most",
        all(usage.packet_outs <= _MAX_PROBES * usage.seconds + _ONE_TICK for usage in ours),
    )
    plot = Plot("Packets on the links of a healthy network", "links", "packets a second", series)
    blocks = [f"{setting}. Each row is {ours[0].seconds:.0f} s.", table(_HEAD, rows)]
    return Section(blocks, plot, [target], list(faults))


def _is_ours(name: str) -> bool:
    return name not in (LLDP, BFD)


def _cpu(pid: int | None) -> float:
    return sum(psutil.Process(pid).cpu_times()[:2]) if pid else 0.0
