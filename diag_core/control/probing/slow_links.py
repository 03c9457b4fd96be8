"""Finds the link whose round trip has risen, when a probe of the watch has slowed for good."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import islice

from diag_core.control.backoff import Backoff, Retry
from diag_core.control.probing.bursts import Bursts
from diag_core.control.probing.monitor import Monitor
from diag_core.control.probing.pacer import Priority
from diag_core.control.probing.runner import Tools
from diag_core.control.probing.watcher import WatchEntry
from diag_core.search.partial.delay import round_trips
from diag_core.search.timing import RoundTrip
from diag_core.topology import Link

_RISE = 0.018  # seconds; enough short of 20 ms that jitter does not hide a rise of that much
_STEP = 0.008  # seconds; such a rise adds 10 ms or more to a probe that crosses the link one way
_LOOK = 0.5  # seconds between looks at the watch's times
_SAMPLES = 5  # of a probe, whose quickest is its level; a queue that empties does not move that
# For how long a level must stay changed. Busy software switches swing for seconds at a time, so
# that grows with each change that no link explains, until all has been calm for a while.
_LASTING, _CALM = Backoff(1.0, 30.0), 120.0
_SECOND_SURVEY = 2.0  # seconds between two surveys that must agree
_TRIES, _TRIES_AGAIN = 3, 16
_LINKS_A_SURVEY = 16  # in the background
_RETRY = Backoff(2.0, 256.0)  # for links whose times scatter enough to hide a rise


@dataclass
class _Level:
    usual: float
    moved_at: float | None = None


class SlowLinks:
    def __init__(self, tools: Tools, bursts: Bursts, monitor: Monitor) -> None:
        self._context = tools.context
        self._links = tools.links
        self._timing = tools.timing
        self._bursts = bursts
        self._monitor = monitor
        self._levels: dict[WatchEntry, _Level] = {}
        self._lasting, self._swung_at = Retry(_LASTING, failures=1), float("-inf")
        self._to_survey: dict[Link, None] = {}  # in the background
        self._unconfirmed: set[Link] = set()  # their times scattered enough to hide a rise
        self._retry, self._retry_at = Retry(_RETRY), 0.0

    def start(self) -> None:
        self._context.repeat("the search for slow links", self._look)
        self._context.repeat("the survey of links", self._survey_in_background)

    async def _look(self) -> None:
        await self._context.sleep(_LOOK)
        now, entries = self._context.awake_time(), self._monitor.watcher.entries
        if now - self._swung_at > _CALM:
            self._lasting.failures = 1
        self._levels = {r: each for r, each in self._levels.items() if entries.get(r.probe) is r}
        moved: set[Link] = set()
        for entry in entries.values():
            if entry.path and len(entry.path.samples) >= _SAMPLES:
                level = min(islice(reversed(entry.path.samples), _SAMPLES))
                moved.update(self._links_to_time(entry, level, now))
        if not moved:
            return
        if await self._compare(sorted(moved), Priority.BURST_OF_TRIES):
            # That also explains the change in the other probes over those links.
            self._levels = {r: each for r, each in self._levels.items() if not r.links <= moved}
        else:
            self._lasting.failed()

    def _links_to_time(self, entry: WatchEntry, level: float, now: float) -> Iterable[Link]:
        """Those that may explain a lasting change in a probe's level."""
        usual = self._timing.usual
        if not (known := self._levels.get(entry)):
            # Links that a quick probe crosses are quick. Others are timed, to learn what is usual.
            self._levels[entry] = _Level(level)
            for link in (arc.link for arc in entry.probe.arcs()):
                if level < _STEP:
                    usual[link] = RoundTrip(0.0)
                elif link not in usual:
                    self._to_survey[link] = None
            return ()
        if abs(level - known.usual) < _STEP:
            known.moved_at = None
            return ()
        known.moved_at, self._swung_at = known.moved_at or now, now
        if now - known.moved_at < _LASTING.delay(self._lasting.failures):
            return ()
        self._levels[entry] = _Level(level)
        if level > known.usual:
            return entry.links
        slow = {link for link in entry.links if link in usual and usual[link].seconds >= _STEP / 2}
        return slow | (self._unconfirmed & entry.links)

    async def _survey_in_background(self) -> None:
        if not self._to_survey:
            await self._context.sleep(_LOOK)
            if self._unconfirmed and self._context.now() >= self._retry_at:
                self._to_survey |= dict.fromkeys(sorted(self._unconfirmed))
                self._retry_at = self._context.now() + self._retry.failed()
            elif not self._unconfirmed:
                self._retry.reset()
            return
        links = list(islice(self._to_survey, _LINKS_A_SURVEY))
        for link in links:
            del self._to_survey[link]
        is_first = not self._timing.usual.keys() >= set(links)
        await self._compare(links, Priority.SURVEY)
        if is_first and not self._to_survey:  # the stretches can now be of equal delay
            self._monitor.redivide()

    async def _compare(self, links: Iterable[Link], priority: Priority) -> bool:
        """Time these links, and return whether the delay of any has changed for good."""
        states, usual = self._links, self._timing.usual
        links = [k for k in links if states.covers(k) and states.state(k) in ("healthy", "lossy")]
        first = await self._survey(links, _TRIES, priority)
        has_changed = any(usual[k].exceeds(first[k], _STEP) for k in first.keys() & usual.keys())
        for link, rtt in first.items():
            if link not in usual or usual[link].exceeds(rtt, _STEP / 2):  # no probe returns early
                usual[link] = rtt
        if risen := [link for link in first if first[link].exceeds(usual[link], _STEP / 2)]:
            await self._context.sleep(_SECOND_SURVEY)
        again = await self._survey(risen, _TRIES_AGAIN, priority)
        for link, rtt in first.items():
            if link in again and (before := usual.get(link)):
                has_changed |= rtt.exceeds(before, _STEP) and again[link].exceeds(before, _STEP)
                if rtt.exceeds(before, _RISE) and again[link].exceeds(before, _RISE):
                    usual[link] = again[link]
                    states.slowed(link, before.seconds, again[link].seconds)
            self._note_error(link, again.get(link, rtt))
        return has_changed

    def _note_error(self, link: Link, latest: RoundTrip) -> None:
        """Take a more exact time as the usual one. Time a link again if it may have slowed."""
        usual = self._timing.usual.get(link, latest)
        is_more_exact = usual.error >= _RISE / 2 and latest.error < usual.error
        if is_more_exact and not latest.exceeds(usual, _RISE):
            usual = self._timing.usual[link] = latest
        if usual.error >= _RISE / 2 or latest.may_exceed(usual, _RISE):
            self._unconfirmed.add(link)

    async def _survey(
        self, links: list[Link], tries: int, priority: Priority
    ) -> dict[Link, RoundTrip]:
        if not links:
            return {}
        found = await self._bursts.run(partial(round_trips, links=links, tries=tries), priority)
        self._unconfirmed.difference_update(links)
        if found is None:
            self._unconfirmed.update(links)
        return found or {}
