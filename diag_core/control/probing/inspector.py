"""Turns the monitor's stray losses into lossy links, and clears those that have been repaired.

While every link is healthy and no probe is lost, it sends nothing.
"""

from __future__ import annotations

from functools import partial
from itertools import count

from diag_core.control.context import Context
from diag_core.control.links.states import LinkStates
from diag_core.control.notices import SearchWanted
from diag_core.control.probing.bursts import Bursts
from diag_core.control.probing.variety import Variety
from diag_core.control.settings import Settings
from diag_core.probe import PLAIN, Traffic
from diag_core.search.partial.examine import TRIES_TO_CLEAR, examine
from diag_core.search.partial.locate import locate
from diag_core.search.partial.paths import Route
from diag_core.search.partial.rounds import lost_around, still_loses
from diag_core.symptom import Symptom, survival
from diag_core.topology import Link

_TRIES = 600  # to see a stray loss again; they find 1% nine times in ten
_TRIES_BEHIND = 100  # behind a lossy link, where there is no stray loss to go by
_FIRST_REST, _LONGEST_REST = 0.1, 8.0  # seconds after a burst that found nothing
_CALM = 30.0  # seconds with no such burst, after which the rest is short again
_ROUND = 0.5  # seconds between probes of the links whose laps a lossy link spoils
_ROUNDS_PER_LOOK_BEHIND = 4
_RECHECK = 2.0
_THOROUGH_EVERY = 16  # looks behind, or rechecks


class Inspector:
    def __init__(
        self,
        context: Context,
        settings: Settings,
        bursts: Bursts,
        variety: Variety,
        links: LinkStates,
    ) -> None:
        self._context = context
        self._settings = settings
        self._bursts = bursts
        self._variety = variety
        self._links = links
        self._rest, self._rested_at = _FIRST_REST, float("-inf")
        self._rounds, self._rechecks = count(1), count(1)

    def start(self) -> None:
        if self._settings.monitor_interval:
            self._context.repeat("the search for partial faults", self._follow_up_loss)
            self._context.repeat("the watch around lossy links", self._watch_around)
            self._context.repeat("the recheck of lossy links", self._recheck)

    async def _follow_up_loss(self) -> None:
        await self._variety.has_losses.wait()
        if not (loss := self._variety.take_loss()):
            return
        probe, traffics = loss
        traffics = [each for each in traffics if survival(probe, each, self._links.symptoms) == 1]
        is_open = all(self._links.state(arc.link) in ("healthy", "lossy") for arc in probe.arcs())
        if traffics and is_open and not await self._pursue(Route(probe), traffics, _TRIES):
            await self._back_off()

    async def _watch_around(self) -> None:
        await self._context.sleep(max(_ROUND, self._settings.monitor_interval))
        for link in self._links.take_intermittent():
            await self._examine(link, PLAIN, _TRIES)
        if not self._links.symptoms:
            return
        looks, since = divmod(next(self._rounds), _ROUNDS_PER_LOOK_BEHIND)
        tries = _TRIES_BEHIND * (1 if looks % _THOROUGH_EVERY else 10)
        for route, traffics in await self._bursts.run(partial(lost_around, behind=not since)) or ():
            if await self._pursue(route, traffics, tries if route.baseline else _TRIES):
                break  # the routes are no longer the right ones

    async def _recheck(self) -> None:
        await self._context.sleep(max(_RECHECK, self._settings.monitor_interval))
        is_thorough = next(self._rechecks) % _THOROUGH_EVERY == 0
        for link in sorted(self._links.symptoms):
            if not (symptom := self._links.symptoms.get(link)):
                continue
            traffic = symptom.traffic(self._settings.mtu)
            if is_thorough or not await self._bursts.run(partial(still_loses, symptom=symptom)):
                await self._examine(link, traffic, TRIES_TO_CLEAR)

    async def _pursue(self, route: Route, traffics: list[Traffic], tries: int) -> bool:
        """Return whether a link was marked."""
        suspect = await self._bursts.run(
            partial(locate, route=route, traffics=traffics, limit=tries)
        )
        if not suspect or suspect.link in self._links.symptoms:
            return bool(suspect)
        return await self._examine(suspect.link, suspect.traffic, 2 * suspect.tries)

    async def _examine(self, link: Link, hint: Traffic, tries: int) -> bool:
        began, controller_id = self._context.now(), self._settings.controller_id
        was_lossy = link in self._links.symptoms
        finding = await self._bursts.run(
            partial(examine, controller_id=controller_id, link=link, hint=hint, tries=tries)
        )
        if isinstance(finding, Symptom):
            self._links.mark(finding, began)
        elif finding == "sound" and was_lossy:
            self._links.clear(link, "probes of every kind cross it again")
        elif finding == "sound" and link in self._links.in_state("failed"):
            self._context.notify(SearchWanted())
        return isinstance(finding, Symptom)

    async def _back_off(self) -> None:
        """Losses that no link is to blame for must not keep the network busy."""
        now = self._context.now()
        is_calm = now - self._rested_at > _CALM
        self._rest = _FIRST_REST if is_calm else min(2 * self._rest, _LONGEST_REST)
        self._rested_at = now
        await self._context.sleep(self._rest)
