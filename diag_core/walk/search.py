"""A bounded local search for a flow with fewer two-way links or a shorter length."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from heapq import heappop, heappush
from math import inf
from random import Random
from typing import NamedTuple

from diag_core.walk.flow import Flow

_REACH = 400  # the steps that one move may take
_MOVE_STEPS = 5  # what a move counts for besides the arcs that it looks at
_HEAT = 0.7  # the odds, at first, of each further unit by which a move may raise the cost
_WANDER = 8  # how many links from a two-way link a move may start
_CLOSE = 500  # a length within one part in this many of its bound is not worth more search
_EXTRAS = (1, 1, 2, 2, 3)


class Prices(NamedTuple):
    """What one hop and one rule cost."""

    hop: int
    rule: int

    def of(self, amount: int) -> int:
        """The cost of a link with this flow, less the one rule that every link takes."""
        return abs(amount) * self.hop or 2 * self.hop + self.rule


LENGTH_FIRST = Prices(hop=2**24, rule=4)
RULES_FIRST = Prices(hop=2, rule=2**10)


def improve(flow: Flow, prices: Prices, lengths: range, steps: int) -> None:
    """Lower the cost of a flow by simulated annealing, looking at about `steps` arcs at most.

    A move adds 1, 2 or 3 to the flow round a cycle. No flow can be shorter than the least of
    `lengths`, and none longer than the greatest is accepted. The best flow seen is kept.
    """
    _Search(flow, prices, lengths, steps).run()


class _Search:
    def __init__(self, flow: Flow, prices: Prices, lengths: range, steps: int) -> None:
        self._flow = flow
        self._prices = prices
        self._lengths = lengths
        self._steps = self._steps_left = steps
        self._random = Random(0).random  # the one method whose sequence Python promises to keep

    def run(self) -> None:
        flow = self._flow
        best = self._cost()
        since_best: list[tuple[list[int], int]] = []
        while self._steps_left > 0 and (arcs := self._wasteful_arcs()):
            for arc in arcs:
                if self._steps_left <= 0:
                    break
                first, extra = self._choose_move(arc)
                cycle = self._cheap_cycle(first, extra, self._slack())
                flow.push(cycle, extra)
                if flow.length not in self._lengths:
                    flow.push(cycle, -extra)
                elif self._cost() <= best:
                    best = self._cost()
                    since_best.clear()
                elif cycle:
                    since_best.append((cycle, extra))
        for cycle, extra in since_best:
            flow.push(cycle, -extra)

    def _cost(self) -> int:
        return self._flow.length * self._prices.hop + self._flow.two_way * self._prices.rule

    def _wasteful_arcs(self) -> list[int]:
        """Two-way arcs, and repeated ones while the flow may be too long, in a random order."""
        flow = self._flow
        self._steps_left -= len(flow.amount) // 16
        too_long = flow.length > self._lengths.start + self._lengths.start // _CLOSE
        arcs = [
            arc for arc, value in enumerate(flow.amount) if not value or (too_long and value > 1)
        ]
        return sorted(arcs, key=lambda _: self._random())

    def _choose_move(self, arc: int) -> tuple[int, int]:
        """An arc at or near the given one, against its link's flow, and what to add to it."""
        random, graph, amount = self._random, self._flow.graph, self._flow.amount
        if amount[arc] == 0 and random() < 0.5:
            for _ in range(1 + int(random() * _WANDER)):
                arcs = graph.leaving[graph.head[arc]]
                arc = arcs[int(random() * len(arcs))]
        if amount[arc] > 0:
            arc ^= 1
        return arc, 2 if amount[arc] == -1 else _EXTRAS[int(random() * len(_EXTRAS))]

    def _slack(self) -> int:
        slack = 0
        while self._random() < _HEAT * self._steps_left / self._steps:
            slack += min(self._prices)
        return slack

    def _cheap_cycle(self, first: int, extra: int, slack: int) -> list[int]:
        """A cycle through `first` on which adding `extra` costs at most `slack`, or no arcs.

        The search is best first, with noise to break ties. It drops a path as soon as that costs
        over `slack`: a cycle that gains has a start from which every part of it gains.
        """
        flow, random = self._flow, self._random
        head, leaving = flow.graph.head, flow.graph.leaving
        amount, weight = flow.amount, flow.weight
        rise_at = _rises(self._prices, extra)
        goal = head[first ^ 1]
        entry: dict[int, int] = {}
        frontier = [(0.0, rise_at(amount[first]) * weight[first >> 1], first)]
        steps = _MOVE_STEPS
        while frontier and steps < _REACH:
            rank, cost, arc = heappop(frontier)
            switch = head[arc]
            if switch in entry:
                continue
            entry[switch] = arc
            if switch == goal:
                break
            steps += len(leaving[switch])
            for arc in leaving[switch]:
                if head[arc] in entry or arc == first ^ 1:
                    continue
                rise = rise_at(amount[arc]) * weight[arc >> 1]
                if cost + rise <= slack:
                    gains = head[arc] == goal and cost + rise < 0
                    heappush(
                        frontier, (-inf if gains else rank + rise + random(), cost + rise, arc)
                    )
        self._steps_left -= steps
        if goal not in entry:
            return []
        cycle = [entry[goal]]
        while cycle[-1] != first:
            cycle.append(entry[head[cycle[-1] ^ 1]])
        return cycle


@cache
def _rises(prices: Prices, extra: int) -> Callable[[int], int]:
    """How the cost of a link changes when `extra` is added to its flow."""
    return cache(lambda amount: prices.of(amount + extra) - prices.of(amount))
