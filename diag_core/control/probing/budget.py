"""The monitor's spending on a healthy network: `monitor_probes` an interval, whatever its size."""

from __future__ import annotations

from diag_core.verdict import Watch

_DEGRADED = 16  # probes an interval, at most, while a link stops them
_CHANCE = 2  # probes of debt that discovery and control probes may leave
_MAX_DEBT = 200
_REPAID = 0.5  # of a probe, after each that is sent


class Budget:
    """Discovery frames, and searches that find nothing, are paid for by slightly longer pauses."""

    def __init__(self, interval: float, probes: int) -> None:
        self.in_debt_for_search = False
        self._interval = interval
        self._probes = probes
        self._debt = 0.0

    def charge(self, frames: int) -> None:
        self._debt = min(_MAX_DEBT, self._debt + frames)

    def charge_search(self, probes: int) -> None:
        """One such search is chance. A second before it is paid for suggests more."""
        self.in_debt_for_search = self._debt > _CHANCE
        self.charge(probes)

    def forgive(self) -> None:
        self._debt, self.in_debt_for_search = 0.0, False

    def pause(self, watch: Watch) -> float:
        """The time from one probe of the watch to the next."""
        whole = min(_DEGRADED, len(watch.lost) + len(watch.returning)) if watch.lost else 0
        paid = min(self._debt, _REPAID)
        self._debt -= paid
        self.in_debt_for_search &= self._debt > 0
        return self._interval / max(self._probes, whole) * (1 + paid)
