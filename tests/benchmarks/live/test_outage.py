from math import inf

import pytest

from benchmarks.live.contenders import LLDP
from benchmarks.live.outage import OURS, Result, summarize, time_outages
from mininet_topos.testbed.pings import INTERVAL


def test_both_targets_compare_with_lldps_median():
    results = {OURS: Result([0.1, 0.2, 0.5], [0.3]), LLDP: Result([11, 12, inf], [0.4], ["lost"])}
    section = summarize("Here", results)
    assert [target[1:3] for target in section.targets] == [("1/60.0", True), ("1/24.0", False)]
    assert f"| {OURS} | 3 | 200 | 500 | 300 |" in section.blocks[1]
    assert section.faults == ["LLDP: lost"]


@pytest.mark.ovs
def test_an_outage_is_timed(triangle):
    result = time_outages(triangle, "triangle", OURS, 1)
    assert (len(result.outages), len(result.starts), result.faults) == (1, 1, [])
    assert 3 * INTERVAL < result.outages[0] < inf
