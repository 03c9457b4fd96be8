from threading import Event

import psutil
import pytest

from benchmarks.live import soak
from benchmarks.live.fault_run import FaultRun
from benchmarks.live.oracle import judge
from benchmarks.live.schedule import Begin, Check, Cut, End
from mininet_topos.testbed import Testbed


@pytest.mark.ovs
def test_a_short_soak_misses_nothing_and_raises_no_false_alarm(setting):
    section = soak.measure(setting, seconds=40, busy=1)
    diary = (setting.evidence / "soak-Abilene-faults.txt").read_text()
    assert not section.faults, diary
    for sign in ("end silent cut", "stall", "full: ", "one switch: ", "is failed", "is healthy"):
        assert sign in diary


@pytest.mark.ovs
def test_a_controller_that_says_nothing_is_caught(triangle):
    topology = triangle.networks["triangle"]
    cut = Cut("silent", topology.links[0].arcs[0])
    with Testbed(topology) as bed:
        run = FaultRun(bed, lone_switch=1, patience=0.5)
        full, _ = run.subjects
        full.controller.stall()
        bed.stall_switches()
        run.run([[Begin(cut), Check(), End(cut)]], seconds=1, stop=Event())
    (miss,) = judge(run.truth, full.reports, owns_all=True).faults
    assert f"the cut of {cut.link} was missed" in miss


def test_the_load_ends_with_its_block():
    with soak.cpu_load(2, longest=60) as pids:
        assert [psutil.pid_exists(pid) for pid in pids] == [True, True]
    assert not any(map(psutil.pid_exists, pids))


def test_memory_is_compared_from_the_end_of_warm_up():
    assert soak.warm_and_last([(100, 1), (110, 2), (125, 3), (150, 9), (200, 4)]) == (3, 4)
