"""Every few seconds, checks a controller's rate of probes and the history of a failing link."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from diag_core.control.scheduler import Task
from diag_core.topology import Link
from tests.simulation.alarms import Alarms
from tests.simulation.observer import TICK, Json, Observer

_AUDIT = 5.0  # seconds over which rates and histories are checked
_CALM = 10.0  # seconds from a start, a new plan or a request until the usual rate of probes holds
_FOLLOW_UP = 30.0  # seconds for which lost probes may be looked into, as for clearing a link
_FROM_A_SWITCH, _IN_ALL = 20, 200  # packet-ins a second, by default
_SPREAD = 1.1  # by which a rate may exceed its limit over one audit


class Audit:
    def __init__(self, observer: Observer, alarms: Alarms) -> None:
        self._observer = observer
        self._alarms = alarms
        self._began = observer.cluster.now
        self._packet_ins = Counter(observer.process.packet_ins)
        self._sent = 0
        self._link: Link | None = None  # whose history is being followed
        self._reading: Task[Json] | None = None  # of that history, at the last audit
        self._downtime, self._outages, self._changes = 0.0, 0, 0
        self._state = ""
        self._problems: list[str] = []

    def skip_history(self) -> None:
        self._link = None

    def on_event(self, link: Link, event: Json) -> None:
        if self._link is None:
            self._link, self._reading = link, None
        elif link == self._link:
            self._outages += event["type"] == "link_failed"

    def count_downtime(self) -> None:
        entry = self._observer.links.get(self._link) if self._link else None
        if not entry or entry["maintenance"]:
            self.skip_history()
            return
        self._downtime += TICK * (entry["state"] == "failed")
        self._changes += entry["state"] != self._state
        self._state = entry["state"]

    def check(self, asked_at: float) -> Iterator[str]:
        yield from self._problems
        observer, now = self._observer, self._observer.cluster.now
        if now - self._began < _AUDIT:
            return
        yield from self._check_rates(now - self._began, asked_at)
        self._began, self._packet_ins = now, Counter(observer.process.packet_ins)
        if self._link and self._alarms.may_withdraw(self._link, now - _AUDIT):
            self.skip_history()  # a failure that is withdrawn is no outage
        if self._link and self._link in observer.links:
            self._read_history(self._link)
        self._downtime, self._outages, self._changes = 0.0, 0, 0

    def _check_rates(self, seconds: float, asked_at: float) -> Iterator[str]:
        observer = self._observer
        settings, truth, process = observer.process.settings, observer.truth, observer.process
        before, self._sent = self._sent, process.api.status()["counters"]["probes_sent"]
        if (rate := (self._sent - before) / seconds) > _SPREAD * settings.probe_rate:
            yield f"sends {rate:.0f} probes a second, which is over `probe_rate`"
        since = self._began - _CALM
        if max(asked_at, observer.plan_since, observer.unhealthy_at) > since:
            return
        since = self._began - _FOLLOW_UP
        if truth.spells(None, since) or truth.troubles(None, since):
            return
        # A switch hands each packet-in to all its controllers, and each of those has a budget.
        sharing = Counter(s.dpid for each in observer.cluster.controllers for s in each.switches)
        counts = process.packet_ins - self._packet_ins
        rates = {dpid: count / seconds / sharing[dpid] for dpid, count in counts.items()}
        if settings.monitor_probes:
            if rate > _SPREAD * settings.monitor_probes / settings.monitor_interval:
                yield f"sends {rate:.0f} probes a second, which is over `monitor_probes`"
        elif max(rates.values(), default=0) > _SPREAD * _FROM_A_SWITCH:
            yield f"takes {max(rates.values()):.0f} packet-ins a second from one switch"
        elif sum(rates.values()) > _SPREAD * _IN_ALL:
            yield f"takes {sum(rates.values()):.0f} packet-ins a second"

    def _read_history(self, link: Link) -> None:
        """The figures are those of this moment, though the answer may wait for a slow disk."""
        process, earlier = self._observer.process, self._reading
        later = self._reading = process.spawn(process.api.history(link.src))
        downtime, outages = self._downtime, self._outages
        slack = 2 * TICK * (self._changes + outages + 1)

        async def compare(earlier: Task[Json]) -> None:
            before, after = await earlier, await later
            down, count = (after[key] - before[key] for key in ("downtime_s", "outages"))
            if abs(down - downtime) > slack or count != outages:
                self._problems.append(
                    f"counted {count} outages and {down:.1f} s of downtime for {link}, "
                    f"where it showed {outages} and {downtime:.1f} s"
                )

        if earlier and process.node:
            process.spawn(compare(earlier))
