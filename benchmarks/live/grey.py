"""Who notices a link that half works, with nobody asking. The contenders run side by side."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from math import inf
from random import Random
from statistics import median
from typing import NamedTuple

from benchmarks.live.contenders import BFD, FULL, LLDP, LONE, Contender, entries
from benchmarks.live.events import Report
from benchmarks.live.links import deal
from benchmarks.live.setting import Setting
from benchmarks.reproduce.page import Section, Target, table
from benchmarks.reproduce.plot import Plot
from diag_core.link_faults import ClassLoss, FlowLoss, Loss, RandomLoss, SizeLoss, senders
from diag_core.topology import Arc, Link
from mininet_topos.testbed import BedError, Testbed, wait_for
from tests.simulation.symptoms import misdescriptions


class Row(NamedTuple):
    fault: Loss
    full: float  # the seconds allowed to a controller of every switch
    lone: float  # and to a controller of one


ROWS = {
    "60% loss": Row(RandomLoss(0.6), 3, 10),
    "20% loss": Row(RandomLoss(0.2), 3, 10),
    "5% loss": Row(RandomLoss(0.05), 10, 30),
    "1% loss": Row(RandomLoss(0.01), 60, 180),
    "over 1,400 bytes": Row(SizeLoss(1400), 3, 10),
    "best effort": Row(ClassLoss(0), 3, 10),
    "one flow in 4": Row(FlowLoss(4), 10, 30),
    "one flow in 16": Row(FlowLoss(16), 10, 30),
}
_CLEARED_WITHIN = 30.0
_SLOW_ROW = 60.0  # a row that allows this long gets a quarter of the trials, and at least two
_RIVALS_WATCH = 60.0


class Trial(NamedTuple):
    marked: float  # seconds; infinite if never
    cleared: float
    wrongs: list[str]

    def is_right(self, limit: float) -> bool:
        return self.marked <= limit and self.cleared <= _CLEARED_WITHIN and not self.wrongs


def measure(setting: Setting, trials: int) -> Section:
    network, topology = next(iter(setting.networks.items()))
    with ExitStack() as stack, ThreadPoolExecutor(4) as pool:
        beds, contenders = {}, {}
        for name, entry in entries(setting.lone_switch(network)).items():
            beds[name] = stack.enter_context(Testbed(topology))
            contenders[name] = stack.enter_context(entry(beds[name]))
            contenders[name].wait_healthy()
        ours = {
            name: pool.submit(run, beds[name], contenders[name], trials, setting.random(name))
            for name in (FULL, LONE)
        }
        theirs = {
            name: pool.submit(watch_rival, beds[name], contenders[name], setting.random("grey"))
            for name in (BFD, LLDP)
        }
        results = {name: future.result() for name, future in ours.items()}
        downs = {name: future.result() for name, future in theirs.items()}
        faults = [
            f for n, name in enumerate(ours) for f in setting.keep_logs(beds[name], f"grey-{n}")
        ]
    software = ", ".join(dict.fromkeys(each.software for each in contenders.values()))
    alone = Setting({network: topology}, setting.source, setting.evidence, setting.seed)
    return summarize(f"{alone}. {software}.", results, downs, faults)


def run(bed: Testbed, contender: Contender, trials: int, rng: Random) -> dict[str, list[Trial]]:
    """Every other fault hits one direction alone."""
    links, results = deal(bed.topology.links, rng), {}
    for name, row in ROWS.items():
        count = trials if row.full < _SLOW_ROW else min(trials, max(2, trials // 4))
        places = [_place(next(links), number % 2 == 0, rng) for number in range(count)]
        results[name] = [try_fault(bed, contender, where, row, rng) for where in places]
    return results


def try_fault(
    bed: Testbed, contender: Contender, where: Link | Arc, row: Row, rng: Random
) -> Trial:
    link = Link.between(*where)
    contender.wait_healthy()
    time.sleep(rng.uniform(0, 0.6))
    heard = len(contender.reports())

    def reports() -> Sequence[Report]:
        return contender.reports()[heard:]

    marked = _time_to(reports, link, "lossy", bed.impair(where, row.fault), row.lone)
    entry = bed.controllers[-1].get(f"/diag/links/{link.src.dpid}/{link.src.port}")
    ends = senders(bed.topology, where)
    wrongs = list(misdescriptions(entry, row.fault, ends)) if "symptom" in entry else []
    healed_at = bed.heal(link)
    cleared = _time_to(reports, link, "healthy", healed_at, 60) if marked < inf else 0.0
    wrongs += [
        f"calls {r.link} {r.state}" for r in reports() if r.link != link or r.state == "failed"
    ]
    return Trial(marked, cleared, [f"with {row.fault} on {where}, it {each}" for each in wrongs])


def watch_rival(bed: Testbed, contender: Contender, rng: Random) -> dict[str, list[int]]:
    """How often it calls each fault's link down: with the fault one way, and then both ways.

    It watches each link by itself, so all the faults are staged at once, on different links.
    """
    downs: dict[str, list[int]] = {name: [] for name in ROWS}
    for one_way in (True, False):
        contender.wait_healthy()
        heard = len(contender.reports())
        links = dict(zip(ROWS, rng.sample(bed.topology.links, len(ROWS)), strict=True))
        for name, link in links.items():
            bed.impair(_place(link, one_way, rng), ROWS[name].fault)
        time.sleep(_RIVALS_WATCH)
        reports = contender.reports()[heard:]
        bed.heal_all()
        for name, link in links.items():
            downs[name].append(sum(_falls(reports, link)))
    return downs


def summarize(
    heading: str,
    results: Mapping[str, Mapping[str, Sequence[Trial]]],
    downs: Mapping[str, Mapping[str, Sequence[int]]],
    faults: Sequence[str] = (),
) -> Section:
    rows, targets = [], []
    for name, row in ROWS.items():
        cells = [name]
        for contender, limit in ((FULL, row.full), (LONE, row.lone)):
            trials = results[contender][name]
            right, times = sum(t.is_right(limit) for t in trials), [t.marked for t in trials]
            cells += [f"{right} of {len(trials)}", f"{median(times):.1f}, {max(times):.1f}"]
            claim = f"{contender}, {name}: right within {limit:g} s, 19 times in 20"
            targets.append(Target(claim, cells[-2], 20 * right >= 19 * len(trials)))
        rows.append([*cells, *(_noticed(downs[rival][name]) for rival in (BFD, LLDP))])
    every = [trial for by_row in results.values() for each in by_row.values() for trial in each]
    slowest = max(trial.cleared for trial in every)
    fact = f"The slowest of the {len(every)} repairs was cleared in {slowest:.1f} s."
    targets.append(
        Target("cleared within 30 s", f"{slowest:.1f} s", slowest <= _CLEARED_WITHIN, fact)
    )
    seconds = "median and worst, s"
    head = ["fault", "right, full domain", seconds, "right, one switch", seconds, BFD, LLDP]
    series = {
        contender: [
            (ROWS[name].full, t.marked) for name in ROWS for t in by_row[name] if t.marked < inf
        ]
        for contender, by_row in results.items()
    }
    axes = "seconds allowed with the full domain", "seconds to mark the link"
    plot = Plot("Time to mark a link that half works", *axes, series, log="x")
    wrongs = [each for trial in every for each in trial.wrongs]
    return Section([heading, table(head, rows)], plot, targets, [*faults, *wrongs])


def _place(link: Link, one_way: bool, rng: Random) -> Link | Arc:
    return rng.choice(link.arcs) if one_way else link


def _time_to(
    reports: Callable[[], Sequence[Report]], link: Link, state: str, since: float, patience: float
) -> float:
    def delays() -> list[float]:
        return [r.time - since for r in reports() if (r.link, r.state) == (link, state)]

    with suppress(BedError):
        return wait_for(delays, f"the link to be {state}", patience)[0]
    return inf


def _falls(reports: Sequence[Report], link: Link) -> Iterator[bool]:
    """Both ends may tell of one fall."""
    state = "healthy"
    for report in reports:
        if report.link == link:
            yield (state, report.state) == ("healthy", "failed")
            state = report.state


def _noticed(downs: Sequence[int]) -> str:
    return f"down {' and '.join(map(str, downs))} times" if any(downs) else "nothing"
