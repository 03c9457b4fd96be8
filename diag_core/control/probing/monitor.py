"""Decides when to search, and where.

A search ends with a *watch*: the few probes that keep returning, or keep getting lost, for as long
as its verdict holds. One that does something else puts its own links in doubt. The next search
looks at the links in doubt, and takes the rest of the verdict as it stands.
"""

from __future__ import annotations

from collections.abc import Sequence, Set
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from math import inf

from diag_core.control.backoff import Backoff, Retry
from diag_core.control.links.transitions import Crossed, Observation, Unseen, Waited
from diag_core.control.planning.rollout import ActivePlan
from diag_core.control.probing.inspector import Inspector
from diag_core.control.probing.runner import Replanned, Runner, Tools
from diag_core.control.probing.searches import Searches
from diag_core.control.probing.watcher import Sent, WatchEntry, Watcher
from diag_core.control.scheduler import Flag
from diag_core.control.settings import Settings
from diag_core.probe import Direct, links_of
from diag_core.search.localize import MIN_SILENCE, FollowUp, Query, localize
from diag_core.search.watch import avoiding, divide_laps, try_laps
from diag_core.topology import Link
from diag_core.verdict import Verdict, Watch

_LONG_SEARCH = 0.1  # seconds, after which a search of other links starts beside it
_MAX_SEARCHES = 3
_RECHECK = Backoff(0.25, 4.0)  # until a verdict that left something open is tried again
_MAX_FRUITLESS = 4  # searches for a probe that never returns, before its length is suspected
_MAX_AGE = 1.0  # seconds beyond a probe's own time, after which its links are not called healthy
_MAX_AGE_WITH_NO_MONITOR = 60.0
_TICK = 0.25  # seconds between looks at the evidence's age, and at the links that are held down
_REVIEW, _FORGOTTEN = 60.0, 0.2  # every so many seconds, this share of a remembered queue fades


@dataclass(eq=False)
class _Search:
    links: Set[Link] | None  # None for all
    began: float
    is_resting: bool = False  # it found nothing, and keeps its links from the next for a while

    def covers(self, links: Set[Link]) -> bool:
        return self.links is None or not self.links.isdisjoint(links)


