"""Which link to cut next, and when it may be cut."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from random import Random
from typing import TypeVar

from diag_core.topology import Link

T = TypeVar("T")

_FLAP_WINDOW = 62.0  # ringdiag's minute, and time for it to notice


def deal(cards: Sequence[T], rng: Random) -> Iterator[T]:
    """All of them in a random order, again and again."""
    while True:
        yield from rng.sample(cards, len(cards))


class FlapGuard:
    """ringdiag holds back the recovery of a link that fails three times in a minute."""

    def __init__(self) -> None:
        self._repairs: dict[Link, list[float]] = defaultdict(list)

    def repaired(self, link: Link, moment: float) -> None:
        self._repairs[link].append(moment)

    def delay(self, link: Link) -> float:
        """The seconds until cutting the link would not be its third failure in a minute."""
        repairs = self._repairs[link]
        return max(0.0, repairs[-2] + _FLAP_WINDOW - time.monotonic()) if repairs[1:] else 0.0
