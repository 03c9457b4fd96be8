"""Lets the monitor's probes take turns through sizes, classes and flows, and notes their fate."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import count
from random import Random

from diag_core.control.context import Context
from diag_core.control.links.states import LinkStates
from diag_core.control.probing.lap_times import LapTimes
from diag_core.control.scheduler import Flag
from diag_core.control.settings import Settings
from diag_core.probe import PLAIN, Probe, Routed, Traffic
from diag_core.search.sampling import dressed, with_own_flow
from diag_core.symptom import copies_for, survival
from diag_core.verdict import Watch

_FULL_SIZE_EVERY = 6
_OVERTAKEN = 0.03  # seconds beyond two round trips, after which an overtaken probe is lost
_OVERDUE = 1.0  # the same, for one that nothing has overtaken
_ALL_COPIES_LOST = 0.002
_MOST_LOSSES = 64


@dataclass
class _Path:
    turn: int = 0
    rtt: float = 0.0
    answered: float = float("-inf")  # when the latest probe that came back was sent
    out: dict[Probe, float] = field(default_factory=dict)  # when each was sent, in awake time


class Variety:
    """The monitor calls `follow` after each search, and gives this to its watch's trackers."""

    def __init__(self, context: Context, settings: Settings, links: LinkStates) -> None:
        self.has_losses = Flag(context)
        self.lap_times = LapTimes(context)
        self._context = context
        self._links = links
        self._full_size = Traffic(size=settings.mtu)
        self._classes = list(dict.fromkeys([PLAIN, *(Traffic(dscp=d) for d in settings.classes)]))
        self._stopped: frozenset[Probe] = frozenset()
        self._paths: dict[Probe, _Path] = {}
        self._losses: dict[Probe, None] = {}
        self._serials = count()
        self._random = Random(settings.controller_id)

    def follow(self, watch: Watch) -> None:
        """If the search has found a cut, or its end, that explains the losses so far."""
        if (stopped := frozenset(watch.lost)) != self._stopped:
            self._stopped = stopped
            self._losses.clear()
            for path in self._paths.values():
                path.out.clear()
        if watch.returning:
            self._paths = {p: self._paths[p] for p in watch.returning if p in self._paths}

    def on_plan_changed(self) -> None:
        self._paths.clear()
        self._losses.clear()
        self.lap_times.clear()

    def dress(self, probe: Probe) -> list[Probe]:
        """What to send for one probe of the watch. It has returned if any of these has.

        Over a lossy link it goes in enough copies that its loss still means a cut.
        """
        if probe in self._stopped:
            return [probe]
        path, now = self._paths.setdefault(probe, _Path()), self._context.awake_time()
        self._give_up(path, now)
        traffic, symptoms = self._next_traffic(probe, path), self._links.symptoms
        if (chance := survival(probe, traffic, symptoms)) < 1:
            traffic, chance = PLAIN, survival(probe, PLAIN, symptoms)
        copies = [
            with_own_flow(dressed(probe, traffic), next(self._serials), self._random)
            for _ in range(1 if chance == 1 else copies_for(probe, symptoms, _ALL_COPIES_LOST))
        ]
        if chance == 1:
            path.out[copies[0]] = now
        elif traffic == PLAIN:
            path.out.clear()
        return copies

    def on_return(self, probe: Probe, rtt: float) -> None:
        """One of the probes that `dress` gave has come back, perhaps late."""
        self._losses.pop(probe, None)
        if probe in self._stopped:
            self._links.on_crossed(arc.link for arc in probe.arcs())
        if path := self._paths.get(plain := replace(probe, traffic=PLAIN)):
            path.answered = max(path.answered, path.out.pop(probe, path.answered))
            path.rtt = rtt
            if not probe.traffic.size:
                self.lap_times.add(plain, rtt)

    def take_loss(self) -> tuple[Probe, list[Traffic]] | None:
        """A probe of the watch that no known fault should have stopped, and as what it was lost."""
        if not self._losses:
            self.has_losses.clear()
            return None
        plain = dressed(next(iter(self._losses)), PLAIN)
        alike = [each for each in self._losses if dressed(each, PLAIN) == plain]
        for each in alike:
            del self._losses[each]
        return plain, list(dict.fromkeys(each.traffic._replace(flow=None) for each in alike))

    def _next_traffic(self, probe: Probe, path: _Path) -> Traffic:
        turn, path.turn = path.turn, path.turn + 1
        rounds, place = divmod(turn, _FULL_SIZE_EVERY)
        if place == _FULL_SIZE_EVERY - 1 and not isinstance(probe, Routed):
            return self._full_size
        return self._classes[(turn - rounds) % len(self._classes)]

    def _give_up(self, path: _Path, now: float) -> None:
        """A stall or a cut holds up every probe alike. Only a partial fault lets later ones by."""
        for probe, sent in list(path.out.items()):
            if now - sent > 2 * path.rtt + (_OVERTAKEN if sent < path.answered else _OVERDUE):
                del path.out[probe]
                self._losses[probe] = None
                self.has_losses.set()
        while len(self._losses) > _MOST_LOSSES:
            del self._losses[next(iter(self._losses))]
