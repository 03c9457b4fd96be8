"""Turns the monitor's stray losses into lossy links, and clears those that have been repaired.

While every link is healthy and no probe is lost, it sends nothing.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Set
from functools import partial
from itertools import count

from diag_core.control.backoff import Backoff, Retry
from diag_core.control.links.transitions import Loses, Sound
from diag_core.control.notices import SearchWanted
from diag_core.control.probing.bursts import Bursts
from diag_core.control.probing.runner import Tools
from diag_core.control.probing.watcher import Sent
from diag_core.control.scheduler import Flag
from diag_core.control.settings import Settings
from diag_core.probe import PLAIN, Traffic
from diag_core.search.partial.examine import SPELL_GAP, TRIES_TO_CLEAR, Case, examine
from diag_core.search.partial.locate import locate
from diag_core.search.partial.paths import Route
from diag_core.search.partial.rounds import lost_around, still_loses
from diag_core.symptom import Symptom, survival
from diag_core.topology import Link

_TRIES = 600  # to see a stray loss again; they find 1% nine times in ten
_TRIES_BEHIND = 100  # behind a lossy link, where there is no stray loss to go by
_MAX_STRAYS = 64
_MAX_EXAMINATIONS = 4  # at once
_REST = Backoff(0.1, 8.0)  # after a burst that found nothing
_CALM = 30.0  # seconds with no loss, after which rests are short again, and open cases are dropped
_ROUND = 0.5  # seconds between probes of the links whose watch a lossy link spoils
_ROUNDS_PER_LOOK = 4  # at the lossy links themselves, and behind them
_LOOKS_PER_THOROUGH = 16


class Inspector:
    def __init__(self, tools: Tools, settings: Settings, bursts: Bursts) -> None:
        self._context = tools.context
        self._links = tools.links
        self._domain = tools.domain
        self._pacer = tools.pacer
        self._settings = settings
        self._bursts = bursts
        self._strays: deque[Sent] = deque(maxlen=_MAX_STRAYS)
        self._has_strays = Flag(tools.context)
        self._rest, self._rested_at = Retry(_REST), float("-inf")
        self._cases: dict[Link, tuple[Case, float]] = {}  # and when each was last worked on
        self._examining: set[Link] = set()
        self._rounds, self._looks = count(1), count(1)

    def start(self) -> None:
        if self._settings.monitor_interval:
            self._context.repeat("the search for partial faults", self._follow_up_stray)
            self._context.repeat("the watch around lossy links", self._watch_around)
            self._context.repeat("the recheck of lossy links", self._recheck)

    def on_stray(self, sent: Sent, suspects: Set[Link]) -> None:
        """A probe is missing, and its links proved sound. `suspects` lost some of their tries."""
        sent.suspects = suspects
        self._strays.append(sent)
        self._has_strays.set()

    def nominate(self, link: Link, hint: Traffic | None = None, tries: int = _TRIES) -> None:
        """Examine a link, unless that is under way."""
        if link not in self._examining and len(self._examining) < _MAX_EXAMINATIONS:
            self._context.start("examining a link", partial(self._examine, link, hint, tries))

    async def _follow_up_stray(self) -> None:
        await self._has_strays.wait()
        first, links = self._strays[0], self._links
        await self._context.sleep(first.sent_at + 2 * first.timeout - self._context.now())
        alike = [each for each in self._strays if each.entry is first.entry]
        self._strays = deque((each for each in self._strays if each not in alike), _MAX_STRAYS)
        if not self._strays:
            self._has_strays.clear()
        probe, crossed = first.entry.probe, first.entry.links
        unexplained = (
            each.traffic
            for each in alike
            if not each.is_back and survival(probe, each.traffic, links.symptoms) == 1
            if crossed.isdisjoint(links.changed_since(each.sent_at))
        )
        is_open = all(links.covers(link) and links.state(link) != "failed" for link in crossed)
        if not (traffics := list(dict.fromkeys(unexplained))) or not is_open:
            return
        if self._context.now() - self._rested_at > _CALM:
            self._rest.reset()
        # A quick burst may fall between the spells of a link that is dark now and then. So where
        # bursts keep finding nothing, every third one is spread out.
        gap = SPELL_GAP if self._rest.failures % 3 == 2 else 0.0
        suspects = sorted(
            {link for each in alike for link in each.suspects} - links.symptoms.keys()
        )
        if suspects:
            await self._examine(suspects[0], PLAIN, _TRIES)
        is_marked = bool(suspects) and suspects[0] in links.symptoms
        if not is_marked and not await self._pursue(Route(probe), traffics, _TRIES, gap):
            await self._context.sleep(self._rest.failed())
            self._rested_at = self._context.now()

    async def _watch_around(self) -> None:
        await self._context.sleep(max(_ROUND, self._settings.monitor_interval))
        if not self._links.symptoms:
            return
        for link in sorted(self._links.symptoms):
            if self._links.state(link) == "unknown":  # it has come back from a failure
                self.nominate(link, tries=TRIES_TO_CLEAR)
        looks, since = divmod(next(self._rounds), _ROUNDS_PER_LOOK)
        tries = _TRIES_BEHIND * (1 if looks % _LOOKS_PER_THOROUGH else 10)
        for route, traffics in await self._bursts.run(partial(lost_around, behind=not since)) or ():
            if await self._pursue(route, traffics, tries if route.baseline else _TRIES):
                break  # the routes are no longer the right ones

    async def _recheck(self) -> None:
        await self._context.sleep(max(_ROUND * _ROUNDS_PER_LOOK, self._settings.monitor_interval))
        is_thorough = next(self._looks) % _LOOKS_PER_THOROUGH == 0
        for link in self._links.in_state("lossy"):
            if symptom := self._links.symptoms.get(link):
                look = partial(still_loses, symptom=symptom, case=self._case(link))
                if is_thorough or not await self._bursts.run(look):
                    await self._examine(link, None, TRIES_TO_CLEAR)

    async def _pursue(
        self, route: Route, traffics: list[Traffic], tries: int, gap: float = 0
    ) -> bool:
        """Return whether the loss was traced to a lossy link."""
        search = partial(locate, route=route, traffics=traffics, limit=tries, gap=gap)
        if not (found := await self._bursts.run(search)):
            return False
        link, loses = found
        if link not in self._links.symptoms:
            self._case(link).has_spells |= loses.has_spells
            await self._examine(link, loses.traffic, 2 * loses.tries)
        return link in self._links.symptoms

    async def _examine(self, link: Link, hint: Traffic | None, tries: int) -> None:
        if link in self._examining or not self._links.covers(link):
            return
        began, case, ours = self._context.now(), self._case(link), self._settings.controller_id
        self._examining.add(link)
        try:
            finding = await self._bursts.run(
                partial(examine, controller_id=ours, link=link, case=case, hint=hint, tries=tries)
            )
        finally:
            self._examining.remove(link)
        self._cases[link] = case, self._context.now()
        if not self._links.covers(link):
            return
        record = self._links.record(link)
        if record.changed_at > began:  # a failure explains its losses
            case.samples.clear()
        if isinstance(finding, Symptom) and not self._domain.why_some_probes_stop(link):
            self._links.observe({link: Loses(finding)}, began)
            self._pacer.forgive()
        elif finding == "sound":
            del self._cases[link]
            if record.symptom:
                self._links.observe({link: Sound()}, began)
            if record.failure:
                self._context.notify(SearchWanted(frozenset([link])))

    def _case(self, link: Link) -> Case:
        now, cases = self._context.now(), self._cases.items()
        self._cases = {k: c for k, c in cases if c[1] > now - _CALM or k in self._links.symptoms}
        return self._cases.setdefault(link, (Case(), now))[0]
