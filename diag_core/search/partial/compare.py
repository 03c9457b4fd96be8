"""Tests of whether one probe is lost more often than another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from math import exp, log

from diag_core.probe import Probe
from diag_core.search.attempt import NetworkChanged
from diag_core.search.loss import Trials
from diag_core.search.requests import Search
from diag_core.search.sampling import Sampler, Try

_FIRST_ROWS = 16
_MOST_DISCARDED = 200  # tries; to start afresh without end would keep other losses waiting
WITNESSES = 20  # a probe as likely to return as its witness stays lost this long once in 10^6


@dataclass
class Comparison:
    """Tries of a probe, each paired with one of its baseline, if it has one."""

    across: list[Try] = field(default_factory=list)
    baseline: list[Try] = field(default_factory=list)
    discarded: int = 0

    def __len__(self) -> int:
        return len(self.across)

    @property
    def trials(self) -> tuple[Trials, Trials]:
        sent = len(self)
        return Trials(returned(self.across), sent), Trials(sent - lost(self.baseline), sent)

    @property
    def excess(self) -> int:
        """How many more the probe has lost than its baseline."""
        return lost(self.across) - lost(self.baseline)

    @property
    def loss(self) -> float:
        """The share of round trips that the probe loses beyond its baseline."""
        across, baseline = self.trials
        return 1 - across.returned / baseline.returned if baseline.returned else 0.0

    @property
    def is_clustered(self) -> bool:
        """Whether the losses fall into clearly fewer gaps than independent ones would."""
        return len(self.gaps) + 1 < 0.8 * lost(self.across) * returned(self.across) / len(self)

    @property
    def gaps(self) -> list[range]:
        """The rows of losses that a return has ended. The probes of the last may yet come back."""
        found, at = [], 0
        for is_lost, row in groupby(each.is_lost for each in self.across):
            length = len(list(row))
            if is_lost and at + length < len(self):
                found.append(range(at, at + length))
            at += length
        return found

    def chance(self, but_for_an_outage: bool = False) -> float:
        """At most this is the chance of so great an excess, if the two fare alike.

        It is Chernoff's bound for the sign test. An outage would be the longest gap.
        """
        gaps = sorted(self.gaps, key=len)[: -1 if but_for_an_outage else None]
        is_baseline_lost = [each.is_lost for each in self.baseline] or [False] * len(self)
        worse = sum(not is_baseline_lost[at] for gap in gaps for at in gap)
        pairs = zip(self.across, is_baseline_lost, strict=True)
        better = sum(is_lost and not each.is_lost for each, is_lost in pairs)
        if worse <= better:
            return 1.0
        return exp(-sum(n * log(2 * n / (worse + better)) for n in (worse, better) if n))

    def extend(
        self, sampler: Sampler, probe: Probe, baseline: Probe | None, limit: int
    ) -> Search[None]:
        """Add a round. If a switch drops a control probe, earlier losses may be its doing too."""
        probes, drops = [probe, baseline] if baseline else [probe], sampler.drops
        rows = min(sampler.rows_per_round(len(probes)), max(_FIRST_ROWS, len(self)))
        columns = yield from sampler.sample(probes, max(1, min(rows, limit - len(self))))
        if sampler.drops > drops and lost(self.across + self.baseline):
            self.discarded += len(self)
            if self.discarded > _MOST_DISCARDED:
                raise NetworkChanged("the switches keep dropping probes")
            self.across, self.baseline = [], []
        self.across += columns[0]
        self.baseline += columns[1] if baseline else []


def lost(tries: Sequence[Try]) -> int:
    return sum(each.is_lost for each in tries)


def returned(tries: Sequence[Try]) -> int:
    return len(tries) - lost(tries)


def never_return(
    sampler: Sampler,
    witnesses: dict[Probe, tuple[Probe, ...]],
    limit: int,
    enough: int = WITNESSES,
) -> Search[tuple[list[Probe], list[Probe]]]:
    """The probes that stay lost while each of their witnesses returns, and those that return.

    A probe is in neither list if, in `limit` tries, some witness has not come back `enough` times.
    """
    tries: dict[Probe, list[Try]] = {probe: [] for probe in witnesses}
    seen = {(probe, each): 0 for probe in witnesses for each in witnesses[probe]}

    def is_witnessed(probe: Probe) -> bool:
        return all(seen[probe, each] >= enough for each in witnesses[probe])

    sent, rows = 0, 2
    while sent < limit and (
        pending := [p for p in witnesses if not returned(tries[p]) and not is_witnessed(p)]
    ):
        probes = list(dict.fromkeys([*pending, *(w for p in pending for w in witnesses[p])]))
        columns = dict(zip(probes, (yield from sampler.sample(probes, rows)), strict=True))
        for probe in pending:
            tries[probe] += columns[probe]
            for each in witnesses[probe]:
                seen[probe, each] += returned(columns[each])
        sent, rows = sent + rows, enough - 2 if not sent else max(4, sent // 2)
    back = [probe for probe in witnesses if returned(tries[probe])]
    return [probe for probe in witnesses if probe not in back and is_witnessed(probe)], back
