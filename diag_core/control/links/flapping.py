"""From its third failure in a minute, a link must stay well for 2 s, then 4 s and so on."""

from __future__ import annotations

from dataclasses import dataclass

_WINDOW = 60.0
_FAILURES = 3
_REMEMBERED = 16
_FIRST_HOLD_DOWN = 2.0
_LONGEST_HOLD_DOWN = 60.0


@dataclass(slots=True)
class Flaps:
    """One link's recent failures, by the monotonic clock."""

    failed_at: tuple[float, ...] = ()
    hold_down: float = 0.0  # how long it must stay well; 0 unless it is flapping
    well_since: float | None = None  # while it carries probes, but is held down

    def on_failure(self, now: float) -> bool:
        """Return whether the link begins to flap with this failure."""
        recent = (when for when in self.failed_at if now - when < _WINDOW)
        self.failed_at = (*recent, now)[-_REMEMBERED:]
        was_flapping = bool(self.hold_down)
        self.hold_down = self._earned_hold_down() or self.hold_down
        return bool(self.hold_down) and not was_flapping

    def withdraw(self) -> None:
        """The last failure was none."""
        self.failed_at = self.failed_at[:-1]
        self.hold_down = self._earned_hold_down()

    def is_held(self, now: float) -> bool:
        """Probes cross the link. Return whether it must still be called failed."""
        if self.hold_down:
            self.well_since = now if self.well_since is None else self.well_since
            if now - self.well_since < self.hold_down:
                return True
        self.hold_down, self.well_since = 0.0, None
        return False

    def settle(self, now: float) -> None:
        """A link that has stayed dead for a minute has stopped flapping."""
        if self.well_since is None and now - self.failed_at[-1] >= _WINDOW:
            self.hold_down = 0.0

    def _earned_hold_down(self) -> float:
        excess = len(self.failed_at) - _FAILURES
        return min(_LONGEST_HOLD_DOWN, _FIRST_HOLD_DOWN * 2.0**excess) if excess >= 0 else 0.0
