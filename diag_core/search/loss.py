"""The one judge of loss: whether a probe across a link is lost more often than its baseline.

Loss must show in many separate gaps, and the longest does not count. So a short cut, or a switch
that restarts, marks no link.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from math import exp, hypot, log, sqrt
from statistics import NormalDist
from typing import Literal, NamedTuple

from diag_core.probe import Probe

MIN_TRIES = 120  # behind a share that is reported
MAX_TRIES = 6000  # after which a link is left undecided
SILENT_TRIES = 600  # with no return; that is a cut, which the monitor names
_MIN_GAPS = 8
_FALSE_MARK = 1e-5  # the chance of calling a sound link lossy
_SPELL = 0.015  # seconds; a shorter row of losses may be one batch that a switch has dropped
_MIN_RETURNS = 20  # beside a spell, to show how little the link loses otherwise
_RARE = 0.001  # the chance below which a row of losses, or a share, is not put down to luck


@dataclass
class Try:
    """One probe. It may still come back in a later round."""

    probe: Probe
    sent_at: float = 0.0
    rtt: float | None = None

    @property
    def is_lost(self) -> bool:
        return self.rtt is None


def lost(tries: Sequence[Try]) -> int:
    return sum(each.is_lost for each in tries)


def returned(tries: Sequence[Try]) -> int:
    return len(tries) - lost(tries)


class Trials(NamedTuple):
    returned: int
    sent: int


class Loss(NamedTuple):
    """The share of packets lost in one crossing, averaged over the link's two directions."""

    share: float
    low: float
    high: float


@dataclass
class Comparison:
    """Tries of a probe, each paired with one of its baseline, if it has one."""

    across: list[Try] = field(default_factory=list)
    baseline: list[Try] = field(default_factory=list)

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
    def is_suggestive(self) -> bool:
        """Whether the excess is beyond the scatter of the baseline's own losses."""
        return self.excess > sqrt(lost(self.baseline))

    @property
    def loss(self) -> float:
        """The share of round trips that the probe loses beyond its baseline."""
        across, baseline = self.trials
        return 1 - across.returned / baseline.returned if baseline.returned else 0.0

    @property
    def is_clustered(self) -> bool:
        """Whether the losses fall into clearly fewer gaps than independent ones would."""
        return len(gaps(self)) + 1 < 0.8 * lost(self.across) * returned(self.across) / len(self)


def judge_loss(
    sample: Comparison, clean_tries: int, known_loss: float = 1.0
) -> Literal["lossy", "sound", "unsure"] | None:
    """None asks for more tries. A link is sound if `clean_tries` show no loss of its own.

    Behind another lossy link, a `known_loss` has ended only if the link now surely loses less.
    """
    is_enough = len(sample) >= MIN_TRIES and len(gaps(sample)) >= _MIN_GAPS
    if is_enough and chance_of_excess(sample, but_for_an_outage=True) < _FALSE_MARK:
        return "lossy"
    across, baseline = sample.trials
    if len(sample) >= clean_tries:
        if not lost(sample.across[-clean_tries:]):
            return "sound"
        if baseline.returned and not sample.is_suggestive:
            has_ended = estimate_loss(across, baseline, _RARE).high < known_loss
            return "sound" if has_ended else "unsure"
    is_silent = len(sample) >= SILENT_TRIES and not across.returned
    return "unsure" if is_silent or len(sample) >= MAX_TRIES else None


def gaps(sample: Comparison) -> list[range]:
    """The rows of losses that a return has ended. The probes of the last may yet come back."""
    found, at = [], 0
    for is_lost, row in groupby(each.is_lost for each in sample.across):
        length = len(list(row))
        if is_lost and at + length < len(sample):
            found.append(range(at, at + length))
        at += length
    return found


def has_spell(sample: Comparison) -> bool:
    """Whether the link was dark for a while: for longer than its other losses explain."""
    if not (gap := max(gaps(sample), key=len, default=None)):
        return False
    seconds = sample.across[gap[-1]].sent_at - sample.across[gap[0]].sent_at
    share = (lost(sample.across) - len(gap)) / (len(sample) - len(gap))
    is_rare = returned(sample.across) >= _MIN_RETURNS and len(sample) * share ** len(gap) < _RARE
    return seconds >= _SPELL and len(gap) > 2 and is_rare


def chance_of_excess(sample: Comparison, but_for_an_outage: bool = False) -> float:
    """At most this is the chance of so great an excess, if probe and baseline fare alike.

    It is Chernoff's bound for the sign test. An outage would be the longest gap.
    """
    counted = sorted(gaps(sample), key=len)[: -1 if but_for_an_outage else None]
    is_baseline_lost = [each.is_lost for each in sample.baseline] or [False] * len(sample)
    worse = sum(not is_baseline_lost[at] for gap in counted for at in gap)
    pairs = zip(sample.across, is_baseline_lost, strict=True)
    better = sum(is_lost and not each.is_lost for each, is_lost in pairs)
    if worse <= better:
        return 1.0
    return exp(-sum(n * log(2 * n / (worse + better)) for n in (worse, better) if n))


def estimate_loss(across: Trials, baseline: Trials, doubt: float) -> Loss:
    """Each limit is wrong with a chance of about `doubt`. Some baseline probe must have returned.

    The ratio of the two return rates is the chance of surviving the link twice. Its limits join
    the two Wilson score intervals on the log scale (the method of variance estimates recovery),
    which stays sound when nothing was lost.

    >>> loss = estimate_loss(Trials(722, 800), Trials(800, 800), 0.025)
    >>> [round(each, 3) for each in loss]
    [0.05, 0.04, 0.062]
    """
    z = NormalDist().inv_cdf(1 - doubt)
    rate, low, high = _wilson(across, z)
    base, base_low, base_high = _wilson(baseline, z)
    if not rate:
        return Loss(1.0, _per_crossing(high / base_low), 1.0)
    ratio = rate / base
    most = ratio * exp(hypot(log(high / rate), log(base / base_low)))
    least = ratio / exp(hypot(log(rate / low), log(base_high / base)))
    return Loss(_per_crossing(ratio), _per_crossing(most), _per_crossing(least))


def _per_crossing(survival: float) -> float:
    return 1 - sqrt(min(survival, 1.0))


def _wilson(trials: Trials, z: float) -> tuple[float, float, float]:
    returned, sent = trials
    middle = (returned + z * z / 2) / (sent + z * z)
    half = z * sqrt(returned * (sent - returned) / sent + z * z / 4) / (sent + z * z)
    return returned / sent, middle - half, middle + half
