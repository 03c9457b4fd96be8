"""A link's loss, with a confidence interval, from two counts of returned probes."""

from __future__ import annotations

from math import exp, hypot, log, sqrt
from statistics import NormalDist
from typing import NamedTuple


class Trials(NamedTuple):
    returned: int
    sent: int


class Loss(NamedTuple):
    """The share of packets lost in one crossing, averaged over the link's two directions."""

    share: float
    low: float
    high: float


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
