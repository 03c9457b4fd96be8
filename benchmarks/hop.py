"""How long the test bed takes to start, and to forward a probe one hop."""

from __future__ import annotations

import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.live.setting import NETWORKS, pick
from benchmarks.reproduce.page import table
from benchmarks.reproduce.zoo import from_topohub
from diag_core.topology import Topology
from mininet_topos.testbed import Testbed


def measure(topology: Topology) -> tuple[str, str]:
    began = time.monotonic()
    with Testbed(topology) as bed:
        start = time.monotonic() - began
        controller = bed.start_controller()
        controller.wait_ready()
        hops = []
        for _ in range(9):
            time.sleep(1)
            hops.append(controller.get("/diag/status")["hop_ms"])
    return f"{start:.1f} s", f"{median(hops):.1f} ms"


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        networks = pick(from_topohub(Path(scratch)), NETWORKS)
    rows = [(name, len(each.links), *measure(each)) for name, each in networks.items()]
    print(table(["network", "links", "start", "hop"], rows))
