import pytest

from benchmarks.live.setting import Setting
from benchmarks.trace.speed import measure


@pytest.mark.ovs
def test_a_small_run_has_no_wrong_verdict(tmp_path):
    section = measure(Setting({}, "a test", tmp_path), trials=1, switches=7, rules=30, hosts_each=2)
    assert section.faults == [] and "a check of 14 hosts" in section.blocks[1]
