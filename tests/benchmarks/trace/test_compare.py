import pytest

from benchmarks.trace import compare
from diag_core.flows import pipeline


@pytest.mark.ovs
def test_the_model_agrees_with_open_vswitch_and_a_wrong_one_would_not(monkeypatch):
    with compare.make_bed() as bed:
        tally = compare.compare(bed, packets=400, seed=1)
        assert tally.differences == [] and tally.agreed >= 360
        monkeypatch.setattr(pipeline, "_SET_ENDS", ("group",))  # forgets an action set's output
        assert compare.compare(bed, packets=100, seed=1).differences
