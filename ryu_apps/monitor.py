"""The loop that watches the network.

A search ends with a *watch*: the few probes that keep returning, or keep getting lost, for as long
as its verdict holds. Each tick sends those, and any surprise starts the next search. So a known
failure blinds nothing, and a repair is noticed as quickly as a cut.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import cycle
from time import monotonic

from diag_core.monitor.ledger import Ledger
from diag_core.monitor.trust import DEPARTURE, Caution
from diag_core.search.localize import Query, localize
from diag_core.search.measure import DEFAULT_SAMPLES
from diag_core.search.watch import holds
from diag_core.topology import Link
from diag_core.verdict import Verdict, Watch
from ryu_apps.discovery import Discovery
from ryu_apps.green import Flag, repeat, sleep
from ryu_apps.peers import Peers
from ryu_apps.plans import Busy, Deployment
from ryu_apps.searches import Replanned, Searches

_HEALTHY_TICK = 2  # probes: a lap each way. Several rings take turns, and so does discovery.
_DEGRADED_TICK = 16
_RECONSIDER = 2.0  # seconds until a verdict that left something open is tried again
_REMEASURE = 30.0
_REMEASURED_LINKS = 16


class Monitor:
    def __init__(
        self, searches: Searches, ledger: Ledger, discovery: Discovery, peers: Peers
    ) -> None:
        self._searches = searches
        self._ledger = ledger
        self._discovery = discovery
        self._peers = peers
        self._interval = searches.settings.monitor_interval
        self._stirred = Flag()
        self._ticks: Iterator[Watch] = iter(())
        self._search_at = 0.0
        self._presumed_since: dict[Link, float] = {}
        self._frames_paid = 0

    def start(self) -> None:
        if self._interval:
            repeat(self._step)
            repeat(self._remeasure)

    def stir(self, *_: object) -> None:
        """Something has changed that the watch may not show."""
        self._stirred.set()

    def _step(self) -> None:
        began, deployment = monotonic(), self._searches.plans.current
        if not deployment:
            self._stirred.clear()
            self._stirred.wait()
            return
        with suppress(Replanned):
            if self._stirred.is_set() or began >= self._search_at or not self._tick(deployment):
                self._search(deployment)
                return
            self._ledger.release(monotonic())
            frames, self._frames_paid = (
                self._discovery.sent - self._frames_paid,
                self._discovery.sent,
            )
            pause = self._interval * (1 + min(frames, _HEALTHY_TICK) / _HEALTHY_TICK)
            self._stirred.wait(max(0.0, min(began + pause, self._search_at) - monotonic()))

    def _tick(self, deployment: Deployment) -> bool:
        if (watch := next(self._ticks, None)) is None:
            return True
        search = holds(deployment.timing, watch.returning, watch.lost)
        return self._searches.run(None, deployment, search, Caution.ALL)

    def _search(self, deployment: Deployment) -> None:
        searches, plan = self._searches, deployment.plan
        self._stirred.clear()
        self._search_at = 0.0  # in case this search is cut short
        began = monotonic()
        search = localize(plan, deployment.timing, Query.thorough(plan, searches.settings.mtu))
        verdict = searches.run("monitor", deployment, search, Caution.ALL)
        verdict = verdict.upholding(self._overdue(verdict, began))
        news = searches.learn(verdict, began, complete=True)
        if news or verdict.status != "healthy":
            searches.record("monitor", deployment, verdict, began)
        self._ticks = cycle(_in_ticks(verdict.watch))
        now = monotonic()
        self._search_at = min(self._reasons_to_return(verdict, began, now), default=float("inf"))
        if not self._ledger.agrees_with(verdict):  # a later search, or a port, overruled it
            self._search_at = now
        # Searches that tell nothing new, as over a lossy link, may take only half of the time.
        self._stirred.wait(self._interval if news else max(self._interval, now - began))
        if not news:
            sleep(max(0.0, now + min(self._interval, now - began) - monotonic()))

    def _overdue(self, verdict: Verdict, began: float) -> list[Link]:
        """The links that have stopped probes for longer than a foreign switch takes to restart."""
        trust, grace = self._searches.domain.trust, self._searches.settings.restart_grace
        since = self._presumed_since
        self._presumed_since = {link: since.get(link, began) for link in verdict.presumed}
        due = [
            link
            for link in verdict.presumed
            if not any(
                self._is_foreign(dpid) and trust.doubt(dpid, Caution.UNSEEN) for dpid, _ in link
            )
        ]
        if fresh := [link for link in due if self._ledger.state(link) != "failed"]:
            self._peers.poke()
        doubts = self._peers.doubts()
        return [
            link
            for link in due
            if link not in fresh
            or (
                began - self._presumed_since[link] >= grace
                and not any(dpid in doubts for dpid, _ in link)
            )
        ]

    def _is_foreign(self, dpid: int) -> bool:
        switch = self._searches.domain.get(dpid)
        return not switch or switch.state != "ready"

    def _reasons_to_return(self, verdict: Verdict, began: float, now: float) -> Iterator[float]:
        """The times at which the verdict could change although its watch still holds."""
        grace = self._searches.settings.restart_grace
        if not any(verdict.watch):  # the network changed under the search, or there is no domain
            yield now if verdict.probes else now + _RECONSIDER
        if verdict.withheld:
            yield now + max(_RECONSIDER, 4 * (now - began))
        deadlines = [since + grace for since in self._presumed_since.values()]
        deadlines += [left + DEPARTURE for left in self._searches.domain.trust.departed.values()]
        yield from (deadline for deadline in deadlines if deadline > began)

    def _remeasure(self) -> None:
        """Probes cross a lossy link, so only a measurement can show that it has recovered."""
        sleep(_REMEASURE)
        if lossy := self._ledger.in_state("lossy")[:_REMEASURED_LINKS]:
            with suppress(Busy):
                self._searches.measure(DEFAULT_SAMPLES, lossy)


def _in_ticks(watch: Watch) -> Iterator[Watch]:
    probes = [*watch.lost, *watch.returning]
    size, lost = _DEGRADED_TICK if watch.lost else _HEALTHY_TICK, set(watch.lost)
    for first in range(0, len(probes), size):
        part = probes[first : first + size]
        yield Watch(tuple(p for p in part if p not in lost), tuple(p for p in part if p in lost))
