"""Turns the monitor's stray losses into lossy links, and clears those that have been repaired.

While every link is healthy and no probe is lost, it sends nothing.
"""

from __future__ import annotations

from collections.abc import Set
from functools import partial
from itertools import count

from diag_core.control.backoff import Backoff, Retry
from diag_core.control.links.transitions import Loses, Sound
from diag_core.control.notices import SearchWanted
from diag_core.control.probing.bursts import Bursts
from diag_core.control.probing.runner import Tools
from diag_core.control.probing.watcher import Sent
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
_MAX_TASKS = 16  # links that are examined at once, and losses that are followed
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
        self._rollout = tools.rollout
        self._settings = settings
        self._bursts = bursts
        self._rest, self._rested_at = Retry(_REST), float("-inf")
        self._cases: dict[Link, tuple[Case, float]] = {}  # and when each was last worked on
        # Each link and each stray loss is worked on in a task of its own, since one can take long.
        self._busy_links: set[Link] = set()
        self._followed: list[Sent] = []
        self._rounds = count(1)

    def start(self) -> None:
        if self._settings.monitor_interval:
            self._context.repeat("the recheck of lossy links", self._recheck)
            self._context.repeat("the watch behind lossy links", self._watch_behind)

    def on_plan_changed(self) -> None:
        for case, _ in self._cases.values():
            case.gauge, case.samples = None, {}

    def on_stray(self, sent: Sent, suspects: Set[Link]) -> None:
        """A probe is missing, and its links proved sound. `suspects` lost some of their tries."""
        alike = (each for each in self._followed if each.traffic == sent.traffic)
        is_followed = any(each.entry.links & sent.entry.links for each in alike)
        if not is_followed and len(self._followed) < _MAX_TASKS:
            self._followed.append(sent)
            self._context.start("following a lost probe", partial(self._follow, sent, suspects))

    def nominate(self, link: Link, tries: int = _TRIES, is_thorough: bool = True) -> None:
        """Examine a link. Unless `is_thorough`, a lossy one is let off if it still loses probes."""
        if len(self._busy_links) < _MAX_TASKS:
            work = partial(self._examine, link, None, tries, is_thorough)
            self._context.start("examining a link", work)

    async def _follow(self, sent: Sent, suspects: Set[Link]) -> None:
        context, links = self._context, self._links
        try:
            await context.sleep(sent.sent_at + 2 * sent.timeout - context.now())
            if not self._is_unexplained(sent):
                return
            if context.now() - self._rested_at > _CALM:
                self._rest.reset()
            if suspect := min(suspects - links.symptoms.keys(), default=None):
                await self._examine(suspect, PLAIN, _TRIES)
            # A quick burst may fall between the spells of a link that is dark now and then. So
            # where bursts keep finding nothing, every third one is spread out.
            gap = SPELL_GAP if self._rest.failures % 3 == 2 else 0.0
            route, traffics = Route(sent.entry.probe), [sent.traffic]
            if self._is_unexplained(sent) and not await self._pursue(route, traffics, _TRIES, gap):
                self._rested_at = context.now()
                await context.sleep(self._rest.failed())
        finally:
            self._followed.remove(sent)

    def _is_unexplained(self, sent: Sent) -> bool:
        """Whether a probe is still missing, and no failure, symptom or new plan accounts for it."""
        links, crossed = self._links, sent.entry.links
        return (
            not sent.is_back
            and sent.active is self._rollout.current
            and all(links.state(link) != "failed" for link in crossed)
            and crossed.isdisjoint(links.changed_since(sent.sent_at))
            and survival(sent.entry.probe, sent.traffic, links.symptoms) == 1
        )

    async def _recheck(self) -> None:
        await self._context.sleep(max(_ROUND, self._settings.monitor_interval))
        looks, since = divmod(next(self._rounds), _ROUNDS_PER_LOOK)
        for link in sorted(self._links.symptoms):
            is_back = self._links.state(link) == "unknown"  # from a failure
            if is_back or not since:
                self.nominate(link, TRIES_TO_CLEAR, is_back or looks % _LOOKS_PER_THOROUGH == 0)

    async def _watch_behind(self) -> None:
        """Probe the links that the watch reaches only by way of a lossy one."""
        for turn in range(_ROUNDS_PER_LOOK * _LOOKS_PER_THOROUGH, 0, -1):
            await self._context.sleep(max(_ROUND, self._settings.monitor_interval))
            if not self._links.symptoms:
                continue
            active, tries = self._rollout.current, _TRIES_BEHIND * (10 if turn == 1 else 1)
            burst = partial(lost_around, behind=turn % _ROUNDS_PER_LOOK == 1)
            for route, traffics in await self._bursts.run(burst) or ():
                if self._rollout.current is not active:
                    break
                if await self._pursue(route, traffics, tries if route.baseline else _TRIES):
                    break  # the routes are no longer the right ones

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

    async def _examine(
        self, link: Link, hint: Traffic | None, tries: int, is_thorough: bool = True
    ) -> None:
        if link in self._busy_links or not self._links.covers(link):
            return
        case, ours = self._case(link), self._settings.controller_id
        self._busy_links.add(link)
        try:
            if not is_thorough and (symptom := self._links.symptoms.get(link)):
                is_lossy = await self._bursts.run(partial(still_loses, symptom=symptom, case=case))
                if is_lossy:
                    return
            began = self._context.now()
            finding = await self._bursts.run(
                partial(examine, controller_id=ours, link=link, case=case, hint=hint, tries=tries)
            )
        finally:
            self._busy_links.remove(link)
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