class Monitor:
    def __init__(
        self, tools: Tools, settings: Settings, searches: Searches, inspector: Inspector
    ) -> None:
        self.watcher = Watcher(tools, settings, self._on_unexpected, self._is_searching)
        self._tools = tools
        self._context = tools.context
        self._settings = settings
        self._searches = searches
        self._inspector = inspector
        self._wake = Flag(tools.context)
        self._verdict = Verdict("inconclusive")
        self._doubted: set[Link] | None = None  # None for all
        self._overdue: dict[WatchEntry, Sent] = {}
        self._running: list[_Search] = []
        self._last_fruitless = -inf, -inf  # when it began and ended
        self._was_stale = self._is_watch_outdated = False
        self._recheck = Retry(_RECHECK)
        self._rechecks: list[tuple[float, Set[Link] | None]] = []  # in awake time
        self._stretches: dict[frozenset[int], Sequence[Direct]] = {}  # for one domain
        self._max_hops: int | None = None  # while longer probes seem unable to return

    def start(self) -> None:
        self._context.repeat("the monitor's watchdog", self._tick)
        if self._settings.monitor_interval:
            self._context.repeat("the monitor", self._step)
            self._context.repeat("the watch", self.watcher.step)
            self._context.repeat("reviewing the timeouts", self._review)

    def request_search(self, links: Set[Link] | None = None) -> None:
        """Something has changed, at these links or anywhere, that the watch may not show."""
        if links is None:
            self._doubted = None
        elif self._doubted is not None:
            self._doubted |= links
        self._wake.set()

    def on_plan_changed(self) -> None:
        self._verdict, self._max_hops = Verdict("inconclusive"), None
        self._overdue.clear()
        self.watcher.follow(None, Watch(), None)
        self.redivide()
        self.request_search()

    def redivide(self) -> None:
        """Choose the stretches anew, by a search that need send no probe."""
        self._stretches, self._is_watch_outdated = {}, True
        self._wake.set()

    def why_stale(self) -> str | None:
        """Why the evidence is too old for `healthy`, if it is. A stall does not prolong it."""
        if not self._settings.monitor_interval:
            age = self._context.now() - self._searches.verified_at
            reason = f"the monitor is off, and the last check was {age:.0f} s ago"
            return reason if age > _MAX_AGE_WITH_NO_MONITOR else None
        if not self._stale():
            return None
        if self._context.is_overloaded():
            cause = self._context.overload_cause or "its timers run late"
            return f"the controller is overloaded: {cause}"
        return "the monitor has not finished a check lately"

    def warnings(self) -> list[str]:
        too_long = (
            "long probes do not come back although each link carries short ones, as with over "
            "64 patch ports in a row: the ring is watched in shorter stretches"
        )
        return [too_long] if self._max_hops else []

    # When to search

    def _is_searching(self) -> bool:
        return any(not each.is_resting for each in self._running)

    def _on_unexpected(self, sent: Sent) -> None:
        entry = sent.entry
        if self.watcher.entries.get(entry.probe) is not entry:
            return
        if entry.path:
            self._overdue.setdefault(entry, sent)
        is_explained = sent.sent_at < entry.searched_at or any(
            each.covers(entry.links) and not each.is_resting for each in self._running
        )
        if not is_explained:  # a probe that should be lost speaks only of the link that stopped it
            stops = self._verdict.stops
            self.request_search(entry.links if entry.path else entry.links & stops.keys())

    async def _step(self) -> None:
        context, now = self._context, self._context.awake_time()
        for links in [links for when, links in self._rechecks if when <= now]:
            self.request_search(links)
        self._rechecks = [each for each in self._rechecks if each[0] > now]
        due = min((when for when, _ in self._rechecks), default=inf)
        if (active := self._tools.rollout.current) and (start := self._start_time()) < inf:
            if start <= now:
                search = _Search(self._doubted, now)
                self._running.append(search)
                self._doubted, self._is_watch_outdated = set(), False
                context.start("the monitor's search", partial(self._run, active, search))
            due = min(due, start if start > now else inf)
        self._wake.clear()
        await self._wake.wait(None if due == inf else max(due - now, 0.001))

    def _start_time(self) -> float:
        """When the links in doubt may be searched; never, until a running search has ended."""
        doubted, running = self._doubted, self._running
        if doubted is None or (self._is_watch_outdated and not doubted):
            return inf if running else -inf
        if not doubted or len(running) >= _MAX_SEARCHES:
            return inf
        if all(any(each.covers({link}) for each in running) for link in doubted):
            return inf
        return max((s.began + _LONG_SEARCH for s in running if not s.is_resting), default=-inf)

    async def _run(self, active: ActivePlan, search: _Search) -> None:
        try:
            if not await self._search(active, search):
                await self._rest(search)
        except Replanned:
            pass
        except Exception:
            self._expire(
                self._tools.links.in_state("healthy"), "the monitor has met an internal error"
            )
            self._rechecks.append((self._context.awake_time() + self._recheck.failed(), None))
            raise
        finally:
            self._running.remove(search)
            self._wake.set()

    async def _rest(self, search: _Search) -> None:
        """Searches that keep finding nothing, as over a lossy link, take only half of the time."""
        now, (last_began, last_ended) = self._context.awake_time(), self._last_fruitless
        self._last_fruitless = search.began, now
        if search.began - last_ended < _MAX_AGE:
            search.is_resting = True
            self._wake.set()
            await self._context.sleep(min(now - search.began, last_ended - last_began))

    # A search

    async def _search(self, active: ActivePlan, search: _Search) -> bool:
        """Return whether it changed the state of any link."""
        tools, blamed = self._tools, set[Link]()
        query = Query.thorough(active.plan, self._settings.mtu, skip_laps=True)
        runner = Runner(tools, active, on_blamed=blamed.add)
        follow_up = self._follow_up(active, search.links)
        verdict = await self._searches.run(
            "monitor", runner, localize(active.plan, tools.timing, query, follow_up)
        )
        changed, overruled = await self._searches.learn(verdict, runner.began, complete=True)
        if tools.rollout.current is not active:
            raise Replanned
        self._searches.record("monitor", active.plan, verdict, runner.began)
        self._verdict = verdict
        if overruled:  # by newer evidence, so the watch does not fit those links
            self.request_search(overruled)
        is_news = bool(changed or blamed)
        self._plan_rechecks(verdict, runner.began, is_news)
        self._explain_overdue(verdict, search)
        for link in sorted(verdict.intermittent & verdict.stops.keys()):
            self._inspector.nominate(link)
        self.watcher.follow(active, verdict.watch, search.links)
        if is_news:
            tools.pacer.forgive()
        elif verdict.status == "healthy" and search.links is not None:
            tools.pacer.charge(runner.packet_ins.elements())
        return is_news

    def _follow_up(self, active: ActivePlan, doubted: Set[Link] | None) -> FollowUp:
        silence = min(MIN_SILENCE, self._settings.monitor_interval / 2)
        stretches = partial(self._stretches_for, active)
        if doubted is None:
            return FollowUp(stretches, min_silence=silence)
        domain, verdict = self._tools.domain.ready_dpids(), self._verdict
        return FollowUp(
            stretches,
            [part for each in verdict.watch.returning for part in avoiding(each, doubted, domain)],
            {
                link: stop
                for link, stop in verdict.stops.items()
                if stop.probes and all(doubted.isdisjoint(links_of(each)) for each in stop.probes)
            },
            silence,
        )

    def _stretches_for(self, active: ActivePlan, domain: frozenset[int]) -> Sequence[Direct]:
        """They stay the same from search to search, so that their times stay known."""
        if domain not in self._stretches:
            timing, probes = self._tools.timing, self._settings.monitor_probes
            found = divide_laps(active.plan, domain, timing, probes, self._max_hops)
            self._stretches = {domain: found}
        return self._stretches[domain]

    def _plan_rechecks(self, verdict: Verdict, began: float, is_news: bool) -> None:
        """Note when the verdict could change although its watch still holds."""
        views, now = self._tools.views, self._context.awake_time()
        open_links = verdict.unconfirmed.keys() - verdict.blocked - set(verdict.awaiting_grace)
        if is_news:
            self._recheck.reset()
        to_awake = now - self._context.now()
        self._rechecks = [(at + to_awake, None) for at in views.doubt_deadlines() if at > began]
        if verdict.awaiting_grace:
            self._rechecks.append((now + views.grace_left(verdict), set(verdict.awaiting_grace)))
        if open_links or not any(verdict.watch):
            self._rechecks.append((now + self._recheck.failed(), open_links or None))

    def _explain_overdue(self, verdict: Verdict, search: _Search) -> None:
        """Pass on the lost probes that the search has not explained by a cut."""
        tools = self._tools
        for entry in [entry for entry in self._overdue if search.covers(entry.links)]:
            sent = self._overdue.pop(entry)
            if sent.is_back or not entry.links <= verdict.healthy:
                continue
            self._inspector.on_stray(sent, verdict.intermittent & entry.links)
            entry.fruitless += 1
            # Short probes skip the ring's own rules, so a damaged rule stops only the long ones.
            if entry.fruitless > 1 and entry.fruitless.bit_count() == 1:
                tools.domain.request_sync()
            if entry.fruitless > _MAX_FRUITLESS and entry.probe.hops > tools.timing.longest:
                self._max_hops = max(tools.timing.longest, entry.probe.hops // 2)
                self.redivide()
                self.request_search()

    # The passing of time

    def _stale(self) -> list[WatchEntry]:
        oldest = self._context.now() - _MAX_AGE - 2 * self.watcher.period
        return [
            entry
            for entry in self.watcher.entries.values()
            if entry.path
            and entry.proved_at < oldest
            and entry.proved_at < oldest - self._tools.timing.overdue(entry.probe, entry.path)
        ]

    async def _tick(self) -> None:
        """Evidence must be stale twice running, so that the probes get a turn after a stall."""
        await self._context.sleep(_TICK)
        links, reason = self._tools.links, self._settings.monitor_interval and self.why_stale()
        if reason and self._was_stale:
            self._expire(sorted({k for each in self._stale() for k in each.links}), reason)
        self._was_stale = bool(reason)
        waiting: dict[Link, Observation] = {}
        is_watched = self._settings.monitor_interval and not reason and self._doubted is not None
        for record in links.failed():
            if not record.is_held_down:
                waiting[record.link] = Waited()
            elif is_watched and not any(each.covers({record.link}) for each in self._running):
                waiting[record.link] = Crossed()
        links.observe(waiting)

    def _expire(self, links: Sequence[Link], reason: str) -> None:
        states = self._tools.links
        healthy = [
            link for link in links if states.covers(link) and states.state(link) == "healthy"
        ]
        states.observe(dict.fromkeys(healthy, Unseen(reason)))

    async def _review(self) -> None:
        """Let remembered queues fade, and see whether long probes return by now."""
        await self._context.sleep(_REVIEW)
        self._tools.timing.forget_queues(_FORGOTTEN)
        if self._max_hops and (active := self._tools.rollout.current):
            with suppress(Replanned):
                if await Runner(self._tools, active).run(try_laps(active.plan, self._tools.timing)):
                    self._max_hops = None
