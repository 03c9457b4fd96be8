"""Sends the probes of the watch, and reports each that does not behave as the verdict says.

Half of them leave together each half interval, since a software switch pays for each turn of its
loop and not for each packet. No probe waits for another, or for a search.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Set
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from math import ceil, inf

from diag_core.control.planning.rollout import ActivePlan
from diag_core.control.probing.prober import Flight
from diag_core.control.probing.runner import Tools
from diag_core.control.scheduler import Flag
from diag_core.control.settings import Settings
from diag_core.probe import PLAIN, Bounce, Direct, Probe, Routed, Traffic, links_of, shaped
from diag_core.search.timing import LONGEST_QUEUE, Path
from diag_core.search.watch import MAX_STRETCHES
from diag_core.symptom import copies_for, survival
from diag_core.topology import Link
from diag_core.verdict import Watch

_FULL_SIZE_EVERY = 6  # probes; the others take turns through the classes
_ALL_COPIES_LOST = 0.002  # the accepted chance that a known lossy link starts a search
_MAX_TURNS = 4  # over which the copies for a link that is lossy already are spread
_SPARE_PROBES = 3  # that may be out at once on one path, beyond twice what its delay calls for
_MAX_AT_ONCE = 16  # probes in half an interval, while a link is failed or lossy


@dataclass(eq=False)
class WatchEntry:
    """One probe of the watch. Times are by the monotonic clock."""

    probe: Probe
    links: frozenset[Link]
    path: Path | None  # None for a probe that should stay lost
    proved_at: float = -inf  # when the latest probe that came back was sent
    searched_at: float = -inf  # a search has explained whatever left before this
    late_at: float = -inf  # when an overdue probe last came back
    misses: int = 0  # in a row
    fruitless: int = 0  # searches that its losses have started since it last came back
    awaited: set[float] = field(default_factory=set)  # when those not yet back or overdue left
    shapes: dict[Traffic, Probe] = field(default_factory=dict)


@dataclass(eq=False)
class Sent:
    """An entry's probe, in one or more copies. It is back when any of them is."""

    entry: WatchEntry
    active: ActivePlan
    traffic: Traffic
    sent_at: float
    timeout: float
    stalled: float  # the process's stalls so far
    is_crowded: bool  # a search's probes may hold it up
    flights: list[Flight] = field(default_factory=list)
    is_back: bool = False
    turns: int = 1  # in a row that must lose it, before that is unexpected


