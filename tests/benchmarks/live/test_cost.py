import pytest

from benchmarks.live import cost
from benchmarks.live.contenders import FULL, LLDP, lldp
from mininet_topos.testbed import Testbed


@pytest.mark.parametrize(("more", "met"), [(0, True), (1, False)])
def test_the_target_is_ringdiags_alone(setting, more, met):
    results = {
        ("Abilene", FULL): cost.Usage(10, 2000 + more, 3400, 1 + more, 0.5, 210 + more),
        ("Abilene", LLDP): cost.Usage(10, 9000, 900, 2, 0.3, 300),
    }
    section = cost.summarize(setting, results)
    assert [target.met for target in section.targets] == [met] * 3
    assert "| Abilene | LLDP | 900.0 | 30.0 | 90 | 20.0% | 3.0% |" in section.blocks[1]


@pytest.mark.ovs
def test_lldp_learns_every_link_and_its_frames_are_counted(triangle):
    topology = triangle.networks["triangle"]
    with Testbed(topology) as bed:
        with lldp(bed) as contender:
            contender.wait_healthy()
            assert {report.link for report in contender.reports()} == set(topology.links)
            usage = cost.watch(bed, contender, 3)
        assert usage.packet_outs > 0 and usage.link_packets > 0 and usage.packet_ins > 0
        assert bed.count_flows() == 0 and not bed.controllers[0].running
