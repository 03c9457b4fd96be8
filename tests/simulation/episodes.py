"""One seed's run: episodes of faults and changes, each of which ends with a sound network."""

from __future__ import annotations

import json
from collections.abc import Callable, Coroutine, Iterable
from contextlib import suppress
from functools import partial
from typing import Any

from diag_core.control.api import Api, NotFound
from diag_core.control.planning.coordinator import Unavailable
from diag_core.control.scheduler import Task
from diag_core.link_faults import ClassLoss, Delay, FlowLoss, Loss, Queue, RandomLoss, SizeLoss
from diag_core.search.localize import Query
from diag_core.topology import Arc, Link, Topology
from tests.simulation.oracle import Oracle
from tests.simulation.process import Process
from tests.simulation.upsets import Upsets
from tests.simulation.worlds import LONGEST_OUTAGE, make_world

_PATIENCE = 20.0  # seconds beyond the grace, in which a controller must get a cut right
_CONVERGENCE = 90.0  # a flapping link's hold-down is a minute at most


class Run:
    def __init__(self, seed: int) -> None:
        self.world = make_world(seed)
        self.cluster = self.world.cluster
        self.story: list[str] = []
        self._random = self.cluster.random
        self._network = self.cluster.network
        self._links = self._network.topology.links
        self._is_rolling_out = False
        self._oracle = Oracle(self.cluster)
        self._upsets = Upsets(self.world, self._oracle)

    def play(self, seconds: float) -> None:
        """It raises a `Violation` at the first thing that a controller gets wrong."""
        episodes = [
            *(self.cuts, self.cuts, self.blip, self.upset, self.upset, self.loss, self.delay),
            *(self.maintenance, self.smaller_topology, self.forgetting, self.dead_controller),
            *(self.partial_fault, self.slow_link),
        ]
        if len(self.cluster.controllers) == 1:  # elsewhere a queue is blamed once, by design
            episodes.append(self.queue)
        if self.world.has_etcd:
            episodes += [self.partition, self.changes_at_once, self.without_etcd]
        self._converge()
        self.cluster.run(2)  # for the controllers to learn each link's usual delay
        while self.cluster.now < seconds:
            episode = self._random.choice(episodes)
            self._tell(episode.__name__)
            self._is_rolling_out = episode == self.smaller_topology
            episode()
            self._converge()
            self._pause(3)

    # Episodes

    def cuts(self) -> None:
        links = self._random.sample(self._links, self._random.choice([1, 1, 2]))
        self._perhaps_upset(lambda: self._cut(links))
        self._expect_right()
        for link in links:
            self._perhaps_upset(partial(self._heal, link))
            self._expect_right()

    def blip(self) -> None:
        link = self._random.choice(self._links)
        self._cut([link])
        self._pause(0.3)
        self._perhaps_upset(lambda: self._heal(link))

    def upset(self) -> None:
        self._upset_around(self._ask_anyone)

    def loss(self) -> None:
        link = self._random.choice(self._links)
        share = self._random.choice([0.01, 0.05, 0.2, 0.6])
        self._tell(f"{link} loses {share:.0%}")
        self._network.impair(self._one_way_or_both(link), RandomLoss(share))
        self._pause(10)
        self._heal(link)

    def partial_fault(self) -> None:
        random = self._random
        link = random.choice(self._links)
        faults: list[Loss] = [
            RandomLoss(random.choice([0.05, 0.2, 0.6])),
            SizeLoss(random.randint(576, 1499)),
            ClassLoss(random.choice([0, 46])),
            FlowLoss(random.choice([4, 16]), random.randrange(2**32)),
        ]
        fault, where = random.choice(faults), self._one_way_or_both(link)
        self._tell(f"{where} has {fault}")
        self._perhaps_upset(lambda: self._network.impair(where, fault))
        self._oracle.expect_marked([link], _CONVERGENCE)
        self._perhaps_upset(lambda: None)
        self._perhaps_upset(partial(self._heal, link))

    def slow_link(self) -> None:
        link = self._random.choice(self._links)
        self._tell(f"{link} becomes slow")
        self.cluster.run(4)  # for the controllers to learn what is usual
        since = self.cluster.now
        where = self._one_way_or_both(link)
        self._network.impair(where, Delay(0.0105 if isinstance(where, Link) else 0.021))
        self._oracle.expect_slow(link, since, _CONVERGENCE)  # surveys rest for up to a minute
        self._heal(link)
        self.cluster.run(8)

    def delay(self) -> None:
        link = self._random.choice(self._links)
        self._network.impair(link, Delay(self._random.uniform(0, 0.003)))
        self._pause(5)
        self._ask_anyone()
        self._heal(link)

    def queue(self) -> None:
        link = self._random.choice(self._links)
        burst = self._random.uniform(0.05, 0.5)
        self._tell(f"{link} has a queue of {burst:.2f} s every 3 s")
        self._network.impair(self._one_way_or_both(link), Queue(rate=2e6, burst=burst))
        self._pause(10)
        self._ask_anyone()
        self._pause(3)
        self._heal(link)

    def maintenance(self) -> None:
        process = self._random.choice(self.cluster.controllers)
        link = self._random.choice(self._links)
        for on in (True, False):
            while not self._acknowledged(
                process, partial(Api.set_maintenance, end=link.src, on=on)
            ):
                self._converge()
            self._restart(process)
            self._oracle.require(process, _marked(process) == on, "lost a change of maintenance")
            self._converge()
            for other in self.cluster.controllers if self.world.has_etcd else ():
                self._oracle.require(other, _marked(other) == on, "missed a change of maintenance")

    def smaller_topology(self) -> None:
        """The operator removes links one by one, and later has the whole network back."""
        gone = self._spare_links(self._random.choice([1, 2]))
        rest = [link for link in self._links if link not in gone]
        if self.world.discovers:
            self._remove_cables(gone)
        else:
            for process in self._each_with_its_own_plan():
                for number in range(len(gone)):
                    kept = [link for link in self._links if link not in gone[: number + 1]]
                    self._put_topology(process, kept)
                    self._pause(4)
        self._converge(rest)
        for link in gone:
            self._heal(link)
        for process in self._each_with_its_own_plan() if not self.world.discovers else ():
            self._insist(process, Api.forget_topology)
            self._pause(4)

    def forgetting(self) -> None:
        self._insist(self._random.choice(self.cluster.controllers), Api.forget_topology)

    def dead_controller(self) -> None:
        process = self._random.choice(self.cluster.controllers)
        link = self._random.choice(self._links)
        self.cluster.run(1.5)  # a peer's last report would otherwise leave doubts behind
        self._tell(f"controller {process.settings.controller_id} dies")
        process.crash()
        self._pause(8)
        self._cut([link])
        self._expect_right()
        process.start()
        self._expect_right()
        self._heal(link)

    def partition(self) -> None:
        """One controller loses its lease, and the others change the plan without it."""
        away, process = self._random.sample(self.cluster.controllers, 2)
        is_stalled = self._random.random() < 0.5
        self._tell(f"controller {away.settings.controller_id} is cut off (stalled: {is_stalled})")
        gone = self._spare_links(1)
        with self._upsets.partition(away, is_stalled):
            self._pause(8)
            self._remove_at_once([process], gone)
            self._pause(20)
        self._tell("the partition ends")
        self._put_back(gone)

    def changes_at_once(self) -> None:
        gone = self._spare_links(2)
        self._remove_at_once(self._random.sample(self.cluster.controllers, 2), gone)
        self._put_back(gone)

    def without_etcd(self) -> None:
        self.cluster.run(1.5)
        self.cluster.etcd.stop()
        self.dead_controller()
        self._tell("etcd is back")
        self._random.choice([self.cluster.etcd.resume, self.cluster.etcd.wipe])()

    # Their parts

    def _each_with_its_own_plan(self) -> list[Process]:
        controllers = self.cluster.controllers
        return [self._random.choice(controllers)] if self.world.has_etcd else controllers

    def _spare_links(self, most: int) -> list[Link]:
        gone: list[Link] = []
        for _ in range(most):
            if spare := [k for k in self._links if k not in gone and self._is_spare(k, gone)]:
                gone.append(self._random.choice(spare))
        return gone

    def _remove_at_once(self, processes: list[Process], links: list[Link]) -> None:
        tasks = {}
        for process, link in zip(processes, links, strict=False):
            self._tell(f"controller {process.settings.controller_id} is asked to remove {link}")
            self._network.unplug(link)
            tasks[process] = process.spawn(process.api.remove_link(link.src))
        for process, task in tasks.items():
            self.cluster.run_until(partial(getattr, task, "is_done"), _CONVERGENCE)
            self._oracle.require(process, bool(task.result), f"failed a change: {task.error!r}")

    def _put_back(self, gone: list[Link]) -> None:
        self._converge([link for link in self._links if link not in gone])
        for link in gone:
            self._heal(link)
        if not self.world.discovers:
            self.forgetting()

    def _cut(self, links: Iterable[Link]) -> None:
        for link in links:
            how = self._random.choice(["cut", "cut one way", "unplugged"])
            self._tell(f"{link} is {how}")
            if how == "unplugged":
                self._network.unplug(link)
            else:
                self._network.cut(link if how == "cut" else self._random.choice(link.arcs))

    def _one_way_or_both(self, link: Link) -> Link | Arc:
        return link if self._random.random() < 0.5 else self._random.choice(link.arcs)

    def _heal(self, link: Link) -> None:
        self._tell(f"{link} is healed")
        self._network.heal(link)

    def _perhaps_upset(self, change: Callable[[], None]) -> None:
        if self._random.random() < 0.3:
            self._upset_around(change)
        else:
            change()
            self._pause(0.3)
            self._ask_anyone()

    def _upset_around(self, change: Callable[[], None]) -> None:
        """The upset strikes the work that the change starts, or else the change falls in it."""
        is_first = self._random.random() < 0.5
        if is_first:
            change()
            self._pause(0.3)
        upset = self._upsets.choose(self._is_rolling_out)
        self._tell(upset.__name__)
        with upset():
            if not is_first:
                self._pause(0.3)
                change()
            self._pause(LONGEST_OUTAGE - 0.3)
        self._tell("the upset ends")
        self.cluster.run(LONGEST_OUTAGE)  # so that the next upset does not prolong this one

    def _ask_anyone(self) -> None:
        process, asked_at = self._random.choice(self.cluster.controllers), self.cluster.now
        query = self._random.choice([Query(), Query("binary"), Query(first_only=True)])

        async def ask() -> None:
            answer = await process.api.localize("localize", query)
            self.cluster.timeline.after(0, self._oracle.check_answer, process, asked_at, answer)

        if process.node and not process.is_frozen:
            process.spawn(ask())

    def _remove_cables(self, links: list[Link]) -> None:
        process = self._random.choice(self.cluster.controllers)
        for link in links:
            self._tell(f"{link} is taken away")
            self._network.unplug(link)
            self._insist(process, partial(_remove, link=link))
            self._pause(4)

    def _put_topology(self, process: Process, links: list[Link]) -> None:
        document = json.dumps(Topology.build(links).to_json()).encode()
        self._insist(process, lambda api: api.put_topology(document))
        if self._random.random() < 0.3:
            self._restart(process)
            kept = list(process.api.plan().topology.links)
            self._oracle.require(process, kept == links, "lost a change of topology")

    def _insist(self, process: Process, request: Callable[[Api], Coroutine[Any, Any, Any]]) -> None:
        while not self._acknowledged(process, request):
            self._pause(2)

    def _acknowledged(
        self, process: Process, request: Callable[[Api], Coroutine[Any, Any, Any]]
    ) -> bool:
        """Ask for a change, perhaps during an upset. Is it now promised to outlive a crash?"""
        tasks: list[Task[Any]] = []
        self._tell(f"controller {process.settings.controller_id} is asked for a change")
        self._perhaps_upset(lambda: tasks.extend(self._begin(process, request)))
        if not tasks:
            return False
        (task,) = tasks
        is_answered = self.cluster.run_until(lambda: task.is_done, _CONVERGENCE)
        self._oracle.require(process, is_answered, "never answered a change")
        if task.error and not isinstance(task.error, NotFound | Unavailable):
            raise task.error
        if task.result and any("not saved" in text for text in task.result.get("warnings", ())):
            return False
        return bool(task.result)

    def _begin(
        self, process: Process, request: Callable[[Api], Coroutine[Any, Any, Any]]
    ) -> list[Task[Any]]:
        return [process.spawn(request(process.api))] if process.node else []

    def _restart(self, process: Process) -> None:
        self._tell(f"controller {process.settings.controller_id} restarts")
        process.crash()
        process.start()

    def _is_spare(self, link: Link, gone: list[Link]) -> bool:
        """Whether the network is still in one piece without it."""
        rest = [each for each in self._links if each != link and each not in gone]
        reached = {link.src.dpid}
        for _ in rest:
            reached |= {d for k in rest if reached & {k.src.dpid, k.dst.dpid} for d, _ in k}
        return link.dst.dpid in reached

    def _expect_right(self) -> None:
        self._oracle.expect_right(self.world.grace + _PATIENCE + self._hold_down())

    def _hold_down(self) -> float:
        """A link that the schedule has made flap may be held down for up to a minute."""
        recent = self.cluster.now - 120
        events = (each for process in self.cluster.controllers for each in process.events[-200:])
        return 60.0 * any(at > recent and e["type"] == "link_flapping" for at, e in events)

    def _converge(self, links: Iterable[Link] | None = None) -> None:
        self._oracle.expect_converged(links or self._links, _CONVERGENCE)

    def _pause(self, longest: float) -> None:
        self.cluster.run(self._random.uniform(0, longest))

    def _tell(self, what: str) -> None:
        self.story.append(f"{self.cluster.now:9.3f} {what}")


def _marked(process: Process) -> int:
    return sum(each["maintenance"] for each in process.call(process.api.links()))


async def _remove(api: Api, link: Link) -> dict[str, Any]:
    with suppress(NotFound):  # an earlier try has done it, and was not acknowledged
        return await api.remove_link(link.src)
    await api.events(0)
    return {"warnings": [f"not saved: {error}" for error in api.status()["errors"]]}
