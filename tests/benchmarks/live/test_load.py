import pytest

from benchmarks.live import load


@pytest.mark.ovs
def test_a_cut_is_named_under_a_flood_for_a_slow_app(triangle):
    flood = "multicast, an app that searches all paths"
    section = load.measure(triangle, 1, {name: load.LOADS[name] for name in (load.AT_REST, flood)})
    assert not section.faults
    assert f"| {flood} | 1 |" in section.blocks[1]
    assert "some are dropped" in (triangle.evidence / "load-controller-2.log").read_text()
    section.plot.save(triangle.evidence / "plot.svg")
