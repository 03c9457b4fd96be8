"""Controllers in virtual time, and short ways to question them."""

from diag_core.formats import link_from_json
from diag_core.search.localize import Query
from diag_core.topology import Link
from tests.networks import network
from tests.simulation.cluster import Cluster, url_of
from tests.simulation.etcd import MEMBERS

# A triangle, and a tail that ends at the leaf 5.
KITE = network([(1, 2), (2, 3), (1, 3), (3, 4), (4, 5)])
TO_THE_LEAF = KITE.links[-1]


def between(topology, one, other):
    return next(k for k in topology.links if {k.src.dpid, k.dst.dpid} == {one, other})


def started(topology, *domains, seed=0, peers=False, etcd=False, **settings):
    """A cluster and its controllers, all healthy. With no domain, one owns every switch."""
    cluster = Cluster(topology, seed)
    if peers:
        settings |= {"peers": tuple(url_of(n + 1) for n in range(len(domains))), "secret": "s"}
    if etcd:
        settings["etcd"] = MEMBERS
    controllers = [cluster.add(domain, **settings) for domain in domains or [None]]
    if settings.get("monitor_interval") == 0:
        cluster.run(5)
    else:
        assert cluster.run_until(lambda: all(map(is_healthy, controllers)), 30, 0.1)
        cluster.run(1)
    return cluster, *controllers


def is_healthy(controller):
    status = controller.api.status()
    return status["status"] == "healthy" and status["ready"]


def events(controller, kind, since=0.0):
    return [event for at, event in controller.events if event["type"] == kind and at >= since]


def blamed(controller, since=0.0):
    """The links of its `link_failed` events."""
    return [link_from_json(event["link"]) for event in events(controller, "link_failed", since)]


def entry(controller, link):
    entries = controller.call(controller.api.links())
    return next(each for each in entries if Link.between(*link_from_json(each)) == link)


def localize(controller, **query):
    return controller.call(controller.api.localize("localize", Query(**query)))
