import pytest

from diag_core.probe import Control
from diag_core.search.attempt import NetworkChanged
from diag_core.search.partial.compare import Comparison
from diag_core.search.sampling import Try


class DroppingSampler:
    """Loses a control probe in every fifth round of ten rows."""

    def __init__(self, first_rtt):
        self.first_rtt, self.rounds, self.drops = first_rtt, 0, 0

    def rows_per_round(self, columns):
        return 10

    def sample(self, probes, rows):
        yield from ()
        self.rounds += 1
        self.drops += self.rounds % 5 == 0
        return [[Try(probe, self.first_rtt)] + [Try(probe, 0.001)] * (rows - 1) for probe in probes]


def extend(sample, sampler, rounds):
    for _ in range(rounds):
        list(sample.extend(sampler, Control(1), Control(1), limit=1000))


def test_a_dropped_control_probe_discards_the_losses_before_it():
    sample = Comparison()
    extend(sample, DroppingSampler(first_rtt=None), rounds=6)
    assert (len(sample.across), len(sample.baseline)) == (20, 20)


def test_a_comparison_that_drops_keep_restarting_is_given_up():
    with pytest.raises(NetworkChanged, match="keep dropping"):
        extend(Comparison(), DroppingSampler(first_rtt=None), rounds=30)


def test_tries_that_all_came_back_outlast_any_drop():
    sample = Comparison()
    extend(sample, DroppingSampler(first_rtt=0.001), rounds=30)
    assert len(sample) == 300
