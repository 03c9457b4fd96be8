"""What an operator sees of one run of one controller, and what that controller can see."""

from __future__ import annotations

from collections.abc import Callable, Coroutine, Mapping
from math import inf
from typing import Any, TypeVar

from diag_core.link_faults import ClassLoss, SizeLoss
from diag_core.plan import Plan
from diag_core.topology import Link, Port
from tests.simulation.cluster import Cluster
from tests.simulation.process import Process
from tests.simulation.truth import (
    ABSENT,
    CUT_OFF,
    ETCD,
    LIMITED,
    STOPPED,
    UNHEARD,
    Truth,
    delay_of,
    survival,
)
from tests.simulation.wire import Congestion, Corrupt

T = TypeVar("T")
Json = Mapping[str, Any]

TICK = 0.1  # seconds between the oracle's looks
SETTLING = 3.0  # seconds in which a switch reconnects and gets its rules, and all hear of that
_PROMPT = 1.0  # seconds in which a cut must be named
_DISTURBED = 1.5  # more, while switches or controllers are in trouble and searches start again
_OWNERS_WORD = 0.5, 3.0  # more for a foreign switch: if its controller answers, and if not
_UNDER_A_LIMIT = 10.0  # more, under a limit on packet-ins
_DELAY_REMEMBERED = 60.0


def link_of(entry: Json) -> Link:
    return Link.between(Port(**entry["src"]), Port(**entry["dst"]))


