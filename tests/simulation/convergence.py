"""Whether all controllers have come to rest on one plan."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from diag_core.rules.model import ALL_OURS, plan_key_of
from diag_core.topology import Link
from tests.simulation.cluster import Cluster
from tests.simulation.process import Process


def await_convergence(cluster: Cluster, links: Iterable[Link], limit: float) -> list[str]:
    """Wait until all are healthy on these links and hold no old rules. Return what is amiss."""
    wanted = set(links)

    def problems() -> list[str]:
        return [
            f"controller {process.settings.controller_id} {each}"
            for process in cluster.controllers
            if process.node
            for each in _differences(process, wanted)
        ]

    cluster.run_until(lambda: not problems(), limit, 0.25)
    return problems()


def _differences(process: Process, wanted: set[Link]) -> Iterator[str]:
    status = process.api.status()
    if (status["status"], status["ready"], status["errors"]) != ("healthy", True, []):
        yield f"is {status['status']}: {status.get('reason')}, {status['errors']}"
    elif set(process.api.plan().topology.links) != wanted:
        yield f"has another topology: {status['warnings']}"
    elif status["domain"] != [switch.dpid for switch in process.switches]:
        yield f"has the domain {status['domain']}"
    for switch in process.switches if status["plan_id"] else ():
        keys = {plan_key_of(flow.rule.cookie) for flow in switch.table.select(ALL_OURS)}
        if keys - {0, process.api.plan().key}:
            yield f"leaves an old plan's rules on switch {switch.dpid}"
