"""Which links routing apps are offered.

| a link                                   | is                                                  |
| ---------------------------------------- | --------------------------------------------------- |
| at a port that is down, or a switch that | withdrawn                                           |
|   has left                               |                                                     |
| failed                                   | withdrawn, until a probe crosses it                 |
| at a switch that has never connected     | offered once a probe has crossed it, and the        |
|                                          |   switches have stopped arriving                    |
| working, but held down for flapping;     | withdrawn, unless that would split the network      |
|   lossy or under maintenance, if the     |                                                     |
|   settings say so; at a switch that has  |                                                     |
|   long been suspect                      |                                                     |
| healthy, or merely unknown               | offered                                             |
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

from networkx.utils import UnionFind

from diag_core.topology import Link, Port

ARRIVAL_TIME = 3.0  # seconds after the latest switch, in which another may be ours and just slow
SUSPECT_TIME = 5.0  # seconds; a switch that restarts is suspect too, but not for so long


class Condition(NamedTuple):
    state: str = "unknown"
    maintenance: bool = False
    one_way: bool = False  # it has failed, but still carries frames in one direction
    held_down: bool = False  # probes cross it again, and it counts as failed only for flapping


class Findings(NamedTuple):
    """What the diagnoser knows."""

    links: Mapping[Link, Condition]
    suspects: Collection[int] = ()
    strays: Collection[Link] = ()  # cables that the given topology lacks, and so nothing watches


class LinkSource:
    def __init__(self, withdraw_lossy: bool, withdraw_maintenance: bool) -> None:
        self.offered: set[Link] = set()
        self.deadline: float | None = None  # when to update, even with no news
        self._withdraw_lossy = withdraw_lossy
        self._withdraw_maintenance = withdraw_maintenance
        self._failed: set[Link] = set()
        self._ours: set[int] = set()  # every switch that has ever connected
        self._arrivals_end = float("-inf")
        self._suspect_since: dict[int, float] = {}
        self._may_have_host: dict[Port, bool] = {}  # for the ends of cables that are not offered

    def update(self, now: float, findings: Findings, up: Mapping[int, Collection[int]]) -> None:
        """`up` has the ports that are up, for each connected switch."""
        links = findings.links
        if up.keys() - self._ours:
            self._ours.update(up)
            self._arrivals_end = now + ARRIVAL_TIME
        self._suspect_since = {d: self._suspect_since.get(d, now) for d in findings.suspects}
        self._failed = {
            link
            for link, each in links.items()
            if (each.state == "failed" and not each.held_down)
            or (each.state == "unknown" and link in self._failed)
        }
        usable = [link for link in links if self._is_usable(now, link, links[link], up)]
        self.offered = self._choose({link: self._flaws(now, link, links[link]) for link in usable})

        self._may_have_host = {end: False for link in findings.strays for end in link} | {
            end: each.state in ("failed", "unknown") and not (each.one_way or each.held_down)
            for link, each in links.items()
            if link not in self.offered
            for end in link
        }
        times = [self._arrivals_end, *(at + SUSPECT_TIME for at in self._suspect_since.values())]
        self.deadline = min((time for time in times if time > now), default=None)

    def hides(self, port: Port, sender_is_elsewhere: bool) -> bool:
        """Whether to keep a frame that arrives here from the apps.

        They take the ends of a withdrawn link for hosts' ports, and flood to them. If the cable
        still carries frames, that is a loop. A dead cable's port may really have been given to a
        host, so a sender that is not known at another port passes.
        """
        may_have_host = self._may_have_host.get(port)
        return may_have_host is not None and (sender_is_elsewhere or not may_have_host)

    def _is_usable(
        self, now: float, link: Link, condition: Condition, up: Mapping[int, Collection[int]]
    ) -> bool:
        if link in self._failed:
            return False
        if any(dpid in self._ours and port not in up.get(dpid, ()) for dpid, port in link):
            return False
        if self._is_ours(link) or link in self.offered:
            return True
        return condition.state != "unknown" and now >= self._arrivals_end

    def _is_ours(self, link: Link) -> bool:
        return link.src.dpid in self._ours and link.dst.dpid in self._ours

    def _flaws(self, now: float, link: Link, condition: Condition) -> tuple[bool, ...]:
        """The reasons to withdraw a usable link, the gravest first."""
        return (
            any(now >= self._suspect_since.get(dpid, now) + SUSPECT_TIME for dpid, _ in link),
            condition.held_down,
            self._withdraw_lossy and condition.state == "lossy",
            self._withdraw_maintenance and condition.maintenance,
        )

    def _choose(self, flaws: Mapping[Link, tuple[bool, ...]]) -> set[Link]:
        """Every sound link, and as few others as join what those leave apart (Kruskal).

        Our own links go first, since an app cannot route through another domain.
        """
        if not any(map(any, flaws.values())):
            return set(flaws)

        def rank(link: Link) -> tuple[object, ...]:
            return not self._is_ours(link), flaws[link], link not in self.offered, link

        chosen, parts = set(), UnionFind()
        for link in sorted(flaws, key=rank):
            if not any(flaws[link]) or parts[link.src.dpid] != parts[link.dst.dpid]:
                chosen.add(link)
                parts.union(link.src.dpid, link.dst.dpid)
        return chosen