class Observer:
    def __init__(self, cluster: Cluster, truth: Truth, process: Process) -> None:
        self.cluster, self.truth, self.process = cluster, truth, process
        self.node = process.node
        self.number = process.settings.controller_id
        self.began = cluster.now
        self.status: Json = {}
        self.links: dict[Link, Json] = {}
        self.plan: Plan | None = None
        self.plan_since = cluster.now
        self.unhealthy_at = cluster.now
        self.maintained: set[Link] = set()  # at any time in this run
        self.own: set[int] = set()  # the switches that have connected in this run
        self.troubled: set[int] = set()  # the switches that are, or lately were, of no use
        self.lacked_rules: dict[int, float] = {}  # when each was last without this plan's
        # For each link that a probe can reach: the chance that it gets there and back.
        self.sight: dict[Link, float] = {}
        self.full_sight: dict[Link, float] = {}  # likewise, for probes of every size and class
        self._reached_at: dict[int, float] = {}  # when probes could first pass each switch
        self._lap_time = 0.0

    def look(self) -> None:
        """Read its status and its links, and work out what it should be able to see."""
        api, now = self.process.api, self.cluster.now
        self.status = api.status()
        self.own.update(each["dpid"] for each in self.status["switches"])
        self.links = {link_of(each): each for each in self.at_once(api.links()) or ()}
        self.maintained.update(k for k, entry in self.links.items() if entry["maintenance"])
        self.unhealthy_at = self.unhealthy_at if self.status["status"] == "healthy" else now
        plan = api.plan() if self.status["plan_id"] else None
        if plan is not self.plan:
            self.plan, self.plan_since, self._reached_at = plan, now, {}
        if not plan:
            self.sight = self.full_sight = {}
            return
        network = self.cluster.network
        per_hop = network.hop_time + network.jitter
        arcs = [arc for ring in plan.rings for arc in ring.forward.arcs]
        self._lap_time = sum(per_hop + network.distance.get(arc.src, 0.0) for arc in arcs)
        for dpid in plan.topology.arcs_from:
            if not network.switches[dpid].table.has_ring_of(plan.key):
                self.lacked_rules[dpid] = now
        self._find_sight(plan)

    def at_once(self, request: Coroutine[Any, Any, T]) -> T | None:
        """The answer to a request that waits for nothing. None if the controller crashed on it."""
        task = self.process.spawn(request)
        assert task.is_done and not task.error, task.error
        result: T | None = task.result
        return result

    def state(self, link: Link) -> str:
        return str(self.links[link]["state"]) if link in self.links else "absent"

    def foreign_ends(self, link: Link) -> set[int]:
        return {end.dpid for end in link} - self.own

    def has_passed_probes(self, dpid: int) -> bool:
        """Whether it must know by now that the switch has this plan's rules."""
        return self._reached_at.get(dpid, inf) < self.cluster.now - SETTLING

    def hears_of(self, dpid: int, since: float) -> bool:
        """Whether a controller of that switch has been there to ask, all that time."""
        settings, truth = self.process.settings, self.truth
        absent = truth.subjects(UNHEARD, since - SETTLING)
        if not (settings.peers or settings.etcd) or truth.troubles(ETCD, since - SETTLING):
            return False
        switch = self.cluster.network.switches[dpid]
        owners = {
            p.settings.controller_id for p in self.cluster.controllers if switch in p.switches
        }
        return self.number not in absent and bool(owners - absent - {self.number})

    def time_allowed(self, link: Link) -> float:
        """The seconds in which it must see that a link in plain sight is cut, or works again."""
        truth, now = self.truth, self.cluster.now
        delays = truth.spells(None, now - _DELAY_REMEMBERED, delay_of)
        seconds = _PROMPT + 2 * self._lap_time
        seconds += 4 * max((delay_of(spell.fault) for spell in delays), default=0.0)
        if self.troubled or truth.troubles(ABSENT, now - SETTLING):
            seconds += _DISTURBED
        if truth.subjects(LIMITED, now - SETTLING) & self.own:
            seconds += _UNDER_A_LIMIT
        if foreign := self.foreign_ends(link):
            settings = self.process.settings
            seconds += settings.restart_grace
            if settings.peers or settings.etcd:
                seconds += _OWNERS_WORD[not all(self.hears_of(dpid, now) for dpid in foreign)]
        return seconds

    def _find_sight(self, plan: Plan) -> None:
        truth, now = self.truth, self.cluster.now
        since = now - SETTLING
        troubles = truth.troubles(STOPPED, since)
        stopped = {each.subject for each in troubles if each.port is None}
        stopped |= {dpid for dpid, when in self.lacked_rules.items() if when >= since}
        ready = {each["dpid"] for each in self.status["switches"] if each["state"] == "ready"}
        self.troubled = stopped | truth.subjects((*STOPPED, *CUT_OFF), since) | self.own - ready
        origins = ready - self.troubled

        chances = {s.arc.link: 1.0 for s in truth.spells(None, since)}
        chances = {link: survival(truth.spells(link, since)) for link in chances}
        for each in troubles:
            if each.port and (link := plan.topology.link_at.get(Port(each.subject, each.port))):
                chances[link] = 0.0
        choosy = SizeLoss | ClassLoss | Corrupt | Congestion
        filters = {
            s.arc.link: 0.0 for s in truth.spells(None, since, lambda f: isinstance(f, choosy))
        }

        def along_the_ring(chance_of: Callable[[Link, float], float]) -> dict[Link, float]:
            sight: dict[Link, float] = {}
            for lane in (lane for ring in plan.rings for lane in ring.lanes):
                chance = 0.0
                for arc, link in 2 * list(zip(lane.arcs, lane.links, strict=True)):
                    dpid = arc.src.dpid
                    chance = 1.0 if dpid in origins else 0.0 if dpid in stopped else chance
                    if chance > sight.get(link, 0.0):
                        sight[link] = chance
                    chance *= chance_of(link, 1.0)
            return sight

        self.sight = along_the_ring(chances.get)
        self.full_sight = along_the_ring((chances | filters).get) if filters else dict(self.sight)
        if plan.options.exhaustive:
            self._add_source_routes(plan, origins, stopped, chances)
        for link, chance in self.sight.items():
            if chance == 1 and chances.get(link, 1) == 1:
                for dpid in {link.src.dpid, link.dst.dpid} - self.troubled:
                    self._reached_at.setdefault(dpid, now)

    def _add_source_routes(
        self, plan: Plan, origins: set[int], stopped: set[int], chances: Mapping[Link, float]
    ) -> None:
        reached = [dpid for dpid in sorted(origins) if dpid in plan.topology.arcs_from]
        for dpid in reached:
            for arc in plan.topology.arcs_from[dpid]:
                self.sight[arc.link] = 1.0
                far = arc.dst.dpid
                if chances.get(arc.link, 1.0) == 1 and far not in stopped and far not in reached:
                    reached.append(far)
