"""Three controllers on the paper's network, and a simulated etcd."""

import json
from dataclasses import replace

from diag_core.formats import link_from_json
from diag_core.topology import Link, Topology
from tests.diag_core.control.rig import blamed, started
from tests.networks import PAPER_DOMAINS, paper
from tests.simulation.convergence import await_convergence

PAPER = paper()
DOMAINS = [sorted(domain) for domain in PAPER_DOMAINS]
SPARE = PAPER.links[0], PAPER.links[5]


def trio(**settings):
    return started(PAPER, *DOMAINS, etcd=True, **settings)


def without(*links):
    return [link for link in PAPER.links if link not in links]


def document(links):
    return json.dumps(Topology.build(links).to_json()).encode()


def restart(controller, **settings):
    controller.crash()
    controller.settings = replace(controller.settings, **settings)
    controller.start()


def marked(controller):
    entries = controller.call(controller.api.links())
    return {Link.between(*link_from_json(each)) for each in entries if each["maintenance"]}


def await_one_plan(cluster, links):
    """All are healthy on these links, no old rule is left, and no sound link was ever blamed."""
    assert await_convergence(cluster, links, 40) == []
    for controller in cluster.controllers:
        assert {Link.between(*k) for k in blamed(controller)} <= cluster.network.spells_of.keys()
        assert controller.faults == []
    assert len({each.api.status()["plan_id"] for each in cluster.controllers if each.node}) == 1
