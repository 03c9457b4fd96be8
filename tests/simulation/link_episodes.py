"""Episodes in which something is wrong with a link."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager

from diag_core.link_faults import ClassLoss, Delay, FlowLoss, Queue, RandomLoss, SizeLoss
from diag_core.topology import Arc, Link
from tests.simulation.stage import Episode, Stage
from tests.simulation.wire import CUT, Congestion, Corrupt, Dark, Fault, LoopedBack, PriorityTag

USES = "cut", "loss", "delay"  # a link has at most one episode of each at a time
_NARROW = 2e6  # bits a second


def cut(stage: Stage) -> Episode:
    with _a_link(stage, "cut") as link:
        yield from _having(stage, _one_way_or_both(stage, link), CUT, 0.5, 30)


def blip(stage: Stage) -> Episode:
    with _a_link(stage, "cut") as link:
        yield from _having(stage, _one_way_or_both(stage, link), CUT, 0.01, 0.5)


def widening_cut(stage: Stage) -> Episode:
    with _a_link(stage, "cut") as link:
        first, second = stage.random.sample(link.arcs, 2)
        stage.tell(f"{_name(first)} is cut")
        stage.network.add_fault(first, CUT)
        yield stage.random.uniform(0, 6)
        yield from _having(stage, second, CUT, 1, 15)
        yield stage.random.uniform(0, 6)
        stage.tell(f"{_name(first)} is healed")
        stage.network.remove_fault(first, CUT)


def unplugged(stage: Stage) -> Episode:
    """Behind a media converter, only one end loses its carrier."""
    with _a_link(stage, "cut") as link:
        ends = stage.random.sample(link, stage.random.choice([1, 2, 2]))
        stage.tell(f"{' and '.join(map(str, ends))} go down")
        stage.network.set_carrier(ends, False)
        yield from _having(stage, link, CUT, 0.1, 30)
        stage.network.set_carrier(ends, True)


def flapping(stage: Stage) -> Episode:
    with _a_link(stage, "cut") as link:
        every, has_carrier = stage.random.choice([1, 1, 4]), stage.random.random() < 0.5
        times = stage.random.randint(3, 30 // every)
        stage.tell(f"{link} flaps {times} times, every {every} s; carrier: {has_carrier}")
        for _ in range(times):
            for is_up in (False, True):
                (stage.network.remove_fault if is_up else stage.network.add_fault)(link, CUT)
                stage.network.set_carrier(link, is_up or has_carrier)
                yield every / 2


def looped_back(stage: Stage) -> Episode:
    with _a_link(stage, "cut") as link:
        yield from _having(stage, link, LoopedBack(), 1, 20)


def random_loss(stage: Stage) -> Episode:
    return _partial(stage, RandomLoss(stage.random.choice([0.01, 0.05, 0.05, 0.2, 0.6, 0.9])))


def selective_loss(stage: Stage) -> Episode:
    random = stage.random
    faults: list[Fault] = [
        SizeLoss(random.randint(576, 1499)),
        ClassLoss(random.choice([0, 46])),
        FlowLoss(random.choice([4, 16]), random.randrange(2**32)),
        Corrupt(byte := random.randint(100, 1400), inverts=byte % 2 == 0),
    ]
    return _partial(stage, random.choice(faults))


def dark_spells(stage: Stage) -> Episode:
    return _partial(stage, Dark(0.05, stage.random.uniform(0.9, 1.1)))


def delay(stage: Stage) -> Episode:
    with _a_link(stage, "delay") as link:
        seconds = stage.random.choice([stage.random.uniform(0, 0.003), 0.011, 0.022, 0.03, 0.1])
        yield from _having(stage, _one_way_or_both(stage, link), Delay(seconds), 3, 80)


def bursts_in_a_queue(stage: Stage) -> Episode:
    with stage.one_of(_idle_links(stage), "delay") as link:
        queue = Queue(_NARROW, burst=round(stage.random.uniform(0.05, 0.5), 3))
        yield from _having(stage, _one_way_or_both(stage, link), queue, 3, 20)


def congestion(stage: Stage) -> Episode:
    """A narrow link with a short queue is overloaded, and then idle."""
    with stage.one_of(_idle_links(stage), "delay", "loss") as link:
        queue = Queue(_NARROW, limit=stage.random.choice([0.025, 0.05]))
        stage.network.add_fault(link, queue)
        where = _one_way_or_both(stage, link)
        yield from _having(stage, where, Congestion(1.3 * _NARROW), 3, 30)
        yield from _having(stage, link, queue, 20, 45)


def priority_tag(stage: Stage) -> Episode:
    with _a_link(stage, "loss") as link:
        yield from _having(stage, _one_way_or_both(stage, link), PriorityTag(), 5, 60)


EPISODES: list[Callable[[Stage], Episode]] = [
    *(cut, cut, cut, blip, widening_cut, unplugged, flapping, looped_back),
    *(random_loss, random_loss, selective_loss, selective_loss, dark_spells),
    *(delay, bursts_in_a_queue, congestion, priority_tag),
]


def _partial(stage: Stage, fault: Fault) -> Episode:
    with _a_link(stage, "loss") as link:
        yield from _having(stage, _one_way_or_both(stage, link), fault, 5, 80)


def _having(
    stage: Stage, where: Link | Arc, fault: Fault, shortest: float, longest: float
) -> Episode:
    stage.network.add_fault(where, fault)
    what = "a cut" if fault == CUT else fault
    yield from stage.lasting(f"{_name(where)} has {what}", shortest, longest)
    stage.network.remove_fault(where, fault)


def _a_link(stage: Stage, use: str) -> AbstractContextManager[Link]:
    return stage.one_of(links_to_pick(stage), use)


def links_to_pick(stage: Stage) -> list[Link]:
    """Now and then, only those that have a fault already."""
    links = list(stage.network.topology.links)
    faulty = [link for link in links if stage.truth.present(link)]
    return faulty if faulty and stage.random.random() < 0.25 else links


def _idle_links(stage: Stage) -> list[Link]:
    return [link for link in stage.network.topology.links if not stage.network.has_traffic(link)]


def _one_way_or_both(stage: Stage, link: Link) -> Link | Arc:
    return link if stage.random.random() < 0.6 else stage.random.choice(link.arcs)


def _name(where: Link | Arc) -> str:
    return f"{where.src}>{where.dst}" if isinstance(where, Arc) else str(where)
