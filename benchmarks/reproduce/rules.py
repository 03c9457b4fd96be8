"""Compiled rules against the lower bound |E| + |B|, over the Zoo: the paper's first plot."""

from __future__ import annotations

import json
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import mean, median
from typing import Any, NamedTuple

import psutil

from benchmarks.reproduce.page import Section, Target, share, table
from benchmarks.reproduce.plot import Plot
from benchmarks.reproduce.zoo import Network, Zoo
from diag_core.errors import InputError
from diag_core.formats import load_topology
from diag_core.plan import Options, Plan, make_plan
from diag_core.walk import paper_walks

_PUBLISHED = ["the paper, as published", "almost 60%", "98%", "", "1.14", "1"]


class Outcome(NamedTuple):
    links: int
    ratio: float  # rules to verify, over their lower bound
    stretch: float  # the ring's length, over the shortest


class Run(NamedTuple):
    """One call of `ringdiag plan`."""

    summary: dict[str, Any]
    wall: float
    cpu: float


def measure(zoo: Zoo) -> Section:
    runs = [_run_command(network.file) for network in zoo.networks]
    by_network = [
        _outcomes(network, run.summary) for network, run in zip(zoo.networks, runs, strict=True)
    ]
    baseline, default, fewest = zip(*by_network, strict=True)
    methods = {"Algorithm 1": baseline, "default": default, "fewest-rules": fewest}
    head = ["walk", "at the bound", "within 1.1", "mean ratio", "worst ratio", "worst L / shortest"]
    plot = Plot(
        "Rules to verify, against the lower bound",
        "links",
        "rules / (|E| + |B|)",
        {name: [(each.links, each.ratio) for each in found] for name, found in methods.items()},
        {"the paper's worst": 1.14},
        log="x",
    )
    return Section(
        [f"Over {zoo}:", table(head, [_PUBLISHED, *map(_row, methods, methods.values())])],
        plot,
        [*_walk_targets(default, fewest), _time_target(runs), *_reference_targets(zoo, runs)],
    )


def _run_command(file: Path) -> Run:
    def children_cpu() -> float:
        times = psutil.Process().cpu_times()
        return times.children_user + times.children_system

    ringdiag = Path(sys.executable).with_name("ringdiag")
    command = [str(ringdiag), "plan", str(file.absolute()), "--json"]
    wall, cpu = time.perf_counter(), children_cpu()
    output = subprocess.run(command, capture_output=True, text=True)
    if output.returncode:
        raise InputError(f"`ringdiag plan` failed: {output.stderr.strip()}")
    return Run(json.loads(output.stdout), time.perf_counter() - wall, children_cpu() - cpu)


def _outcomes(network: Network, default: dict[str, Any]) -> list[Outcome]:
    topology = network.topology
    walks = paper_walks(topology)  # always matched exactly
    shortest = network.reference["shortest_walk"] if network.reference else walks.length_bound
    baseline = Plan(topology, Options(), walks.rings, walks.length_bound).summary
    fewest = make_plan(topology, Options(walk="fewest-rules")).summary
    return [
        Outcome(
            summary["links"],
            summary["rules"]["verification"] / summary["lower_bound"],
            summary["ring_length"] / shortest,
        )
        for summary in (baseline, default, fewest)
    ]


def _row(name: str, outcomes: Sequence[Outcome]) -> list[str]:
    ratios = [outcome.ratio for outcome in outcomes]
    return [
        name,
        share(ratios.count(1), len(ratios)),
        share(sum(ratio <= 1.1 for ratio in ratios), len(ratios)),
        f"{mean(ratios):.4f}",
        f"{max(ratios):.4f}",
        f"{max(outcome.stretch for outcome in outcomes):.3f}",
    ]


def _walk_targets(default: Sequence[Outcome], fewest: Sequence[Outcome]) -> Iterator[Target]:
    for name, outcomes, least in ("default", default, 0.8), ("fewest-rules", fewest, 0.97):
        at_bound = mean(outcome.ratio == 1 for outcome in outcomes)
        claim = f"{name}: at least {least:.0%} at the bound"
        yield Target(claim, f"{at_bound:.1%}", at_bound >= least)
    ratio = max(outcome.ratio for outcome in default)
    yield Target("default: none above 1.07 times the bound", f"{ratio:.4f}", ratio <= 1.07)
    stretch = max(outcome.stretch for outcome in fewest)
    yield Target("fewest-rules: no L over 1.3 times the shortest", f"{stretch:.3f}", stretch <= 1.3)


def _time_target(runs: Sequence[Run]) -> Target:
    wall, cpu = median(run.wall for run in runs), median(run.cpu for run in runs)
    took = f"{wall:.2f} s ({cpu:.2f} s of CPU); the slowest {max(run.wall for run in runs):.2f} s"
    claim = "the median network plans in under 1 s, with process start"
    return Target(
        claim, took, wall < 1, f"With its start, `ringdiag plan` takes a median of {took}."
    )


def _reference_targets(zoo: Zoo, runs: Sequence[Run]) -> Iterator[Target]:
    lengths, counts = [], []
    for network, run in zip(zoo.networks, runs, strict=True):
        if reference := network.reference:
            lengths.append(run.summary["ring_length"] == reference["shortest_walk"])
            if network.gml:
                counts.append(len(load_topology(network.gml).links) == reference["links"])
    for claim, agree in (
        ("the default ring is as short as the reference's", lengths),
        ("the GML file loads with the reference's count of links", counts),
    ):
        if agree:
            count = f"{sum(agree)} of {len(agree)}"
            yield Target(claim, count, all(agree), f"On {count} networks, {claim}.")
