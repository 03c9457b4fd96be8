"""How soon the monitor of a plan can be expected to name a cut, and what would make it sooner.

It is a model of a controller that owns every switch, fitted to the simulation.
"""

from __future__ import annotations

from dataclasses import replace
from math import ceil
from typing import NamedTuple

from diag_core.control.settings import Settings
from diag_core.plan.model import Plan
from diag_core.search.localize import MIN_SILENCE
from diag_core.search.stretches import MAX_SEGMENTS, PARTS
from diag_core.search.watch import stretch_count

_ROUND = 0.004  # seconds that a round of the search takes, beyond its probes' own time
_MAX_RATE = 400  # probes a second that are cheap for a controller


class Forecast(NamedTuple):
    seconds: float
    probes_a_second: float
    settings: Settings


def forecast(plan: Plan, hop: float, settings: Settings) -> Forecast:
    """The median time, if a hop takes `hop` seconds."""
    length, floor = max(map(len, plan.rings)), settings.min_timeout
    chosen = stretch_count(length, hop * length / floor, len(plan.topology.arcs_from))
    stretches = min(settings.monitor_probes // 2 or chosen, length)
    left = length / stretches
    noticed = settings.monitor_interval / 4 + 0.55 * hop * left + floor / 4
    search = 0.0
    while left > MAX_SEGMENTS:
        left /= PARTS
        search += _ROUND + 1.1 * hop * left + 2 * PARTS / settings.probe_rate
    search += _ROUND + 2 * ceil(left) / settings.probe_rate + 1.2 * floor + 8 * hop
    seconds = noticed + max(search, min(MIN_SILENCE, settings.monitor_interval / 2))
    return Forecast(seconds, 2 * stretches / settings.monitor_interval, settings)


def advice(plan: Plan, hop: float) -> Forecast:
    """The change of one setting that gains the most."""
    usual = Settings()
    changes = [
        replace(usual, monitor_interval=usual.monitor_interval / 5),
        replace(usual, monitor_probes=round(_MAX_RATE * usual.monitor_interval)),
    ]
    choices = [forecast(plan, hop, each) for each in changes]
    # A change that takes more probes than that must gain a tenth more.
    return min(choices, key=lambda c: c.seconds * (1.1 if c.probes_a_second > _MAX_RATE else 1))
