"""Withdraws a failure whose tries come back after all: they were waiting in a queue."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

from diag_core.control.context import Context
from diag_core.control.links.states import LinkStates
from diag_core.control.notices import SearchWanted
from diag_core.control.planning.rollout import ActivePlan, Rollout
from diag_core.control.probing.prober import ProbeTracker
from diag_core.topology import Link
from diag_core.verdict import Verdict

_LOOKS, _PAUSE = 30, 0.1


class _Followed(NamedTuple):
    active: ActivePlan
    verdict: Verdict
    newly_failed: list[Link]


class LateProbes:
    def __init__(self, context: Context, rollout: Rollout, links: LinkStates) -> None:
        self._context = context
        self._rollout = rollout
        self._links = links
        self._followed: dict[ProbeTracker, _Followed] = {}

    def follow(self, tracker: ProbeTracker, active: ActivePlan, verdict: Verdict) -> None:
        """Take over a search's tracker, before its verdict is applied."""
        if not verdict.watch.lost:
            tracker.close()
            return
        new = [each.link for each in verdict.failures if self._links.state(each.link) != "failed"]
        self._followed[tracker] = _Followed(active, verdict, new)
        self._context.start("hearing late probes", partial(self._linger, tracker))

    def check(self) -> None:
        for tracker, (active, verdict, newly_failed) in self._followed.items():
            for probe, rtt in tracker.take_arrivals():
                if probe not in verdict.watch.lost or active is not self._rollout.current:
                    continue
                for link in sorted({arc.link for arc in probe.arcs()} - verdict.healthy):
                    active.timing.remember_queue(link, rtt)
                    if link in newly_failed:
                        newly_failed.remove(link)
                        self._links.withdraw(link, rtt, self._context.now())
                self._context.notify(SearchWanted())

    async def _linger(self, tracker: ProbeTracker) -> None:
        for _ in range(_LOOKS):
            await self._context.sleep(_PAUSE)
            self.check()
        del self._followed[tracker]
        tracker.close()
