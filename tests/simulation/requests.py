"""Episodes in which an operator asks for something, whatever else is going on."""

from __future__ import annotations

import json
from collections.abc import Callable, Coroutine, Generator
from typing import Any

from diag_core.control.api import Api
from diag_core.control.context import Busy
from diag_core.control.planning.coordinator import Unavailable
from diag_core.errors import InputError
from diag_core.search.localize import Query
from diag_core.topology import Link, Port, Topology
from tests.simulation.link_episodes import USES, links_to_pick
from tests.simulation.process import Process
from tests.simulation.stage import Episode, Stage

Request = Callable[[Api], Coroutine[Any, Any, Any]]

_LONGEST_ANSWER = 180.0  # seconds
_TRIES = 20
_POLL = 0.05


def search(stage: Stage) -> Episode:
    queries = [Query(), Query(), Query("binary"), Query(first_only=True)]
    query = stage.random.choice(queries)
    kind: Any = "verify" if query.first_only else "localize"
    yield from _diagnose(stage, f"{kind} {query.strategy}", lambda api: api.localize(kind, query))


def measurement(stage: Stage) -> Episode:
    links = stage.random.sample(stage.network.topology.links, 3)
    wanted = links if stage.random.random() < 0.7 else None
    with stage.all_of([stage], "measuring"):
        yield from _diagnose(stage, "measure", lambda api: api.measure(200, wanted))


def maintenance(stage: Stage) -> Episode:
    process = stage.random.choice(stage.cluster.controllers)
    with stage.one_of(links_to_pick(stage), "maintenance") as link:
        for is_on in (True, False):
            with stage.oracle.changing_maintenance(process, link, is_on) as promise:
                what = f"maintenance of {link}: {is_on}"

                def request(api: Api, is_on: bool = is_on) -> Coroutine[Any, Any, Any]:
                    return api.set_maintenance(link.src, is_on)

                promise((yield from _insist(stage, process, what, request)))
            yield stage.random.uniform(1, 15)


def smaller_topology(stage: Stage) -> Episode:
    """The operator takes a cable away and tells the controllers, and later has it back."""
    links = stage.network.topology.links
    spare = [link for link in links if _is_spare(link, links)]
    with stage.all_of([stage], "topology"), stage.one_of(spare, *USES) as link:
        rest = [each for each in links if each != link]
        document = json.dumps(Topology.build(rest).to_json()).encode()
        with stage.oracle.changing_topology() as promise:
            stage.tell(f"{link} is taken away")
            stage.network.unplug(link)
            for process in _each_with_its_own_plan(stage):
                if stage.world.discovers:
                    yield from _remove(stage, process, link)
                elif (yield from _insist(stage, process, "a topology", _putting(document))):
                    promise(process, set(rest))
                yield stage.random.uniform(0, 3)
            yield stage.random.uniform(5, 20)
            stage.tell(f"{link} is put back")
            stage.network.heal(link)
            for process in _each_with_its_own_plan(stage) if not stage.world.discovers else ():
                promise(process, None)
                yield from _insist(stage, process, "forget", Api.forget_topology)


def forgetting(stage: Stage) -> Episode:
    with stage.all_of([stage], "topology"), stage.oracle.changing_topology():
        process = stage.random.choice(stage.cluster.controllers)
        yield from _insist(stage, process, "forget", Api.forget_topology)
        yield 5


def moved_cable(stage: Stage) -> Episode:
    """One end goes to a free port of another switch, and later back."""
    network, random = stage.network, stage.random
    with stage.all_of([stage], "topology"), stage.one_of(network.topology.links, *USES) as link:
        stays = random.choice(link)
        switch = random.choice([s for s in network.switches.values() if s.dpid != stays.dpid])
        moved = Link.between(stays, Port(switch.dpid, max(switch.ports) + 1))
        with stage.oracle.changing_topology():
            network.unplug(link)
            yield random.uniform(0.5, 3)
            network.plug(moved)
            yield from stage.lasting(f"{link} is moved to {moved}", 3, 20, can_stay=False)
            network.unplug(moved)
            yield random.uniform(0.5, 3)
            network.plug(link)
            yield 5
            for process in _each_with_its_own_plan(stage) if stage.world.discovers else ():
                yield from _remove(stage, process, moved)


EPISODES: list[Callable[[Stage], Episode]] = [
    *(search, search, search, measurement, maintenance, maintenance),
    *(smaller_topology, forgetting, moved_cable),
]


def _diagnose(stage: Stage, what: str, request: Request) -> Episode:
    process, asked_at = stage.random.choice(stage.cluster.controllers), stage.cluster.now
    if answer := (yield from _ask(stage, process, what, request)):
        stage.tell(f"the answer to {what} is {answer['status']}: {answer.get('reason')}")
        stage.oracle.check_answer(process, asked_at, answer)


def _remove(stage: Stage, process: Process, link: Link) -> Episode:
    async def request(api: Api) -> object:
        if not api.status()["plan_id"] or link not in api.plan().topology.links:
            return {"warnings": []}
        return await api.remove_link(link.src)

    yield from _insist(stage, process, f"the removal of {link}", request)


def _putting(document: bytes) -> Request:
    return lambda api: api.put_topology(document)


def _insist(
    stage: Stage, process: Process, what: str, request: Request
) -> Generator[float, None, bool]:
    """Ask until the change is promised to outlive a crash. False if the operator gives up."""
    for _ in range(_TRIES):
        answer = yield from _ask(stage, process, what, request)
        if answer and not any("not saved" in text for text in answer.get("warnings", ())):
            return True
        yield 2
    stage.has_given_up = True
    return False


def _ask(
    stage: Stage, process: Process, what: str, request: Request
) -> Generator[float, None, Any]:
    """The answer. None if the controller is not there, dies meanwhile or refuses."""
    if not (node := process.node) or process.is_frozen:
        return None
    stage.tell(f"controller {process.settings.controller_id} is asked for {what}")
    task, deadline = process.spawn(request(process.api)), stage.cluster.now + _LONGEST_ANSWER
    stage.oracle.requests += 1
    while not task.is_done:
        stage.oracle.require(process, [f"never answered {what}"] * (stage.cluster.now > deadline))
        yield _POLL
    stage.oracle.requests -= 1
    if task.error and not isinstance(task.error, InputError | Unavailable | Busy):
        raise task.error
    return task.result if process.node is node else None


def _each_with_its_own_plan(stage: Stage) -> list[Process]:
    controllers = stage.cluster.controllers
    return [stage.random.choice(controllers)] if stage.world.has_etcd else controllers


def _is_spare(link: Link, links: tuple[Link, ...]) -> bool:
    """Whether the network is still in one piece without it."""
    rest = [each for each in links if each != link]
    reached = {link.src.dpid}
    for _ in rest:
        reached |= {d for k in rest if reached & {k.src.dpid, k.dst.dpid} for d, _ in k}
    return link.dst.dpid in reached