class Watcher:
    def __init__(
        self,
        tools: Tools,
        settings: Settings,
        on_unexpected: Callable[[Sent], None],
        is_searching: Callable[[], bool],
    ) -> None:
        self.entries: dict[Probe, WatchEntry] = {}
        self._tools = tools
        self._context = tools.context
        self._settings = settings
        self._on_unexpected = on_unexpected
        self._is_searching = is_searching
        self._active: ActivePlan | None = None
        self._halves: list[deque[WatchEntry]] = []
        self._at_once = 1
        self._has_probes = Flag(tools.context)
        self._ticks = count()
        self._missing: deque[Sent] = deque()  # and still awaited, oldest first
        classes = dict.fromkeys([PLAIN, *(Traffic(dscp=dscp) for dscp in settings.classes)])
        self._traffics = list(classes)

    @property
    def period(self) -> float:
        """Seconds in which every entry is probed."""
        longest = max(map(len, self._halves), default=1)
        return self._settings.monitor_interval * ceil(longest / self._at_once)

    def follow(self, active: ActivePlan | None, watch: Watch, searched: Set[Link] | None) -> None:
        """Replace the watch, after a search of some links or of all."""
        now, old = self._context.now(), self.entries if active is self._active else {}
        for entry in self.entries.values():
            if searched is None or not searched.isdisjoint(entry.links):
                entry.proved_at, entry.searched_at, entry.misses = now, now, 0
        self._active, self.entries = active, {}
        for probes, returns in ((watch.lost, False), (watch.returning, True)):
            for probe in probes:
                if probe in old and bool(old[probe].path) == returns:
                    self.entries[probe] = old[probe]
                else:
                    path = self._tools.timing.path(probe) if returns else None
                    self.entries[probe] = WatchEntry(probe, links_of(probe), path, proved_at=now)

        forward = deque(each for each in self.entries.values() if not _is_reverse(each.probe))
        reverse = deque(each for each in self.entries.values() if _is_reverse(each.probe))
        self._halves = [forward or reverse, reverse or forward]
        asked = self._settings.monitor_probes // 2
        is_degraded = watch.lost or self._tools.links.symptoms
        self._at_once = max(asked, _MAX_AT_ONCE) if is_degraded else asked or MAX_STRETCHES
        first = (entry for half in self._halves for entry in list(half)[: self._at_once])
        self._tools.pacer.set_watch(entry.probe.home for entry in first if entry.path)
        (self._has_probes.set if self.entries else self._has_probes.clear)()

    async def step(self) -> None:
        """Send one half of the watch, and wait until the other is due."""
        await self._has_probes.wait()
        turn, half = divmod(next(self._ticks), 2)
        all_back, sent = Flag(self._context), list[Sent]()
        for place, entry in enumerate(self._next_probes(self._halves[half])):
            if self._is_behind(entry):
                continue
            traffic = self._traffic(entry, turn + place + half * _FULL_SIZE_EVERY // 2)
            sent.append(self._send(entry, traffic, partial(_set_if_all_back, all_back, sent)))
        self._context.start("awaiting the monitor's probes", partial(self._await, sent, all_back))
        self._forget_the_lost()
        await self._context.sleep(self._tools.pacer.watch_pause())

    def _next_probes(self, half: deque[WatchEntry]) -> Iterator[WatchEntry]:
        for _ in range(min(self._at_once, len(half))):
            yield half[0]
            half.rotate(-1)

    def _is_behind(self, entry: WatchEntry) -> bool:
        """Whether more of its probes are out than its path holds. More would only queue up."""
        if not entry.path or len(entry.awaited) < _SPARE_PROBES:
            return False
        least = entry.path.least if entry.path.samples else 0.0
        return len(entry.awaited) >= _SPARE_PROBES + 2 * least / self._settings.monitor_interval

    def _traffic(self, entry: WatchEntry, turn: int) -> Traffic:
        """Probes vary in size and class, so that a link that half works loses some."""
        rounds, place = divmod(turn, _FULL_SIZE_EVERY)
        traffic = self._traffics[(turn - rounds) % len(self._traffics)]
        if place == _FULL_SIZE_EVERY - 1 and not isinstance(entry.probe, Routed):
            traffic = Traffic(size=self._settings.mtu)
        is_clear = survival(entry.probe, traffic, self._tools.links.symptoms) == 1
        return traffic if entry.path and is_clear else PLAIN

    def _send(self, entry: WatchEntry, traffic: Traffic, on_back: Callable[[], None]) -> Sent:
        """Over a lossy link a probe goes in enough copies that its loss still means a cut."""
        tools, context, probe = self._tools, self._context, entry.probe
        assert self._active
        timeout = tools.timing.overdue(probe, entry.path) if entry.path else 0.0
        now, is_crowded = context.now(), self._is_searching()
        sent = Sent(entry, self._active, traffic, now, timeout, context.stalled, is_crowded)
        if traffic not in entry.shapes:
            entry.shapes[traffic] = shaped(probe, traffic)
        symptoms = tools.links.symptoms if entry.path and traffic == PLAIN else {}
        on_return = partial(self._on_return, sent, on_back)
        copies = copies_for(probe, symptoms, _ALL_COPIES_LOST)
        if copies > 1 and entry.links <= symptoms.keys():  # no sound link depends on this probe
            sent.turns = min(copies, _MAX_TURNS)
        for _ in range(ceil(copies / sent.turns)):
            tools.pacer.take()
            flight = tools.prober.send(self._active.plan, entry.shapes[traffic], on_return)
            sent.flights.append(flight)
        self._missing.append(sent)
        if entry.path:
            entry.awaited.add(sent.sent_at)
        return sent

    async def _await(self, sent: list[Sent], all_back: Flag) -> None:
        for each in sorted(sent, key=lambda each: each.timeout):
            if each.entry.path and not each.is_back:
                due = each.sent_at - each.stalled + each.timeout
                await all_back.wait_awake(due - self._context.awake_time())
                if not each.is_back:
                    each.entry.awaited.discard(each.sent_at)
                    each.entry.misses += 1
                    if each.entry.misses >= each.turns:
                        self._on_unexpected(each)

    def _on_return(self, sent: Sent, on_back: Callable[[], None], _: Flight, rtt: float) -> None:
        if sent.is_back:
            return
        sent.is_back, entry, timing = True, sent.entry, self._tools.timing
        if not entry.path:
            if rtt > timing.longest_wait(entry.probe):  # the link was not dead, but that slow
                for link in entry.links:
                    if self._tools.links.covers(link) and self._tools.links.state(link) == "failed":
                        timing.remember_queue(link, rtt)
            self._on_unexpected(sent)
            return
        entry.proved_at, entry.misses, entry.fruitless = max(entry.proved_at, sent.sent_at), 0, 0
        entry.awaited.discard(sent.sent_at)
        entry.path.latest = rtt
        on_back()
        # Learn the delay, unless our own stall or search caused it. A switch that stalls holds up
        # several probes at once, and those count as one.
        is_late = rtt > sent.timeout
        is_held_up = is_late and sent.sent_at < entry.late_at
        if not (sent.is_crowded or is_held_up or self._context.stalled - sent.stalled > rtt / 2):
            timing.observe_path(entry.path, rtt)
            if is_late:
                entry.late_at = self._context.now()

    def _forget_the_lost(self) -> None:
        missing, now = self._missing, self._context.now()
        while missing:
            sent = missing[0]
            is_awaited = not sent.is_back or len(sent.flights) > 1
            if is_awaited and now < sent.sent_at + LONGEST_QUEUE + sent.timeout:
                return
            missing.popleft()
            while sent.flights:  # each refers back to it, and a cycle would keep the plan in memory
                self._tools.prober.abandon(sent.flights.pop())


def _is_reverse(probe: Probe) -> bool:
    return isinstance(probe, Direct | Bounce) and probe.lane.is_reverse


def _set_if_all_back(flag: Flag, sent: list[Sent]) -> None:
    if all(each.is_back or not each.entry.path for each in sent):
        flag.set()
