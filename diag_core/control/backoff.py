"""The one way in which retries and hold-downs grow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple


class Backoff(NamedTuple):
    """Delays that double from `first` up to `longest`, in seconds."""

    first: float
    longest: float

    def delay(self, failures: int) -> float:
        """The delay after so many failures in a row; 0 after none."""
        if failures < 1:
            return 0.0
        return min(self.longest, self.first * 2.0 ** min(failures - 1, 64))


@dataclass
class Retry:
    """Counts the failures in a row of one piece of work."""

    backoff: Backoff
    failures: int = 0

    def failed(self) -> float:
        """Return the delay before the next attempt."""
        self.failures += 1
        return self.backoff.delay(self.failures)

    def reset(self) -> None:
        self.failures = 0
