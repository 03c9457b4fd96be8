"""What one part of a controller tells the others. `Node._route` says who hears each."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from diag_core.discovery.cabling import Rows
from diag_core.topology import Link, Port


@dataclass(frozen=True)
class SwitchChanged:
    """A switch has connected, left, or changed its state."""

    dpid: int


@dataclass(frozen=True)
class RulesWritten:
    """A switch has taken new rules, which may not be in effect yet."""

    dpid: int


@dataclass(frozen=True)
class PortUpdated:
    port: Port


@dataclass(frozen=True)
class PlanChanged:
    erased: Rows = ()  # the discovered cables that go with the old plan


@dataclass(frozen=True)
class EventAdded:
    event: dict[str, Any]


@dataclass(frozen=True)
class StateChanged:
    """Something that is stored has changed, with no event."""


@dataclass(frozen=True)
class OperatorStateChanged:
    """Maintenance, or the name of a switch, has changed."""


@dataclass(frozen=True)
class SearchWanted:
    """Something has changed that the monitor's probes may not show."""

    links: frozenset[Link] | None = None  # None for all


@dataclass(frozen=True)
class Proved:
    """Probes have crossed foreign switches that they had not, or that were in doubt."""


@dataclass(frozen=True)
class ChecksChanged:
    """We have a question for the other controllers about their switches, or an answer for them."""


@dataclass(frozen=True)
class ReportChanged:
    """Another controller says something new, or has fallen silent."""


@dataclass(frozen=True)
class ReportsWanted:
    """A verdict may soon depend on what the other controllers say."""


Notice = (
    SwitchChanged
    | RulesWritten
    | PortUpdated
    | PlanChanged
    | EventAdded
    | StateChanged
    | OperatorStateChanged
    | SearchWanted
    | Proved
    | ChecksChanged
    | ReportChanged
    | ReportsWanted
)
