"""Failures found by a controller with one switch: the paper's second plot, and `exhaustive`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from random import Random
from statistics import mean
from typing import NamedTuple

import networkx as nx

from benchmarks.reproduce.page import Section, Target, share, table
from benchmarks.reproduce.plot import Plot
from benchmarks.reproduce.zoo import Network, Zoo
from diag_core.errors import InputError
from diag_core.plan import Options, make_plan
from diag_core.search.localize import Query, StrategyName
from diag_core.simulator import Simulator
from diag_core.topology import Link, Topology
from diag_core.verdict import Verdict

PAPER_CUTS = 4
MAX_CUTS = 8

_PUBLISHED = ["the paper, as published", "", "3.6 (39 links)", "a great majority", ""]
_SEARCHES: dict[StrategyName, str] = {"parallel": "ring search", "exhaustive": "exhaustive"}


class Trial(NamedTuple):
    """One search, held against the truth."""

    strategy: StrategyName
    cuts: int
    observable: int
    named: int
    probes: int
    fault: str | None


def measure(zoo: Zoo, samples: int = 50, other_samples: int = 3) -> Section:
    """For each network, `samples` sets of four cuts and `other_samples` of each other size."""
    trials = {n.file: list(_trials(n, samples, other_samples)) for n in zoo.networks}
    large_enough = [n for n in zoo.networks if len(n.topology.links) >= PAPER_CUTS]
    if not large_enough:
        raise InputError(f"no network has {PAPER_CUTS} links to cut")
    rows, series = [], {}
    for strategy, name in _SEARCHES.items():
        of_four = [_select(trials[n.file], strategy, PAPER_CUTS) for n in large_enough]
        series[name] = [
            (len(network.topology.links), mean(trial.named for trial in found))
            for network, found in zip(large_enough, of_four, strict=True)
        ]
        probes = mean(trial.probes for found in of_four for trial in found)
        rows.append([name, *_spread(series[name]), round(probes)])

    every = [trial for found in trials.values() for trial in found]
    head = ["search", "mean found", "best network", "networks with 2 or more", "mean probes"]
    return Section(
        [
            f"Four cuts, {samples} samples on each network with four links or more, of {zoo}:",
            table(head, [_PUBLISHED, *rows]),
            f"`exhaustive` by the number of cuts ({other_samples} samples on each network, "
            f"and {samples} for four):",
            table(["cuts", "searches", "mean observable", "mean named", "exact"], _by_cuts(every)),
        ],
        Plot(
            "Failures found out of four, with one switch in the domain",
            "links",
            "mean failures found",
            series,
            {"the paper's best": 3.6},
            log="x",
        ),
        [
            _target("`exhaustive` names exactly the observable failures", every, "exhaustive"),
            _target("the ring search finds a failure, and misjudges no link", every, "parallel"),
        ],
        [trial.fault for trial in every if trial.fault],
    )


def observable(topology: Topology, dpid: int, cuts: set[Link]) -> set[Link]:
    """The cuts with an end that the switch still reaches. No code of the search is used."""
    graph = nx.Graph([(a.dpid, b.dpid) for a, b in set(topology.links) - cuts])
    graph.add_node(dpid)
    reached = nx.node_connected_component(graph, dpid)
    return {link for link in cuts if link.src.dpid in reached or link.dst.dpid in reached}


def mistake(verdict: Verdict, cuts: set[Link], in_sight: set[Link], exact: bool) -> str | None:
    """What is wrong with a verdict, if anything. An `exact` one names all that is in sight."""
    named = {failure.link for failure in verdict.failures}
    for links, what in (
        (named - in_sight, "blames"),
        (verdict.healthy & cuts, "calls healthy"),
        (in_sight - named if exact or not named else set(), "misses"),
    ):
        if links:
            return f"{what} {min(links)}"
    return "reports a healthy network" if verdict.status == "healthy" else None


def _trials(network: Network, samples: int, other_samples: int) -> Iterator[Trial]:
    topology, name = network.topology, network.file.stem
    plan = make_plan(topology, Options(exhaustive=True))
    rng = Random(name)
    for count in range(1, min(MAX_CUTS, len(topology.links)) + 1):
        for _ in range(samples if count == PAPER_CUTS else other_samples):
            dpid = rng.choice(sorted(topology.arcs_from))
            cuts = set(rng.sample(topology.links, count))
            in_sight = observable(topology, dpid, cuts)
            simulator = Simulator(plan, [dpid])
            for link in cuts:
                simulator.cut(link)
            for strategy in _SEARCHES:
                verdict = simulator.localize(Query(strategy))
                if fault := mistake(verdict, cuts, in_sight, exact=strategy == "exhaustive"):
                    listed = " ".join(map(str, sorted(cuts)))
                    fault = f"{name}, domain {dpid}, cuts {listed}: {strategy} {fault}"
                named = len(verdict.failures)
                yield Trial(strategy, count, len(in_sight), named, verdict.probes, fault)


def _select(trials: Sequence[Trial], strategy: StrategyName, cuts: int) -> list[Trial]:
    return [trial for trial in trials if (trial.strategy, trial.cuts) == (strategy, cuts)]


def _spread(points: Sequence[tuple[int, float]]) -> list[str]:
    links, best = max(points, key=lambda point: point[1])
    return [
        f"{mean(found for _, found in points):.2f}",
        f"{best:.2f} ({links} links)",
        share(sum(found >= 2 for _, found in points), len(points)),
    ]


def _by_cuts(trials: Sequence[Trial]) -> Iterator[list[object]]:
    for cuts in sorted({trial.cuts for trial in trials}):
        found = _select(trials, "exhaustive", cuts)
        yield [
            cuts,
            len(found),
            f"{mean(trial.observable for trial in found):.2f}",
            f"{mean(trial.named for trial in found):.2f}",
            sum(not trial.fault for trial in found),
        ]


def _target(claim: str, trials: Sequence[Trial], strategy: StrategyName) -> Target:
    right = [not trial.fault for trial in trials if trial.strategy == strategy]
    count = f"{sum(right):,} of {len(right):,}"
    return Target(f"{claim}, every time", count, all(right), f"In {count} searches, {claim}.")
