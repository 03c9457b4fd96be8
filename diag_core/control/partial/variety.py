"""Lets the monitor's probes take turns through sizes, classes and flows."""

from __future__ import annotations

from dataclasses import replace

from diag_core.control.settings import Settings
from diag_core.probe import PLAIN, Probe, Routed, Traffic
from diag_core.verdict import Watch

_FULL_SIZE_EVERY = 6


class Variety:
    """The monitor calls `follow` after each search, and gives this to its watch's trackers."""

    def __init__(self, settings: Settings) -> None:
        self._full_size = Traffic(size=settings.mtu)
        self._classes = list(dict.fromkeys([PLAIN, *(Traffic(dscp=d) for d in settings.classes)]))
        self._watch = Watch()
        self._turns: dict[Probe, int] = {}

    def follow(self, watch: Watch) -> None:
        if watch != self._watch:
            self._watch = watch
            self._turns.clear()

    def dress(self, probe: Probe) -> list[Probe]:
        """What to send for one probe of the watch. It has returned if any of these has."""
        if probe in self._watch.lost:
            return [probe]
        turn = self._turns[probe] = self._turns.get(probe, -1) + 1
        rounds, place = divmod(turn, _FULL_SIZE_EVERY)
        if place == _FULL_SIZE_EVERY - 1 and not isinstance(probe, Routed):
            return [replace(probe, traffic=self._full_size)]
        return [replace(probe, traffic=self._classes[(turn - rounds) % len(self._classes)])]

    def on_return(self, probe: Probe, rtt: float) -> None:
        """One of the probes that `dress` gave has come back, perhaps late."""
