from mininet_topos.mock import MockNetwork
from mininet_topos.networks import resolve
from mininet_topos.testbed import wait_for
from tests.end_to_end.checks import await_failed, status
from tests.ryu_apps.rig import Controller


def test_cuts_just_after_the_first_healthy_meet_a_measured_hop_time(tmp_path):
    topology = resolve("fattree,14")
    with Controller(tmp_path, topology=topology) as controller, MockNetwork(topology) as mocks:
        mocks.connect(controller.openflow_port)
        first = wait_for(
            lambda: (now := status(controller))["status"] == "healthy" and now, "", 120
        )
        mocks.cut |= set(cut := topology.links[100::700])
        assert first["hop_ms"] < 10  # the guess that it starts from is 20
        await_failed(controller, *cut)
