"""The time from a silent cut to the link being named."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import islice
from math import inf
from random import Random
from statistics import median

from benchmarks.live.contenders import (
    BFD,
    BFD_FAST,
    FULL,
    FULL_FAST,
    LLDP,
    LONE,
    Contender,
    entries,
    fast_entries,
)
from benchmarks.live.links import FlapGuard, deal
from benchmarks.live.setting import Setting
from benchmarks.reproduce.page import Section, Target, table
from benchmarks.reproduce.plot import Plot
from diag_core.topology import Link
from mininet_topos.testbed import BedError, Testbed, wait_for

_SOONER = 40
_PATIENCE = 120.0
_HOLD = 0.3  # a cut stays this long after it is named, in case another link is blamed too
_REST = 0.5  # for a contender to return to its routine
_HEAD = [
    "network",
    "contender",
    "cuts",
    "median, ms",
    "worst, ms",
    "LLDP / this",
    "this / BFD",
    "others named",
]
# The most that ringdiag should take, as a share of BFD's time at the same interval.
_SHARES = {
    ("Abilene", FULL): 0.4,
    ("Geant2012", FULL): 0.55,
    ("Geant2012", LONE): 1.25,
    ("Abilene", FULL_FAST): 1.15,
}


@dataclass
class Result:
    software: str
    delays: list[float] = field(default_factory=list)  # infinite for a cut that was never named
    misses: list[str] = field(default_factory=list)
    strays: list[str] = field(default_factory=list)


def measure(setting: Setting, trials: int, lldp_trials: int) -> Section:
    results: dict[tuple[str, str], Result] = {}
    faults: list[str] = []
    for network, topology in setting.networks.items():
        with Testbed(topology) as bed:
            try:
                fast = fast_entries() if (network, FULL_FAST) in _SHARES else {}
                for name, entry in (entries(setting.lone_switch(network)) | fast).items():
                    links = deal(topology.links, setting.random(network, "links"))
                    chosen = islice(links, lldp_trials if name == LLDP else trials)
                    with entry(bed) as contender:
                        rng = setting.random(network, name)
                        results[network, name] = time_cuts(bed, contender, chosen, rng)
            finally:
                faults += setting.keep_logs(bed, f"detection-{network}")
    return summarize(setting, results, faults)


def time_cuts(
    bed: Testbed,
    contender: Contender,
    links: Iterable[Link],
    rng: Random,
    repair: Callable[[Link], float] | None = None,
) -> Result:
    result, guard = Result(contender.software), FlapGuard()
    contender.wait_healthy()
    heard = len(contender.reports())
    for link in links:
        time.sleep(max(_REST, guard.delay(link)))
        contender.wait_healthy()
        time.sleep(rng.uniform(0, 2 * contender.period))
        result.delays.append(_time_cut(bed, contender, link))
        if result.delays[-1] == inf:
            result.misses.append(f"the cut of {link} was not named in {_PATIENCE:g} s")
        time.sleep(_HOLD)
        guard.repaired(link, (repair or bed.heal)(link))
        contender.wait_healthy()
        reports = contender.reports()[heard:]
        heard += len(reports)
        blamed = {report.link for report in reports if report.state != "healthy"} - {link}
        result.strays += [f"{other} was named in the trial of {link}" for other in sorted(blamed)]
    return result


def _time_cut(bed: Testbed, contender: Contender, link: Link) -> float:
    cut_at = bed.cut(link)

    def delays() -> list[float]:
        named = (r.time for r in contender.reports() if (r.link, r.state) == (link, "failed"))
        return [moment - cut_at for moment in named if moment >= cut_at]

    try:
        return wait_for(delays, "the link to be named", _PATIENCE)[0]
    except BedError:
        return inf


def summarize(
    setting: Setting, results: Mapping[tuple[str, str], Result], faults: Iterable[str] = ()
) -> Section:
    rows, targets, wrong = [], [], list(faults)
    for (network, name), result in results.items():
        middle, worst = median(result.delays), max(result.delays)
        ratio = median(results[network, LLDP].delays) / middle
        share = middle / median(
            results[network, BFD_FAST if name in (FULL_FAST, BFD_FAST) else BFD].delays
        )
        times = [f"{1000 * middle:,.0f}", f"{1000 * worst:,.0f}", f"{ratio:.1f}", f"{share:.2f}"]
        rows.append([network, name, len(result.delays), *times, len(result.strays)])
        if name in (FULL, LONE):
            claim = f"{network}, {name}: at most 1/{_SOONER} of LLDP's median"
            targets.append(Target(claim, f"1/{ratio:.1f}", ratio >= _SOONER))
        if most := _SHARES.get((network, name)):
            claim = f"{network}, {name}: at most {most:g} of BFD's median"
            targets.append(Target(claim, f"{share:.2f}", share <= most))
            claim = f"{network}, {name}: the worst is at most twice the median"
            targets.append(Target(claim, f"{worst / middle:.1f} times", worst <= 2 * middle))
        if name in (FULL, LONE, FULL_FAST):
            wrong += [f"{network}, {name}: {each}" for each in result.misses + result.strays]
    targets.append(
        Target("ringdiag names each cut, and no other", f"{len(wrong)} faults", not wrong)
    )
    software = ", ".join(dict.fromkeys(result.software for result in results.values()))
    blocks = [f"{setting}. {software}.", table(_HEAD, rows)]
    return Section(blocks, _plot(results), targets, wrong)


def _plot(results: Mapping[tuple[str, str], Result]) -> Plot:
    largest, _ = list(results)[-1]
    series = {
        name: [
            (delay, rank / len(result.delays))
            for rank, delay in enumerate(sorted(result.delays), 1)
        ]
        for (network, name), result in results.items()
        if network == largest
    }
    title = f"Time to name a silent cut on {largest}"
    return Plot(title, "seconds", "share of cuts named", series, joined=True, log="x")
