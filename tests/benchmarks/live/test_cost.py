import pytest

from benchmarks.live import cost
from benchmarks.live.contenders import FULL, LLDP, lldp
from mininet_topos.testbed import Testbed


@pytest.mark.parametrize(("packet_outs", "met"), [(202, True), (203, False)])
def test_the_target_is_ringdiags_alone(setting, packet_outs, met):
    results = {
        ("Abilene", FULL): cost.Usage(10, packet_outs, 3400, 0.2, 0.5),
        ("Abilene", LLDP): cost.Usage(10, 900, 900, 0.1, 0.3),
    }
    section = cost.summarize(setting, results)
    assert [target.met for target in section.targets] == [met]
    assert "| Abilene | LLDP | 90.0 | 90 | 1.0% | 3.0% |" in section.blocks[1]


@pytest.mark.ovs
def test_lldp_learns_every_link_and_its_frames_are_counted(triangle):
    topology = triangle.networks["triangle"]
    with Testbed(topology) as bed:
        with lldp(bed) as contender:
            contender.wait_healthy()
            assert {report.link for report in contender.reports()} == set(topology.links)
            usage = cost.watch(bed, contender, 3)
        assert usage.packet_outs > 0 and usage.link_packets > 0
        assert bed.count_flows() == 0 and not bed.controllers[0].running
