"""What an alert needs besides the present state of the links.

A failure can begin and end between two scrapes, so it is remembered for a while. And a switch that
loses its controller goes on forwarding, so no link shows it.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeVar

from diag_core.control.context import Context
from diag_core.control.events import Event
from diag_core.control.planning.rollout import Rollout
from diag_core.control.switches.domain import Domain
from diag_core.control.switches.reports import Reports
from diag_core.formats import link_from_json
from diag_core.topology import Link

T = TypeVar("T")

RECENT_SECONDS = 60.0  # Prometheus's default time between scrapes
_RECONNECT_SECONDS = 10.0  # Open vSwitch tries to connect at least every 8 s
_MISSED_SECONDS = 86400.0  # after which a switch is taken to have been moved on purpose


class Incidents:
    def __init__(
        self, context: Context, rollout: Rollout, domain: Domain, reports: Reports
    ) -> None:
        self._now = context.now
        self._rollout = rollout
        self._domain = domain
        self._reports = reports
        # Each in the order of its times.
        self._failed_at: dict[Link, float] = {}
        self._suspected_at: dict[int, float] = {}
        self._lost_at: dict[int, float] = {}

    def on_event(self, event: Event) -> None:
        if event["type"] == "link_failed":
            self._note(self._failed_at, link_from_json(event["link"]))
        elif event["type"] == "switch_suspect":
            self._note(self._suspected_at, event["dpid"])

    def on_switch_changed(self, dpid: int) -> None:
        if (switch := self._domain.get(dpid)) and switch.state != "silent":
            self._lost_at.pop(dpid, None)
        elif dpid not in self._lost_at:
            self._expire(self._lost_at, _MISSED_SECONDS)
            self._lost_at[dpid] = self._now()

    def recent_failures(self) -> list[Link]:
        self._expire(self._failed_at, RECENT_SECONDS)
        link_at = plan.topology.link_at if (plan := self._rollout.plan) else {}
        return [link for link in self._failed_at if link_at.get(link.src) == link]

    def recent_suspects(self) -> list[int]:
        self._expire(self._suspected_at, RECENT_SECONDS)
        return self._in_topology(self._suspected_at)

    def disconnected(self) -> list[int]:
        """The switches that were ours, and that neither we nor a known controller have now."""
        self._expire(self._lost_at, _MISSED_SECONDS)
        due = self._now() - _RECONNECT_SECONDS
        lost = self._in_topology(dpid for dpid, when in self._lost_at.items() if when <= due)
        return sorted(set(lost) - self._reports.served()) if lost else []

    def warnings(self) -> list[str]:
        """With no switch at all, the status says that instead."""
        if not (any(self._domain) and (lost := self.disconnected())):
            return []
        more = f", and so have {len(lost) - 1} more" if lost[1:] else ""
        return [f"switch {lost[0]} has lost its connection to this controller{more}"]

    def to_json(self) -> list[int]:
        """The switches that the next run should expect."""
        return sorted({*self._lost_at, *(switch.dpid for switch in self._domain)})

    def restore(self, expected: Iterable[int]) -> None:
        self._lost_at = dict.fromkeys(map(int, expected), self._now())

    def _in_topology(self, dpids: Iterable[int]) -> list[int]:
        known = plan.topology.arcs_from if (plan := self._rollout.plan) else {}
        return [dpid for dpid in dpids if dpid in known]

    def _note(self, times: dict[T, float], key: T) -> None:
        self._expire(times, RECENT_SECONDS)
        times.pop(key, None)
        times[key] = self._now()

    def _expire(self, times: dict[T, float], seconds: float) -> None:
        while times and next(iter(times.values())) < self._now() - seconds:
            del times[next(iter(times))]
