"""Asking a controller on Open vSwitch, and waiting for what it should come to say."""

from pathlib import Path

from diag_core.formats import link_from_json
from diag_core.topology import Arc, Port
from mininet_topos.testbed import wait_for
from tests.ryu_apps.rest.contract import check

OSKEN = Path(__file__).parents[2] / ".venv-osken/bin/ryu-manager"


def ask(controller, method, path, body=None):
    """Every answer in these tests is also held to the OpenAPI description."""
    answer = controller.request(method, path, body)
    check(method, path, 200, answer)
    return answer


def verify(controller, **options):
    return ask(controller, "POST", "/diag/verify", options)


def localize(controller, **options):
    return ask(controller, "POST", "/diag/localize", options)


def status(controller):
    return ask(controller, "GET", "/diag/status")


def named(answer):
    return {link_from_json(entry) for entry in answer["failed_links"]}


def arc_of(entry):
    return Arc(Port(**entry["src"]), Port(**entry["dst"]))


def between(bed, one, other):
    return next(k for k in bed.topology.links if {k.src.dpid, k.dst.dpid} == {one, other})


def links(controller):
    return {link_from_json(e): e for e in ask(controller, "GET", "/diag/links")["links"]}


def in_state(controller, state):
    return {link for link, entry in links(controller).items() if entry["state"] == state}


def events(controller, *types):
    found = controller.get("/diag/events")["events"]
    return [event for event in found if not types or event["type"] in types]


def blamed(controller):
    return [link_from_json(e["link"]) for e in events(controller, "link_failed", "link_lossy")]


def await_failed(controller, *failed):
    wait_for(lambda: in_state(controller, "failed") == set(failed), f"just {failed} to be failed")


def await_healthy(controller):
    def healthy():
        counts = controller.get("/diag/status")["links"]
        return 0 < counts["healthy"] == sum(counts.values())

    wait_for(healthy, "every link to be healthy")


def start_all(bed, domains, **settings):
    controllers = [bed.start_controller(domain, **settings) for domain in domains]
    for controller in controllers:
        controller.wait_ready()
    return controllers


def start_peers(bed, domains, **settings):
    controllers = [bed.add_controller(domain, secret="shared", **settings) for domain in domains]
    for controller in controllers:
        controller.settings["peers"] = ",".join(each.url for each in controllers)
        bed.start(controller)
    for controller in controllers:
        controller.wait_ready()
    return controllers
