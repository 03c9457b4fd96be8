"""What every part of the benchmark is given."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from random import Random

from benchmarks.reproduce.zoo import Zoo
from diag_core.errors import InputError
from diag_core.topology import Topology
from mininet_topos.testbed import Testbed

NETWORKS = ("Abilene", "Geant2012")


@dataclass(frozen=True)
class Setting:
    networks: Mapping[str, Topology]
    source: str
    evidence: Path  # the folder for logs and fault schedules
    seed: int = 1

    def random(self, *purpose: str) -> Random:
        """The same numbers for the same seed and purpose, whatever else has run."""
        return Random(" ".join([str(self.seed), *purpose]))

    def lone_switch(self, network: str) -> int:
        """The domain of a controller that owns one switch."""
        return self.random(network, "switch").choice(sorted(self.networks[network].arcs_from))

    def keep_logs(self, bed: Testbed, name: str) -> list[str]:
        """Save what the bed's controllers printed, and return a fault for each with a traceback."""
        faults = []
        for number, controller in enumerate(bed.controllers, 1):
            path = self.evidence / f"{name}-controller-{number}.log"
            path.write_text(log := controller.log, encoding="utf-8")
            if "Traceback" in log:
                faults.append(f"{path} holds a traceback")
        return faults

    def __str__(self) -> str:
        sizes = [
            f"{name} ({len(topology.arcs_from)} switches, {len(topology.links)} links)"
            for name, topology in self.networks.items()
        ]
        return f"{' and '.join(sizes)} from {self.source}; seed {self.seed}"


def pick(zoo: Zoo, names: Iterable[str]) -> dict[str, Topology]:
    found = {network.file.stem: network for network in zoo.networks}
    if missing := [name for name in names if name not in found]:
        raise InputError(f"{missing[0]} is not among the {zoo}")
    return {name: found[name].topology for name in names}
