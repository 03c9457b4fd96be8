"""Finds the link whose round trip has risen, when the monitor's probes have slowed."""

from __future__ import annotations

from functools import partial
from math import inf

from diag_core.control.context import Context
from diag_core.control.links.states import LinkStates
from diag_core.control.probing.bursts import Bursts
from diag_core.control.probing.lap_times import STEP, LapTimes
from diag_core.search.partial.delay import RoundTrip, round_trips
from diag_core.topology import Link

_RISE = 0.018  # seconds; enough short of 20 ms that jitter does not hide a rise of that much
_MOVED = STEP / 2
_VAGUE = _RISE / 2  # an error that is too large for a link's usual time
_LASTING = 2.0  # seconds between two surveys that must agree
_CALM = 5.0
_TRIES, _TRIES_AGAIN = 3, 8
_LONGEST_REST = 30.0  # between surveys that keep finding no change
_LONGEST_RETRY = 256.0  # between surveys that stay unsure


class SlowLinks:
    def __init__(
        self, context: Context, bursts: Bursts, lap_times: LapTimes, links: LinkStates
    ) -> None:
        self._context = context
        self._bursts = bursts
        self._lap_times = lap_times
        self._links = links
        self._usual: dict[Link, RoundTrip] = {}
        self._unsure: set[Link] = set()  # their times scattered enough to hide a rise
        self._rest, self._surveyed_at = _LASTING, -inf
        self._retry, self._retry_at = _LASTING, inf
        self._revision = links.revision

    def start(self) -> None:
        self._context.repeat("the search for slow links", self._step)

    async def _step(self) -> None:
        lap_times = self._lap_times
        is_resting = self._context.now() < self._surveyed_at + self._rest
        if is_resting:  # but a link that comes into sight is timed before it can slow down
            await self._context.sleep(_LASTING)
        if not is_resting and await lap_times.changed.wait(_LASTING):
            await self._follow_laps()
        elif lap_times.was_slow_at_first and self._links.revision != self._revision:
            self._revision = self._links.revision
            await self._compare([link for link in self._in_sight() if link not in self._usual])
        elif self._context.now() >= self._retry_at:
            await self._compare(sorted(filter(self._is_in_sight, self._unsure)))

    async def _follow_laps(self) -> None:
        lap_times, now = self._lap_times, self._context.now()
        lap_times.changed.clear()
        has_risen, lap_times.has_risen = lap_times.has_risen, False
        open_links = self._unsure | {k for k, rtt in self._usual.items() if rtt.seconds >= _MOVED}
        if links := [link for link in self._in_sight() if has_risen or link in open_links]:
            is_soon = now < self._surveyed_at + 2 * self._rest + _CALM
            self._rest = min(2 * self._rest, _LONGEST_REST) if is_soon else _LASTING
            self._surveyed_at = now
            await self._compare(links)

    def _in_sight(self) -> list[Link]:
        return [*self._links.in_state("healthy"), *self._links.symptoms]

    def _is_in_sight(self, link: Link) -> bool:
        links = self._links
        return link in links.symptoms or (links.covers(link) and links.state(link) == "healthy")

    async def _compare(self, links: list[Link]) -> None:
        if not links:
            return
        first = await self._survey(links, _TRIES)
        # Until a lap is slow, every link is known to be quick.
        quick = dict.fromkeys(first, RoundTrip(0.0))
        known = {link: rtt for link, rtt in self._usual.items() if self._links.covers(link)}
        self._usual = (first if self._lap_times.was_slow_at_first else quick) | known
        again = {}
        if moved := [link for link in first if _differ(first[link], self._usual[link], _MOVED)]:
            await self._context.sleep(_LASTING)
            again = await self._survey(moved, _TRIES_AGAIN)
        self._unsure &= self._usual.keys() - first.keys()
        for link, rtt in first.items():
            if link in again:
                self._on_moved(link, rtt, again[link])
            self._note_doubt(link, again.get(link, rtt))
        self._retry = min(2 * self._retry, _LONGEST_RETRY) if self._unsure else _LASTING
        self._retry_at = self._context.now() + self._retry if self._unsure else inf

    def _on_moved(self, link: Link, first: RoundTrip, again: RoundTrip) -> None:
        usual = self._usual[link]
        if _differ(first, usual, STEP) and _differ(again, usual, STEP):
            self._rest = _LASTING
            self._lap_times.on_link_changed()
        if first.exceeds(usual, _RISE) and again.exceeds(usual, _RISE):
            self._usual[link] = again
            self._links.slowed(link, usual.seconds, again.seconds)
        elif usual.exceeds(first, 0) and usual.exceeds(again, 0):
            self._usual[link] = max(first, again)

    def _note_doubt(self, link: Link, latest: RoundTrip) -> None:
        usual = self._usual[link]
        if (
            usual.error >= _VAGUE
            and latest.error < usual.error
            and not latest.exceeds(usual, _RISE)
        ):
            usual = self._usual[link] = latest
        if usual.error >= _VAGUE or latest.may_exceed(usual, _RISE):
            self._unsure.add(link)

    async def _survey(self, links: list[Link], tries: int) -> dict[Link, RoundTrip]:
        found = await self._bursts.run(partial(round_trips, links=links, tries=tries))
        if found is None:
            await self._context.sleep(_LASTING)
            self._lap_times.on_rise()
        return found or {}


def _differ(one: RoundTrip, other: RoundTrip, by: float) -> bool:
    return one.exceeds(other, by) or other.exceeds(one, by)
