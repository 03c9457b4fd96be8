"""Finds the link whose round trip has risen, when the monitor's probes have slowed."""

from __future__ import annotations

from functools import partial

from diag_core.control.context import Context
from diag_core.control.monitoring.link_states import LinkStates
from diag_core.control.partial.bursts import Bursts
from diag_core.control.partial.lap_times import STEP, LapTimes
from diag_core.search.partial.delay import round_trips
from diag_core.topology import Link

_RISE = 0.018  # seconds; enough short of 20 ms that jitter does not hide a rise of that much
_MOVED = STEP / 2
_LASTING = 2.0  # seconds between two surveys that must agree
_CALM = 5.0
_TRIES, _TRIES_AGAIN = 3, 8
_LONGEST_REST = 30.0  # between surveys that keep finding no change


class SlowLinks:
    def __init__(
        self, context: Context, bursts: Bursts, lap_times: LapTimes, links: LinkStates
    ) -> None:
        self._context = context
        self._bursts = bursts
        self._lap_times = lap_times
        self._links = links
        self._usual: dict[Link, float] = {}
        self._rest, self._surveyed_at = _LASTING, float("-inf")
        self._revision = links.revision

    def start(self) -> None:
        self._context.repeat("the search for slow links", self._step)

    async def _step(self) -> None:
        lap_times = self._lap_times
        is_resting = self._context.now() < self._surveyed_at + self._rest
        if is_resting:  # but a link that comes into sight is timed before it can slow down
            await self._context.sleep(_LASTING)
        if not is_resting and await lap_times.changed.wait(_LASTING):
            lap_times.changed.clear()
            has_risen, lap_times.has_risen = lap_times.has_risen, False
            can_fall = {link for link, rtt in self._usual.items() if rtt >= _MOVED}
            if links := [link for link in self._in_sight() if has_risen or link in can_fall]:
                await self._compare(links)
        elif lap_times.was_slow_at_first and self._links.revision != self._revision:
            self._revision = self._links.revision
            if unseen := [link for link in self._in_sight() if link not in self._usual]:
                self._usual |= await self._survey(unseen, _TRIES) or {}

    def _in_sight(self) -> list[Link]:
        return [*self._links.in_state("healthy"), *self._links.symptoms]

    async def _compare(self, links: list[Link]) -> None:
        first = await self._survey(links, _TRIES)
        if first is None:
            return
        # Until a lap is slow, every link is known to be quick.
        unseen = first if self._lap_times.was_slow_at_first else dict.fromkeys(first, 0.0)
        known = {link for link in self._usual if self._links.covers(link)}
        self._usual = unseen | {link: self._usual[link] for link in known}
        moved = [link for link in first if abs(first[link] - self._usual[link]) >= _MOVED]
        is_soon = self._context.now() < self._surveyed_at + 2 * self._rest + _CALM
        self._rest = min(2 * self._rest, _LONGEST_REST) if is_soon else _LASTING
        self._surveyed_at = self._context.now()
        await self._context.sleep(_LASTING if moved else 0)
        for link, rtt in (await self._survey(moved, _TRIES_AGAIN) or {}).items():
            usual = self._usual[link]
            if min(abs(first[link] - usual), abs(rtt - usual)) >= STEP:
                self._rest = _LASTING
                self._lap_times.on_link_changed()
            if min(first[link], rtt) - usual >= _RISE:
                self._usual[link] = rtt
                self._links.slowed(link, usual, rtt)
            else:
                self._usual[link] = min(usual, max(first[link], rtt))

    async def _survey(self, links: list[Link], tries: int) -> dict[Link, float] | None:
        found = await self._bursts.run(partial(round_trips, links=links, tries=tries))
        if found is None:
            await self._context.sleep(_LASTING)
            self._lap_times.on_rise()
        return found
