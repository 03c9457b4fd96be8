import pytest

from benchmarks.live.flow_cache import Traffic, measure


@pytest.mark.ovs
def test_our_rules_split_the_cache_by_address_and_not_by_udp_flow():
    series = measure([Traffic(1, 200), Traffic(50, 200)], frames=4000, rounds=1).plot.series
    cached = [flows for name in ("without", "with ringdiag") for _, flows in series[name]]
    assert cached == pytest.approx([1, 1, 1, 50], abs=5)
