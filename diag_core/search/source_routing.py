"""The exhaustive search: probes routed round the known failures, to every link within reach."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable

from diag_core.probe import Routed
from diag_core.search.attempt import SearchAttempt
from diag_core.topology import Arc, Link, Topology


class Tree:
    """Paths from the domain, none longer than `max_hops`, grown breadth first."""

    def __init__(self, topology: Topology, domain: Iterable[int], max_hops: int) -> None:
        self._arcs_from = topology.arcs_from
        self._max_hops = max_hops
        self.paths: dict[int, tuple[Arc, ...]] = {
            dpid: () for dpid in sorted(domain) if dpid in self._arcs_from
        }

    def grow(self, usable: Callable[[Link], bool]) -> None:
        queue = deque(self.paths)
        while queue:
            for arc in self._arcs_beyond(queue.popleft()):
                if arc.dst.dpid not in self.paths and usable(arc.link):
                    self.paths[arc.dst.dpid] = (*self.paths[arc.src.dpid], arc)
                    queue.append(arc.dst.dpid)

    def approaches(self) -> dict[Link, Arc]:
        """The links that the tree touches, each from the end that it reached first."""
        found: dict[Link, Arc] = {}
        for dpid in self.paths:
            for arc in self._arcs_beyond(dpid):
                found.setdefault(arc.link, arc)
        return found

    def out_and_back(self, arc: Arc) -> Routed:
        return Routed.out_and_back((*self.paths[arc.src.dpid], arc))

    def one_way(self, arc: Arc) -> Routed | None:
        """A probe that crosses the arc and comes home another way, if there is one."""
        out, back = self.paths.get(arc.src.dpid), self.paths.get(arc.dst.dpid)
        if out is None or back is None or len(out) + len(back) >= 2 * self._max_hops:
            return None
        return Routed((*out, arc, *(step.reverse for step in reversed(back))))

    def _arcs_beyond(self, dpid: int) -> list[Arc]:
        return self._arcs_from[dpid] if len(self.paths[dpid]) < self._max_hops else []


class Exhaustive:
    """Each round probes every open link, over proved links where it can and unknown ones beyond.

    A round settles at least the links next to the proved part, and all others unless a failure
    lies on their path, so there are about as many rounds as failures that hide one another.
    """

    def __init__(self, attempt: SearchAttempt, max_hops: int) -> None:
        self._attempt = attempt
        self._evidence = attempt.evidence
        self._max_hops = max_hops
        self._tried: dict[Link, Routed] = {}

    def step(self) -> list[Routed]:
        evidence = self._evidence
        tree = self._proved_tree(self._max_hops)
        suspected = dict(self.suspects())
        probes = [
            probe
            for link in suspected
            for arc in link.arcs
            if not evidence.is_proved(arc)
            and (probe := tree.one_way(arc))
            and probe not in evidence.lost
        ]

        def is_open(link: Link) -> bool:
            return link not in suspected and link not in evidence.stops

        tree.grow(is_open)
        for link, arc in tree.approaches().items():
            if link not in evidence.healthy and is_open(link):
                self._tried[link] = tree.out_and_back(arc)
                probes.append(self._tried[link])
        return probes

    def suspects(self) -> list[tuple[Link, Routed]]:
        evidence = self._evidence
        return [
            (link, probe)
            for link, probe in self._tried.items()
            if link not in evidence.healthy
            and link not in evidence.stops
            and all(arc.link in evidence.healthy for arc in probe.path[: probe.hops // 2 - 1])
        ]

    def out_of_reach(self) -> bool:
        """Whether an open link touches the reachable network, but too far away for the MTU."""
        evidence, arcs_from = self._evidence, self._attempt.plan.topology.arcs_from
        # Grow the tree with no limit, since probes on the ring may have proved links beyond it.
        return any(
            arc.link not in evidence.healthy and arc.link not in evidence.stops
            for dpid in self._proved_tree(len(arcs_from)).paths
            for arc in arcs_from[dpid]
        )

    def _proved_tree(self, max_hops: int) -> Tree:
        tree = Tree(self._attempt.plan.topology, self._attempt.view.domain, max_hops)
        tree.grow(self._evidence.healthy.__contains__)
        return tree
