"""What was really done to the links, switches and controllers, and when."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import inf, prod

from diag_core.link_faults import Delay, FlowLoss, Loss, Queue, RandomLoss
from diag_core.topology import Link
from tests.simulation.cluster import Cluster
from tests.simulation.network import Spell
from tests.simulation.wire import CUT, Congestion, Corrupt, Dark, Fault, LoopedBack

# Kinds of trouble. The subject of the first three groups is a dpid, and of the rest a controller.
STOPPED = ("off", "stalled", "wiped", "blocked")  # probes stop at the switch, or at one port
CUT_OFF = ("disconnected", "silent", "refusing", "flooded")  # it forwards, but is of no use to us
LIMITED = ("limited",)  # it hands over only so many packet-ins
ABSENT = ("crashed", "frozen")
UNHEARD = (*ABSENT, "isolated")
DISK = ("disk",)
ETCD = ("etcd",)  # of every controller

_NEARLY_ALL = 0.8


@dataclass
class Trouble:
    """Something for which no link is to blame."""

    kind: str
    subject: int
    start: float
    end: float = inf
    port: int | None = None


class Truth:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._troubles: list[Trouble] = []
        self._changes = 0

    @property
    def revision(self) -> int:
        return self._changes + self._cluster.network.revision

    @contextmanager
    def trouble(self, kind: str, subject: int, port: int | None = None) -> Iterator[None]:
        self._troubles.append(trouble := Trouble(kind, subject, self._cluster.now, port=port))
        self._changes += 1
        yield
        trouble.end = self._cluster.now
        self._changes += 1

    def troubles(self, kinds: Collection[str] | None, since: float) -> list[Trouble]:
        """Those of these kinds, or of any, that had not ended by then."""
        recent = [each for each in self._troubles if each.end >= since]
        return [each for each in recent if kinds is None or each.kind in kinds]

    def subjects(self, kinds: Collection[str], since: float) -> set[int]:
        return {each.subject for each in self.troubles(kinds, since)}

    def spells(
        self, link: Link | None, since: float, test: Callable[[Fault], object] = bool
    ) -> list[Spell]:
        """The faults of a link, or of any, that pass the test and had not ended by then."""
        network = self._cluster.network
        spells = network.spells_of.get(link, ()) if link else network.spells
        return [each for each in spells if each.end >= since and test(each.fault)]

    def present(self, link: Link | None, test: Callable[[Fault], object] = bool) -> list[Spell]:
        return self.spells(link, inf, test)

    def throughout(self, link: Link, since: float, test: Callable[[Fault], object]) -> list[Spell]:
        return [each for each in self.present(link, test) if each.start <= since]


def is_cut(fault: Fault) -> bool:
    return fault == CUT or isinstance(fault, LoopedBack)


def loses_nearly_all(fault: Fault) -> bool:
    return is_cut(fault) or (isinstance(fault, RandomLoss) and fault.share >= _NEARLY_ALL)


def can_look_cut(fault: Fault) -> bool:
    return loses_nearly_all(fault) or isinstance(fault, Dark)


def is_partial(fault: Fault) -> bool:
    return isinstance(fault, Loss | Dark | Corrupt | Congestion) and not is_cut(fault)


def delay_of(fault: Fault) -> float:
    """The longest that it can hold a frame."""
    if isinstance(fault, Queue):
        return fault.burst or fault.limit
    return fault.seconds if isinstance(fault, Delay) else 0.0


def survival(spells: list[Spell]) -> float:
    """The share of small CS6 packets that get through these faults."""
    return prod(1 - _share_lost(spell.fault) for spell in spells)


def _share_lost(fault: Fault) -> float:
    match fault:
        case RandomLoss(share):
            return share
        case FlowLoss(one_in):
            return 1 / one_in
        case Dark(seconds, every):
            return seconds / every
        case Congestion():
            return 0.05
    return float(is_cut(fault))
