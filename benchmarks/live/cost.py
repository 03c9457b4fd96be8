"""What watching a healthy network costs, by the counters of the switches and the kernel."""

from __future__ import annotations

import re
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
_MAX_PACKET_OUTS, _MAX_PACKET_INS = 200, 20  # a second: in all, and from any one switch
_COUNTER_LAG = 0.5  # seconds by which a flow's counters may be behind, at the edge of the window
_MAX_CPU = 0.1
_HOSTS = 3  # discovery keeps asking on ports that have no link
_SETTLE = 5.0  # seconds
_HEAD = [
    "network",
    "contender",
    "packet-outs/s",
    "packet-ins/s, busiest switch",
    "link packets/s",
    "controller CPU",
    "switch CPU",
]


class Usage(NamedTuple):
    seconds: float
    packet_outs: float
    link_packets: float
    controller_cpu: float
    switch_cpu: float
    packet_ins: float = 0  # from the switch that sent the most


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
                        time.sleep(min(_SETTLE, seconds))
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

    handed_back, began, first = _packet_ins(bed), time.monotonic(), totals()
    time.sleep(seconds)
    growth = [after - before for before, after in zip(first, totals(), strict=True)]
    seconds, ins = time.monotonic() - began, _packet_ins(bed)
    rates = (
        (count - handed_back[dpid][0]) / (at - handed_back[dpid][1])
        for dpid, (count, at) in ins.items()
    )
    return Usage(seconds, *growth)._replace(packet_ins=seconds * max(rates))


def _packet_ins(bed: Testbed) -> dict[int, tuple[int, float]]:
    """For each switch, the packets that its flows have sent to a controller, and the time."""
    found = {}
    for dpid in bed.wiring.dpids:
        counts = re.findall(r"n_packets=(\d+).*CONTROLLER", bed.ofctl("dump-flows", dpid))
        found[dpid] = sum(map(int, counts)), time.monotonic()
    return found


def summarize(
    setting: Setting, results: Mapping[tuple[str, str], Usage], faults: Iterable[str] = ()
) -> Section:
    rows = []
    series: dict[str, list[tuple[float, float]]] = {}
    for (network, name), usage in results.items():
        probes, packets, controller, switches, ins = (total / usage.seconds for total in usage[1:])
        shares = ["none" if name == BFD else f"{controller:.1%}", f"{switches:.1%}"]
        rows.append([network, name, f"{probes:.1f}", f"{ins:.1f}", f"{packets:,.0f}", *shares])
        if name != _DISCOVERING:
            series.setdefault(name, []).append((len(setting.networks[network].links), packets))
    ours = [usage for (_, name), usage in results.items() if _is_ours(name)]
    outs = max(usage.packet_outs / usage.seconds for usage in ours)
    ins = max(usage.packet_ins / usage.seconds for usage in ours)
    is_calm = all(u.packet_ins <= _MAX_PACKET_INS * (u.seconds + _COUNTER_LAG) for u in ours)
    cpu = max(usage.controller_cpu / usage.seconds for usage in ours)
    targets = [
        Target(
            f"at most {_MAX_PACKET_OUTS} probes a second", f"{outs:.1f}", outs <= _MAX_PACKET_OUTS
        ),
        Target(f"at most {_MAX_PACKET_INS} from one switch", f"{ins:.1f}", is_calm),
        Target(f"at most {_MAX_CPU:.0%} of a core", f"{cpu:.1%}", cpu <= _MAX_CPU),
    ]
    plot = Plot("Packets on the links of a healthy network", "links", "packets a second", series)
    blocks = [f"{setting}. Each row is {ours[0].seconds:.0f} s.", table(_HEAD, rows)]
    return Section(blocks, plot, targets, list(faults))


def _is_ours(name: str) -> bool:
    return name not in (LLDP, BFD)


def _cpu(pid: int | None) -> float:
    return sum(psutil.Process(pid).cpu_times()[:2]) if pid else 0.0
