"""Runs episodes side by side. An episode is a generator that yields the seconds to wait."""

from __future__ import annotations

from collections.abc import Generator, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from tests.simulation.oracle import Oracle
from tests.simulation.worlds import World

T = TypeVar("T")
Episode = Generator[float, None, None]

FOR_GOOD = float("inf")


class NoneFree(Exception):
    """Other episodes hold all that this one could use, so it does not take place."""


class Stage:
    def __init__(self, world: World, oracle: Oracle) -> None:
        self.world, self.oracle, self.truth = world, oracle, oracle.truth
        self.cluster, self.network = world.cluster, world.cluster.network
        self.random = world.cluster.random
        self.story: list[str] = []
        self.running = 0
        self.leaves_next_for_good = False
        self.left_for_good: list[Episode] = []
        self.has_given_up = False  # on a change, so that the controllers need not come to agree
        self._held: set[Hashable] = set()

    def start(self, episode: Episode) -> None:
        self.running += 1
        self._step(episode)

    def tell(self, what: str) -> None:
        self.story.append(f"{self.cluster.now:9.3f} {what}")

    def lasting(self, what: str, shortest: float, longest: float, can_stay: bool = True) -> Episode:
        """Let a fault last. Short times are as likely as long ones, on a logarithmic scale."""
        seconds = shortest * (longest / shortest) ** self.random.random()
        if can_stay and self.leaves_next_for_good:
            self.leaves_next_for_good, seconds = False, FOR_GOOD
        self.tell(what + ", for good" * (seconds == FOR_GOOD))
        yield seconds
        self.tell(f"no longer: {what}")

    @contextmanager
    def one_of(self, things: Sequence[T], *uses: str) -> Iterator[T]:
        """One of these that no other episode has for such a use."""
        free = [t for t in things if not any((t, use) in self._held for use in uses)]
        if not free:
            raise NoneFree
        with self.all_of([thing := self.random.choice(free)], *uses):
            yield thing

    @contextmanager
    def all_of(self, things: Iterable[Hashable], *uses: str) -> Iterator[None]:
        claims = {(thing, use) for thing in things for use in uses}
        if claims & self._held:
            raise NoneFree
        self._held |= claims
        try:
            yield
        finally:
            self._held -= claims

    def _step(self, episode: Episode) -> None:
        try:
            seconds = next(episode)
        except (StopIteration, NoneFree):
            self.running -= 1
            return
        if seconds == FOR_GOOD:
            self.running -= 1
            self.left_for_good.append(episode)
        else:
            self.cluster.timeline.after(seconds, self._step, episode)
