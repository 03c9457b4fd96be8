"""Messages and time to locate one cut on a long ring: the paper's section IV."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import deepcopy
from itertools import count
from typing import NamedTuple

from benchmarks.networks import leaf_spine
from benchmarks.reproduce.failures import mistake
from benchmarks.reproduce.page import Section, Target, table
from benchmarks.reproduce.plot import Plot
from diag_core.plan import Options, Plan, make_plan
from diag_core.search.localize import Query
from diag_core.search.timing import Timing
from diag_core.simulator import Simulator

TAU = 1e-6
MONITORED_LAPS = 30

# The paper's figures for L = 65,536: M and T for each m, and T with both sets of bounce-backs.
_PUBLISHED_LENGTH = 65_536
_PUBLISHED = {
    1: (17, 2.16),
    2: (23, 1.51),
    3: (25, 1.11),
    4: (29, 0.98),
    40: (121, 0.46),
    255: (511, 0.33),
}
_PUBLISHED_BEST = 0.52


class Cost(NamedTuple):
    rounds: int
    messages: int  # those that the paper counts
    probes: int  # with the confirmation and the control probes
    travel: float  # the paper's latency: the longest probe of each round, added up
    seconds: float  # to the verdict, with timeouts and the confirmation


class Bench:
    """A controller with one switch, and what it has learnt of delay while all was well."""

    def __init__(self, plan: Plan, faults: list[str]) -> None:
        (self._ring,) = plan.rings
        self._simulator = simulator = Simulator(plan, [self._ring.forward.dpid(0)], hop_time=TAU)
        self._faults = faults
        laps = simulator.localize().watch.returning
        self.first = self._copy(simulator.timing)
        for _ in range(MONITORED_LAPS):
            simulator.timing.observe(simulator.send(simulator.timing.batch(laps)))
        self.monitored = simulator.timing

    def cost(self, query: Query, position: int, timing: Timing) -> Cost:
        simulator, link = self._simulator, self._ring.forward.links[position]
        simulator.timing, simulator.now = self._copy(timing), 0.0
        simulator.cut(link)
        verdict = simulator.localize(query)
        simulator.heal(link)
        if fault := mistake(verdict, {link}, {link}, exact=True):
            self._faults.append(f"{simulator.plan.options}, position {position}: {query} {fault}")
        rounds = [step.returned for step in verdict.steps if step.kind != "confirm"]
        travel = TAU * sum(max(probe.hops for probe in probes) for probes in rounds)
        return Cost(verdict.rounds, verdict.search_probes, verdict.probes, travel, simulator.now)

    def _copy(self, timing: Timing) -> Timing:
        """No search may profit from those before it."""
        return deepcopy(timing, {id(self._ring): self._ring})


class Row(NamedTuple):
    """The worst cost for one `m`, and the paper's bounds on it."""

    m: int
    worst: Cost
    most_messages: int
    most_travel: float

    @property
    def is_within_bounds(self) -> bool:
        return self.worst.messages <= self.most_messages and self.worst.travel <= self.most_travel


def measure(side: int = 256, stretches: int = 16) -> Section:
    """On `side`² links, with the default search cut at the ends of `stretches` equal parts."""
    topology = leaf_spine(side)
    length = len(topology.links)
    faults: list[str] = []
    blocks, rows = [], []
    for sets, caption in (1, "one set"), (2, "both sets"):
        bench = Bench(make_plan(topology, Options(both_directions=sets == 2)), faults)
        found = [_row(bench, length, m, sets) for m in _PUBLISHED]
        blocks += [
            f"With {caption} of bounce-back rules, the worst of {len(positions(length, 2))} cuts "
            f"at L = {length:,}:",
            _table(found, length, sets),
        ]
        rows += found

    places = positions(length, stretches)
    timings = {
        "after one verification": bench.first,
        f"after {MONITORED_LAPS} more": bench.monitored,
    }
    default = {
        name: [bench.cost(Query(first_only=True), place, timing) for place in places]
        for name, timing in timings.items()
    }
    plot = Plot(
        "Time to the verdict on one cut, with the default search",
        "position of the cut on the ring",
        "seconds",
        {
            name: [(place, cost.seconds) for place, cost in zip(places, costs, strict=True)]
            for name, costs in default.items()
        },
        {"the paper's bound for m = 4": _PUBLISHED_BEST, "half of it": _PUBLISHED_BEST / 2},
        joined=True,
    )
    within = sum(row.is_within_bounds for row in rows)
    claim = "messages and travel time stay within the paper's bounds"
    targets = [Target(claim, f"{within} of {len(rows)} rows", within == len(rows))]
    return Section(blocks, plot, [*targets, *_default_targets(default)], faults)


def positions(length: int, stretches: int) -> list[int]:
    """Evenly spaced cuts, with both ends, both sides of the middle and one just past it.

    There, the longest probes are lost, and so wait out their timeouts.
    """
    middle = length // 2
    even = (length * part // stretches for part in range(stretches))
    return sorted({*even, middle - 1, middle, middle + length // 500 + 1, length - 1})


def _row(bench: Bench, length: int, m: int, sets: int) -> Row:
    query = Query(first_only=True, m=m, both_ways=False)
    worst = _worst([bench.cost(query, place, bench.first) for place in positions(length, 2)])
    steps = next(steps for steps in count() if (m + 1) ** steps >= length)
    return Row(m, worst, 1 + m * steps, TAU * (length + 2 * length * steps // sets))


def _worst(costs: Sequence[Cost]) -> Cost:
    return Cost(*map(max, zip(*costs, strict=True)))


def _table(rows: Sequence[Row], length: int, sets: int) -> str:
    def beside(bound: object, published: object) -> str:
        differs = length == _PUBLISHED_LENGTH and sets == 1 and str(bound) != str(published)
        return f"{bound} (printed as {published})" if differs else str(bound)

    head = ["m", "rounds", "messages", "paper's M", "travel, s", "paper's bound, s"]
    return table(
        [*head, "all probes", "to the verdict, s"],
        (
            [
                m,
                worst.rounds,
                worst.messages,
                beside(most_messages, _PUBLISHED[m][0]),
                f"{worst.travel:.3f}",
                beside(f"{most_travel:.2f}", _PUBLISHED[m][1]),
                worst.probes,
                f"{worst.seconds:.3f}",
            ]
            for m, worst, most_messages, most_travel in rows
        ),
    )


def _default_targets(default: dict[str, list[Cost]]) -> Iterator[Target]:
    for name, costs in default.items():
        worst = _worst(costs)
        measured = (
            f"{worst.seconds:.3f} s, with up to {worst.rounds} rounds, {worst.messages} messages "
            f"and {worst.probes} probes in all"
        )
        subject = f"default search, {name}: the worst of {len(costs)} cuts takes"
        yield Target(
            f"{subject} at most {_PUBLISHED_BEST / 2} s",
            measured,
            worst.seconds <= _PUBLISHED_BEST / 2,
            f"The {subject} {measured}.",
        )
