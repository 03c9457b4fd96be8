"""One timed job on one network, in a process of its own, so that its peak memory is its own."""

from __future__ import annotations

import json
import re
import resource
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Literal, NamedTuple

from benchmarks.networks import NETWORKS
from diag_core.plan import make_plan
from diag_core.topology import Topology

Job = Literal["plan", "eulerize"]


class Result(NamedTuple):
    links: int
    wall: float
    cpu: float
    memory: int  # bytes, at the peak of the whole process
    figures: dict[str, int]


def run(job: Job, network: str, links: int, limit: float = 0) -> Result | None:
    """None if the job needs over `limit` seconds of CPU; 0 is no limit."""
    command = [sys.executable, "-m", __name__, job, network, str(links), str(limit)]
    done = subprocess.run(command, stdout=subprocess.PIPE, cwd=Path(__file__).parents[2])
    if done.returncode == -signal.SIGPROF:
        return None
    done.check_returncode()
    return Result(*json.loads(done.stdout))


def _planning(topology: Topology) -> Callable[[], dict[str, int]]:
    def work() -> dict[str, int]:
        summary = make_plan(topology).summary
        return {
            "length": summary["ring_length"],
            "length_bound": summary["ring_length_bound"],
            "rules": summary["rules"]["verification"],
            "rules_bound": summary["lower_bound"],
        }

    return work


def _eulerizing(topology: Topology) -> Callable[[], dict[str, int]]:
    import networkx as nx

    graph = nx.MultiGraph([(link.src.dpid, link.dst.dpid) for link in topology.links])
    return lambda: {"length": nx.eulerize(graph).number_of_edges()}


def _peak_memory() -> int:
    if sys.platform == "linux":  # where getrusage would count the parent's peak too
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    else:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _main(job: str, network: str, links: str, limit: str) -> None:
    topology = NETWORKS[network](int(links), 0)
    work = {"plan": _planning, "eulerize": _eulerizing}[job](topology)
    signal.setitimer(signal.ITIMER_PROF, float(limit))  # the signal ends the process
    wall, cpu = time.perf_counter(), time.process_time()
    figures = work()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(json.dumps(Result(len(topology.links), wall, cpu, _peak_memory(), figures)))


if __name__ == "__main__":
    _main(*sys.argv[1:])
