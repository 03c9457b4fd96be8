"""Whole controllers on one simulated network, in virtual time. A seed decides everything."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from random import Random
from typing import Any

from diag_core.control.settings import Settings
from diag_core.topology import Topology
from tests.simulation.etcd import Etcd
from tests.simulation.network import Network
from tests.simulation.process import Process, url_of
from tests.simulation.timeline import Timeline

__all__ = ["Cluster", "url_of"]


class Cluster:
    def __init__(self, topology: Topology, seed: int = 0) -> None:
        self.random = Random(seed)
        self.timeline = Timeline()
        self.network = Network(self.timeline, topology, Random(self.random.random()))
        self.etcd = Etcd(self.timeline, Random(seed))
        self.controllers: list[Process] = []
        self._by_url: dict[str, Process] = {}

    @property
    def now(self) -> float:
        return self.timeline.now

    def add(
        self, dpids: Iterable[int] | None = None, discovers: bool = False, **settings: Any
    ) -> Process:
        """Start a controller of these switches, by default all. Ids count from 1."""
        network, number = self.network, len(self.controllers) + 1
        file = None if discovers else json.dumps(network.topology.to_json()).encode()
        given = Settings(None if discovers else Path("topology.json"), number, **settings)
        switches = [network.switches[dpid] for dpid in sorted(dpids or network.switches)]
        random = Random(self.random.random())
        process = Process(self.timeline, given, file, switches, self._by_url, self.etcd, random)
        self._by_url[url_of(number)] = process
        self.controllers.append(process)
        process.start()
        return process

    def run(self, seconds: float) -> None:
        self.timeline.run(seconds)

    def run_until(self, condition: Callable[[], object], limit: float, step: float = 0.01) -> bool:
        return self.timeline.run_until(condition, limit, step)
