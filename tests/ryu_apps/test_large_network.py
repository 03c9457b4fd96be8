from mininet_topos.mock import MockNetwork
from mininet_topos.networks import resolve
from mininet_topos.testbed import wait_for
from tests.end_to_end.checks import in_state, status
from tests.ryu_apps.rig import Controller


def test_cuts_just_after_the_first_healthy_do_not_wait_for_a_guessed_lap(tmp_path):
    topology = resolve("fattree,14")
    # The mocks forward in Python, and could not keep up with the default interval.
    controller = Controller(tmp_path, topology=topology, monitor_interval=1)
    with controller, MockNetwork(topology) as mocks:
        mocks.connect(controller.openflow_port)
        wait_for(lambda: status(controller)["status"] == "healthy", "the first healthy", 120)
        mocks.cut |= (cut := set(topology.links[100::700]))
        # A lap at the hop time that the controller starts from would be given over 30 s.
        wait_for(lambda: in_state(controller, "failed") == cut, "both cuts to be named", 28)
