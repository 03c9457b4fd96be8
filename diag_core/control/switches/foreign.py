"""What is known of the switches outside the domain, whose tables we cannot read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from diag_core.plan import Plan
from diag_core.search.blame import Doubt, Rules
from diag_core.topology import Link

# A probe clears a doubt only after this long, since a switch that shuts down may go on forwarding
# for some seconds after it closes its connection.
_SHUTDOWN_SECONDS = 5.0

_SEEN = Doubt(Rules.SEEN, "is outside this controller's domain and may be restarting")
_UNSEEN = Doubt(
    Rules.UNSEEN, "is outside this controller's domain and may never have had this plan's rules"
)
_LEFT = "has left this controller's domain and may have lost its rules"


class ForeignSwitches:
    def __init__(self) -> None:
        self._plan_id: str | None = None
        self._forwarding: set[int] = set()  # seen to forward the present plan's probes
        self._forwarded_in_last_run: set[int] = set()
        self._ours: set[int] = set()
        self._ever_ours: set[int] = set()
        self._others: set[int] = set()  # seen to forward any plan's probes, and never ours
        self._left_at: dict[int, float] = {}
        self._doubted: dict[int, tuple[float, str]] = {}

    def doubt(self, dpid: int) -> Doubt:
        if dpid in self._doubted:
            return Doubt(Rules.DOUBTED, self._doubted[dpid][1])
        return _SEEN if dpid in self._forwarding or dpid in self._forwarded_in_last_run else _UNSEEN

    def all_forward(self, dpids: Iterable[int]) -> bool:
        """Whether all these have forwarded the present plan's probes in this run."""
        return self._forwarding.issuperset(dpids)

    def of_other_controllers(self, dpids: Iterable[int]) -> set[int]:
        return self._others.intersection(dpids)

    def left_since(self, when: float) -> set[int]:
        return {dpid for dpid, left in self._left_at.items() if left >= when}

    def doubt_deadlines(self) -> list[float]:
        """The times from which a probe through a doubted switch would clear it."""
        return [since + _SHUTDOWN_SECONDS for since, _ in self._doubted.values()]

    def on_joined(self, dpid: int) -> None:
        self._ours.add(dpid)
        self._ever_ours.add(dpid)
        self._others.discard(dpid)
        self._left_at.pop(dpid, None)
        self._doubted.pop(dpid, None)

    def on_left(self, dpid: int, now: float) -> None:
        self._ours.discard(dpid)
        self._left_at[dpid] = now
        self._doubted[dpid] = now, _LEFT

    def suspect(self, reasons: Mapping[int, str], now: float) -> None:
        """Doubt these switches until they are seen to forward."""
        self._doubted |= {dpid: (now, reason) for dpid, reason in reasons.items()}

    def on_plan(self, plan: Plan | None) -> None:
        if plan and plan.plan_id == self._plan_id:
            return
        self._plan_id = plan.plan_id if plan else None
        self._forwarding.clear()
        self._forwarded_in_last_run.clear()
        kept = plan.topology.arcs_from if plan else {}
        self._left_at = {dpid: when for dpid, when in self._left_at.items() if dpid in kept}
        self._doubted = {dpid: each for dpid, each in self._doubted.items() if dpid in kept}

    def on_proved(self, healthy: Iterable[Link], began: float) -> bool:
        """Probes have crossed these links. Return whether that changes what is stored."""
        dpids = {end.dpid for link in healthy for end in link}
        is_news = not dpids <= self._forwarding
        self._forwarding |= dpids
        self._others |= dpids - self._ever_ours
        for dpid in dpids & self._doubted.keys():
            if began - self._doubted[dpid][0] >= _SHUTDOWN_SECONDS:
                del self._doubted[dpid]
                self._left_at.pop(dpid, None)
                is_news = True
        return is_news

    def forget_last_run(self) -> None:
        self._forwarded_in_last_run.clear()

    def to_json(self) -> dict[str, Any]:
        """Leave our own switches out of `forwarding`: one may lose its rules while we stop."""
        trusted = (
            self._forwarding | self._forwarded_in_last_run
        ) & self._others - self._doubted.keys()
        return {
            "plan_id": self._plan_id,
            "forwarding": sorted(trusted),
            "others": sorted(self._others),
            "ours": sorted(self._ours | self._left_at.keys()),
        }

    def restore(self, stored: Mapping[str, Any] | None, now: float) -> None:
        """The switches that were ours count as having left, until they connect again."""
        if stored is None:
            return
        for dpid in map(int, stored.get("ours", ())):
            self.on_left(dpid, now)
        self._plan_id = stored["plan_id"]
        self._others = set(map(int, stored["others"]))
        self._forwarded_in_last_run = set(map(int, stored["forwarding"]))
