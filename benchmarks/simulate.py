"""`make simulate`: run seeds until they add up to some simulated hours."""

from __future__ import annotations

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor

from tests.simulation.episodes import Run

SECONDS_A_SEED = 120


def play(seed: int, verbose: bool = False) -> tuple[float, str | None]:
    """The simulated seconds, and what went wrong, if anything."""
    run, problem = Run(seed), None
    try:
        run.play(SECONDS_A_SEED)
    except Exception as error:
        replay = f"python -m benchmarks.simulate --seed {seed}"
        problem = f"seed {seed}: {type(error).__name__} {error}; to replay it: {replay}"
    if verbose:
        print(run.world, *sorted(_lines(run), key=lambda line: float(line.split()[0])), sep="\n")
    return run.cluster.now, problem


def _lines(run: Run) -> list[str]:
    lines = list(run.story)
    for process in run.cluster.controllers:
        for when, event in process.events:
            ends = "-".join(f"{e['dpid']}:{e['port']}" for e in event.get("link", {}).values())
            who = f"controller {process.settings.controller_id}"
            lines.append(f"{when:9.3f}     {who}: {event['type']} {ends} {event['reason']}")
    return lines


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.simulate", description=__doc__)
    parser.add_argument("--hours", type=float, default=10, help="simulated hours (default: 10)")
    parser.add_argument("--first", type=int, default=0, help="the first seed (default: 0)")
    parser.add_argument("--seed", type=int, help="replay this seed alone, and print its story")
    parser.add_argument("--jobs", type=int, help="processes (default: one for each core)")
    given = parser.parse_args()
    if given.seed is not None:
        results = [play(given.seed, verbose=True)]
    else:
        seeds = range(given.first, given.first - int(-3600 * given.hours // SECONDS_A_SEED))
        with ProcessPoolExecutor(given.jobs) as pool:
            results = list(pool.map(play, seeds))
    problems = [problem for _, problem in results if problem]
    hours = sum(seconds for seconds, _ in results) / 3600
    print(*problems, sep="\n", end="\n" * bool(problems))
    print(f"{len(results)} seeds, {hours:.2f} simulated hours, {len(problems)} with a violation")
    return bool(problems)


if __name__ == "__main__":
    sys.exit(main())
