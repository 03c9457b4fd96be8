"""What stretches buy on a long ring: simulated, and checked against Open vSwitch."""

from __future__ import annotations

from statistics import median
from typing import Any

from benchmarks import simulated_speed
from benchmarks.live import cost, detection
from benchmarks.live.contenders import ringdiag
from benchmarks.live.links import deal
from benchmarks.live.setting import Setting
from benchmarks.networks import fat_tree
from benchmarks.reproduce.page import Section, Target, table
from benchmarks.reproduce.plot import Plot
from diag_core.link_faults import Delay
from diag_core.topology import Link, Topology
from mininet_topos.networks import resolve
from mininet_topos.testbed import Testbed

_LAPS: dict[str, Any] = {"monitor_probes": 2}
_STRETCHES: dict[str, Any] = {"monitor_probes": 20}
_WIDE_AREA_TARGET = 0.3  # seconds, with the default settings
_HARDWARE_HOP = 0.00001
_SOFTWARE_HOP = 0.0003
_CPU_SECONDS = 5
_HEAD = ["network", "on", "settings", "probes/s", "median, ms", "worst, ms"]


def measure(setting: Setting, wide_area: Topology | None, trials: int) -> Section:
    """`wide_area` is Cogentco, with its switches' longitudes and latitudes."""
    rows, targets, series = [], [], {}

    def add(name: str, on: str, settings: dict[str, Any], times: list[float], rate: float) -> float:
        given = ", ".join(f"`{key} = {value}`" for key, value in settings.items()) or "defaults"
        figures = [f"{1000 * each:,.0f}" for each in (median(times), max(times))]
        rows.append([name, on, given, f"{rate:.0f}", *figures])
        ranked = [(each, rank / len(times)) for rank, each in enumerate(sorted(times), 1)]
        if settings != _LAPS:
            series[f"{name.partition(',')[0]}, {on}"] = ranked
        return median(times)

    cases: list[tuple[str, Topology, dict[Link, float]]] = [("fat tree", fat_tree(1372), {})]
    if wide_area:
        cases.insert(0, ("Cogentco", wide_area, simulated_speed.propagation(wide_area)))
    for name, topology, delays in cases:
        for settings in (_LAPS, {}):
            times, rate = simulated_speed.time_cuts(
                topology, _HARDWARE_HOP, delays, trials, setting.seed, **settings
            )
            middle = add(
                f"{name}, {len(topology.links):,} links", "simulation", settings, times, rate
            )
        claim = f"{name}: at most {1000 * _WIDE_AREA_TARGET:g} ms with the default settings"
        targets.append(Target(claim, f"{1000 * middle:.0f} ms", middle <= _WIDE_AREA_TARGET))

    small, name = resolve("paper"), "delayed links, 9"
    delays = {link: 0.002 * number for number, link in enumerate(small.links, 1)}
    result, usage, faults = _on_open_vswitch(setting, small, delays, trials)
    real = add(name, "Open vSwitch", _STRETCHES, result.delays, usage.packet_outs / usage.seconds)
    times, rate = simulated_speed.time_cuts(small, _SOFTWARE_HOP, delays, trials, **_STRETCHES)
    ratio = real / add(name, "simulation", _STRETCHES, times, rate)
    cpu = usage.controller_cpu / usage.seconds
    fact = f"At that rate on Open vSwitch, the controller used {cpu:.0%} of one core."
    claim = "Open vSwitch takes at most 1.5 times as long as the simulation"
    targets.append(Target(claim, f"{ratio:.2f} times", ratio <= 1.5, fact))
    plot = Plot(
        "Time to name a cut", "seconds", "share of cuts named", series, joined=True, log="x"
    )
    note = "" if wide_area else "Cogentco is left out: only the Zoo's own files have it."
    return Section(
        [table(_HEAD, rows), note], plot, targets, faults + result.misses + result.strays
    )


def _on_open_vswitch(
    setting: Setting, topology: Topology, delays: dict[Link, float], trials: int
) -> tuple[detection.Result, cost.Usage, list[str]]:
    with Testbed(topology) as bed:

        def restore(link: Link) -> float:
            return bed.impair(link, Delay(delays[link]))

        for link in topology.links:
            restore(link)
        with ringdiag(bed, **_STRETCHES) as contender:
            usage = cost.watch(bed, contender, _CPU_SECONDS)
            dealt = deal(topology.links, setting.random("scale", "links"))
            links = [next(dealt) for _ in range(min(trials, 2 * len(topology.links)))]
            result = detection.time_cuts(bed, contender, links, setting.random("scale"), restore)
        return result, usage, setting.keep_logs(bed, "scale")
