"""Every command gives the same direction for a cut, against a real controller."""

from diag_core.link_faults import RandomLoss
from mininet_topos.mock import MockNetwork
from mininet_topos.testbed import wait_for
from tests.ryu_apps.rig import PAPER, Controller

LINK = PAPER.link_at[3, 2]


def test_status_and_verify_agree_as_a_cut_becomes_two_way(ringdiag, tmp_path, monkeypatch):
    with Controller(tmp_path, topology=PAPER) as controller, MockNetwork(PAPER) as mocks:
        monkeypatch.setenv("RINGDIAG_URL", controller.url)
        controller.attach(mocks)
        wait_for(lambda: controller.status()["status"] == "healthy", "every link", 60)
        for where, event, name, words in (
            (LINK.arcs[1], "link_failed", "4:1 -> 3:2", "one way"),
            (LINK, "link_failure_widened", "3:2 -- 4:1", "both ways"),
        ):
            mocks.impair(where, RandomLoss(1))
            wait_for(lambda: controller.events(event), event, 60)  # noqa: B023
            assert f"{event} {name}" in ringdiag("events", "--type", event).lines[0]
            assert f"{name} failed {words}" in " ".join(ringdiag("status").lines)
            for command in ("verify", "localize"):
                assert f"{name} {words}" in " ".join(ringdiag(command).lines)
