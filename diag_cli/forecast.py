"""How soon the monitor of a plan can be expected to name a cut, and what would make it sooner.

It is a model of a controller that owns every switch, fitted to the simulation.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from diag_core.control.settings import Settings
from diag_core.plan.model import Plan
from diag_core.search.stretches import FEW, PARTS

_ROUND = 0.003  # seconds that a round of the search takes, beyond its probes' own time
_MAX_RATE = 400  # probes a second that advice may spend on a healthy network


class Forecast(NamedTuple):
    seconds: float
    probes_a_second: float
    settings: Settings


def forecast(plan: Plan, hop: float, settings: Settings) -> Forecast:
    """The median time, if a hop takes `hop` seconds."""
    length = max(map(len, plan.rings))
    stretches = min(settings.monitor_probes // 2, length)
    seconds = len(plan.rings) * settings.monitor_interval / 4 + 0.55 * hop * length / stretches
    parts, left = max(PARTS, stretches), float(length)
    while left > FEW:
        left /= parts
        seconds += _ROUND + 1.1 * hop * left + 2 * parts / settings.probe_rate
        parts = PARTS
    confirmation = 1.4 * settings.min_timeout + 8 * hop
    seconds += _ROUND + 2 * left / settings.probe_rate + confirmation
    return Forecast(seconds, settings.monitor_probes / settings.monitor_interval, settings)


def advice(plan: Plan, hop: float) -> Forecast:
    """The change of one setting that gains the most."""
    usual = Settings()
    changes = [
        replace(usual, monitor_interval=usual.monitor_interval / 5),
        replace(usual, monitor_probes=10),
        replace(usual, monitor_probes=round(_MAX_RATE * usual.monitor_interval)),
    ]
    # Four times the probes must gain a tenth more.
    choices = [forecast(plan, hop, each) for each in changes]
    return min(choices, key=lambda each: each.seconds * (1.1 if each.probes_a_second > 100 else 1))
