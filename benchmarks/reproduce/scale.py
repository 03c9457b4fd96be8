"""Time and memory to plan and compile large networks, beside `networkx.eulerize`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from statistics import median

from benchmarks.networks import NETWORKS
from benchmarks.reproduce import job
from benchmarks.reproduce.job import Result
from benchmarks.reproduce.page import Section, Target, table
from benchmarks.reproduce.plot import Plot

_HEAD = ["network", "links", "wall, s", "CPU, s", "peak MB", "L", "L / bound", "rules / bound"]


def measure(
    sizes: Sequence[int] = (655, 6_554, 65_536), repeats: int = 5, limit: float = 30
) -> Section:
    """`sizes` grow tenfold. `eulerize` gets `limit` seconds of CPU."""
    results = {name: _plan(name, sizes, repeats) for name in NETWORKS}
    rows = [
        [name, *_cells(result), rival]
        for name, found in results.items()
        for result, rival in zip(found, _eulerize(name, sizes, limit), strict=True)
    ]
    plot = Plot(
        "Time to plan and compile",
        "links",
        "CPU seconds",
        {name: [(each.links, each.cpu) for each in found] for name, found in results.items()},
        joined=True,
        log="xy",
    )
    blocks = [f"The median of {repeats} runs:", table([*_HEAD, "`eulerize` alone, CPU"], rows)]
    return Section(blocks, plot, list(_targets(results)))


def growth(small: Result, large: Result) -> float:
    """The factor in CPU time, scaled to exactly ten times the links."""
    return 10 * (large.cpu / large.links) / (small.cpu / small.links)


def _plan(name: str, sizes: Sequence[int], repeats: int) -> list[Result]:
    """The sizes take turns, so that a busy spell of the machine slows them alike."""
    runs: dict[int, list[Result]] = {links: [] for links in sizes}
    for links in [*sizes] * repeats:
        result = job.run("plan", name, links)
        assert result, "a job with no limit finishes"
        runs[links].append(result)
    return [
        same[0]._replace(
            wall=median(run.wall for run in same),
            cpu=median(run.cpu for run in same),
            memory=max(run.memory for run in same),
        )
        for same in runs.values()
    ]


def _eulerize(name: str, sizes: Sequence[int], limit: float) -> Iterator[str]:
    for index, links in enumerate(sizes, 1):
        if not (result := job.run("eulerize", name, links, limit)):
            yield f"over {limit:g} s"
            yield from ["not tried"] * (len(sizes) - index)
            return
        yield f"{result.cpu:.2f} s, L = {result.figures['length']:,}"


def _excess(result: Result, figure: str) -> float:
    return result.figures[figure] / result.figures[f"{figure}_bound"]


def _cells(result: Result) -> list[object]:
    return [
        result.links,
        f"{result.wall:.2f}",
        f"{result.cpu:.2f}",
        result.memory // 10**6,
        result.figures["length"],
        f"{_excess(result, 'length'):.4f}",
        f"{_excess(result, 'rules'):.4f}",
    ]


def _targets(results: dict[str, list[Result]]) -> Iterator[Target]:
    every = [result for found in results.values() for result in found]
    wall = max(result.wall for result in every)
    yield Target("each plans and compiles within 30 s", f"{wall:.1f} s at most", wall <= 30)
    memory = max(result.memory for result in every)
    yield Target("each takes at most 2 GB", f"{memory // 10**6} MB at most", memory <= 2e9)
    gap = max(_excess(result, "length") for result in every) - 1
    yield Target("L is within 5% of a lower bound", f"{gap:.2%} at most", gap <= 0.05)
    factors = {name: growth(*found[-2:]) for name, found in results.items()}
    measured = ", ".join(f"{name} {factor:.1f}" for name, factor in factors.items())
    yield Target(
        "the last tenfold step in links costs at most 15 times the CPU time",
        measured,
        max(factors.values()) <= 15,
        f"The last tenfold step in links multiplies the CPU time by: {measured}.",
    )
