"""The VLAN ids that source-routed probes use to name a port or a U-turn."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle, pairwise

from diag_core.errors import PlanError
from diag_core.rules.model import IN_PORT
from diag_core.topology import Arc, Topology

_VLAN_IDS = range(1, 4095)


class Labels:
    """Ids run on from switch to switch, so a probe that reaches the wrong one rarely matches."""

    def __init__(self, topology: Topology) -> None:
        ids = cycle(_VLAN_IDS)
        self._labels: dict[int, dict[int, int]] = {}
        for dpid, arcs in sorted(topology.arcs_from.items()):
            if len(arcs) >= len(_VLAN_IDS):
                raise PlanError(
                    f"switch {dpid} has {len(arcs)} links, but source routing can name only "
                    f"{len(_VLAN_IDS) - 1} on one switch: turn `exhaustive` off"
                )
            ports = [*(arc.src.port for arc in arcs), IN_PORT]
            self._labels[dpid] = {port: next(ids) for port in ports}

    def of_switch(self, dpid: int) -> dict[int, int]:
        """The label for each output port, IN_PORT among them."""
        return self._labels.get(dpid, {})

    def stack(self, path: Sequence[Arc]) -> tuple[int, ...]:
        """The labels for a path. Its first arc needs none: the packet-out names that port."""
        return tuple(
            self._labels[arc.src.dpid][IN_PORT if arc.src == before.dst else arc.src.port]
            for before, arc in pairwise(path)
        )
