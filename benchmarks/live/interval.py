"""Whether a measurement finds the one link that loses 5% of its packets."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice, product
from statistics import median
from typing import Any, NamedTuple

from benchmarks.live.contenders import diagnoser
from benchmarks.live.events import listen
from benchmarks.live.links import deal
from benchmarks.live.setting import Setting
from benchmarks.reproduce.page import Section, Target, table
from benchmarks.reproduce.plot import Plot
from diag_core.formats import link_from_json
from diag_core.topology import Link
from mininet_topos.testbed import Testbed

LOSS = 0.05
_PATIENCE = 1800.0
_HEAD = ["network", "domain", "probes", "only it lossy", "others blamed", "interval holds 5%"]


class Trial(NamedTuple):
    found: bool
    others: int  # sound links that were marked lossy or failed
    covered: bool
    estimate: float | None
    seconds: float

    @property
    def is_right(self) -> bool:
        return self.found and not self.others


def measure(setting: Setting, trials: int) -> Section:
    results: dict[tuple[str, str, str], list[Trial]] = {}
    faults: list[str] = []
    for network, topology in islice(setting.networks.items(), 1):  # a larger one takes an hour
        links = list(islice(deal(topology.links, setting.random(network, "interval")), trials))
        domains = {"full": None, "one switch": setting.lone_switch(network)}
        with Testbed(topology) as bed:
            try:
                for domain, probes in product(domains, ["ring", "exhaustive"]):
                    case = network, domain, probes
                    results[case], failed = run(bed, links, domains[domain], probes == "exhaustive")
                    faults += [f"{', '.join(case)}: {each}" for each in failed]
            finally:
                faults += setting.keep_logs(bed, f"interval-{network}")
    return summarize(setting, results, faults)


def run(
    bed: Testbed, links: Iterable[Link], dpid: int | None, exhaustive: bool
) -> tuple[list[Trial], list[str]]:
    """Also return each time that a link was called failed, since none is."""
    trials, faults = [], []
    with diagnoser(bed, dpid, exhaustive=exhaustive) as controller:
        reports = listen(controller)
        for link in links:
            heard = len(reports)
            bed.cut(link, LOSS)
            trials.append(judge(link, controller.post("/diag/measure", timeout=_PATIENCE)))
            bed.heal(link)
            faults += [
                f"{report.link} was called failed while {link} lost {LOSS:.0%}"
                for report in reports[heard:]
                if report.state == "failed"
            ]
    return trials, faults


def judge(lossy: Link, answer: Mapping[str, Any]) -> Trial:
    readings = {link_from_json(entry): entry for entry in answer["links"]}
    reading = readings.pop(lossy, {})
    interval = reading.get("loss_interval")
    return Trial(
        found=reading.get("state") == "lossy",
        others=sum(entry["state"] in ("lossy", "failed") for entry in readings.values()),
        covered=bool(interval and interval[0] <= LOSS <= interval[1]),
        estimate=reading.get("loss"),
        seconds=answer["elapsed_ms"] / 1000,
    )


def summarize(
    setting: Setting, results: Mapping[tuple[str, str, str], Sequence[Trial]], faults: Sequence[str]
) -> Section:
    rows, shares = [], []
    series: dict[str, list[tuple[float, float]]] = {}
    for case, trials in results.items():
        right, covered = sum(t.is_right for t in trials), sum(t.covered for t in trials)
        counts = [f"{right} of {len(trials)}", sum(t.others for t in trials)]
        seconds = median(trial.seconds for trial in trials)
        rows.append([*case, *counts, f"{covered} of {len(trials)}", f"{seconds:.1f}"])
        shares.append((right, len(trials)))
        points = [(t.seconds, 100 * t.estimate) for t in trials if t.estimate is not None]
        series.setdefault(", ".join(case[1:]), []).extend(points)
    right, total = min(shares)
    claim = "the lossy link alone is marked, in at least 19 of 20 trials of each row"
    target = Target(claim, f"{right} of {total} at worst", 20 * right >= 19 * total)
    axes = "seconds for the measurement", "estimated loss, %"
    plot = Plot("Estimates of the lossy link", *axes, series, {"the truth": 100 * LOSS}, log="x")
    return Section([f"{setting}.", table([*_HEAD, "median, s"], rows)], plot, [target], faults)
