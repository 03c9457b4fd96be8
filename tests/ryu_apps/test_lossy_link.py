from diag_core.formats import link_from_json
from diag_core.link_faults import RandomLoss
from diag_core.topology import Link
from mininet_topos.mock import MockNetwork
from mininet_topos.testbed import wait_for
from tests.ryu_apps.rig import PAPER, Controller


def test_a_lossy_link_is_found_on_mock_switches(tmp_path):
    link = PAPER.links[3]
    with Controller(tmp_path, topology=PAPER) as controller, MockNetwork(PAPER) as mocks:
        controller.attach(mocks)
        mocks.run(mocks.impair, link, RandomLoss(0.2))
        event, *_ = wait_for(lambda: controller.events("link_lossy"), "link_lossy", 90)
    assert Link.between(*link_from_json(event["link"])) == link
