"""`make simulate`: run seeds until they add up to some simulated hours."""

from __future__ import annotations

import argparse
import os
import sys
import time
import traceback
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from itertools import count

from tests.simulation.episodes import Run
from tests.simulation.oracle import Violation

STORM = 120  # the seconds of each seed in which new faults begin

Result = tuple[float, str | None]  # the simulated seconds, and what went wrong, if anything


def play(seed: int, verbose: bool = False, storm: float = STORM) -> Result:
    run, problem, details = Run(seed), None, ""
    try:
        run.play(storm)
    except Exception as error:
        problem = f"seed {seed}: {error if isinstance(error, Violation) else repr(error)}"
        causes = [each for process in run.cluster.controllers for each in process.faults]
        causes += [] if isinstance(error, Violation) else [error]
        details = "".join(traceback.format_exception(causes[0])) if causes else ""
    if verbose:
        lines = sorted(_lines(run), key=lambda line: float(line.split()[0]))
        print(run.world, *lines, details, sep="\n")
    return run.cluster.now, problem


def play_hours(hours: float, first: int, jobs: int) -> list[Result]:
    """Print each violation as it is found."""
    results: list[Result] = []
    seeds = count(first)
    with ProcessPoolExecutor(jobs) as pool:
        running: set[Future[Result]] = {pool.submit(play, next(seeds)) for _ in range(jobs)}
        while running:
            done, running = wait(running, return_when=FIRST_COMPLETED)
            for seconds, problem in (future.result() for future in done):
                results.append((seconds, problem))
                if problem:
                    print(problem, flush=True)
                if sum(seconds for seconds, _ in results) < 3600 * hours:
                    running.add(pool.submit(play, next(seeds)))
    return results


def _lines(run: Run) -> list[str]:
    lines = list(run.story)
    for process in run.cluster.controllers:
        for when, event in process.events:
            ends = "-".join(f"{e['dpid']}:{e['port']}" for e in event.get("link", {}).values())
            about = " ".join(filter(None, [ends, event.get("direction")]))
            who = f"controller {process.settings.controller_id}"
            lines.append(f"{when:9.3f}     {who}: {event['type']} {about}: {event['reason']}")
    return lines


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.simulate", description=__doc__)
    parser.add_argument("--hours", type=float, default=10, help="simulated hours (default: 10)")
    parser.add_argument("--first", type=int, default=0, help="the first seed (default: 0)")
    parser.add_argument("--seed", type=int, help="replay this seed alone, and print its story")
    parser.add_argument("--jobs", type=int, help="processes (default: one for each core)")
    given = parser.parse_args()
    if given.seed is not None:
        seconds, problem = play(given.seed, verbose=True)
        print(problem or f"no violation in {seconds:.0f} simulated seconds")
        return bool(problem)
    began = time.monotonic()
    results = play_hours(given.hours, given.first, given.jobs or os.cpu_count() or 1)
    hours = sum(seconds for seconds, _ in results) / 3600
    failed = sum(bool(problem) for _, problem in results)
    print(
        f"{len(results)} seeds from {given.first}: {hours:.2f} simulated hours"
        f" in {time.monotonic() - began:.0f} s, {failed} with a violation"
    )
    if failed:
        print("To replay one: python -m benchmarks.simulate --seed SEED")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
