"""The state that the first release wrote on Open vSwitch, with a link in each condition."""

import json
from pathlib import Path

from tests.networks import paper
from tests.simulation.cluster import Cluster

FILES = {path.name: path.read_bytes() for path in Path(__file__).with_name("state-v1").iterdir()}
STATE = json.loads(FILES["state.json"])


def test_it_opens_whole_and_stays_whole_when_it_is_saved_again():
    cluster = Cluster(paper())
    controller = cluster.add(discovers=True, monitor_interval=0)
    controller.crash()
    controller.switches.clear()
    controller.folder.files = dict(FILES)
    for _ in range(2):
        controller.start()
        status, links = controller.api.status(), controller.call(controller.api.links())
        assert (status["topology_source"], status["errors"]) == ("request", [])
        assert status["plan_id"] == json.loads(FILES["plan.json"])["plan_id"]
        assert controller.call(controller.api.events(0)) == STATE["events"]
        assert sum(link["maintenance"] for link in links) == 2
        for stored in STATE["links"][1:]:  # the first is healthy, which is proved anew
            [link] = (each for each in links if each["src"] == stored["src"])
            assert link.items() >= {k: v for k, v in stored.items() if k != "announced"}.items()
            assert link["src_name"] == f"site-{stored['src']['dpid']}"
        controller.call(controller.node.save())
        controller.crash()
    saved = json.loads(controller.folder.files["state.json"])
    assert (saved["version"], saved["cabling"]) == (1, STATE["cabling"])
