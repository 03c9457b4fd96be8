"""How far to trust that a switch outside the domain holds its rules.

We cannot read such a switch's table, and a missing rule stops a probe just as a cut does. The
doubt matters only where no probe passes through the switch at all.
"""

from __future__ import annotations

from collections.abc import Iterable
from enum import IntEnum

from diag_core.topology import Link

# A switch that shuts down may close its connection some seconds before it stops forwarding.
DEPARTURE = 5.0


class Caution(IntEnum):
    """Which switches to doubt. Each level includes those before it."""

    DEPARTED = 1
    UNSEEN = 2
    ALL = 3


class Trust:
    def __init__(self) -> None:
        self.forwarding: set[int] = set()  # seen to forward the current plan's probes
        self.departed: dict[int, float] = {}

    def left(self, dpid: int, now: float) -> None:
        self.departed[dpid] = now

    def left_since(self, when: float) -> set[int]:
        return {dpid for dpid, left in self.departed.items() if left >= when}

    def joined(self, dpid: int) -> None:
        self.departed.pop(dpid, None)

    def replanned(self, dpids: Iterable[int]) -> None:
        self.forwarding.clear()
        self.departed = {dpid: self.departed[dpid] for dpid in dpids if dpid in self.departed}

    def saw(self, healthy: Iterable[Link], began: float) -> None:
        dpids = {end.dpid for link in healthy for end in link}
        self.forwarding |= dpids
        for dpid in dpids & self.departed.keys():
            if began - self.departed[dpid] >= DEPARTURE:
                del self.departed[dpid]

    def doubt(self, dpid: int, caution: Caution) -> str | None:
        if dpid in self.departed:
            return "has left this controller's domain and may have lost its rules"
        if caution >= Caution.UNSEEN and dpid not in self.forwarding:
            return "is outside this controller's domain and may never have had this plan's rules"
        if caution >= Caution.ALL:
            return "is outside this controller's domain and may be restarting"
        return None
