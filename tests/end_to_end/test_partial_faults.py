import pytest

from diag_core.formats import link_from_json
from diag_core.link_faults import ClassLoss, Delay, FlowLoss, RandomLoss, SizeLoss, senders
from diag_core.topology import Link
from mininet_topos.testbed import wait_for
from tests.end_to_end.checks import ask, await_healthy, between, start_all
from tests.simulation.symptoms import misdescriptions


def told(controller, *kinds):
    events = ask(controller, "GET", "/diag/events")["events"]
    return [event for event in events if event["type"] in kinds]


@pytest.mark.parametrize(
    ("domains", "faults"),
    [
        ([None], [SizeLoss(1400), FlowLoss(4)]),
        ([{1}, {2, 3, 4, 5, 6, 7}], [RandomLoss(0.2), ClassLoss(0)]),
    ],
)
def test_each_kind_is_marked_described_and_cleared(network, domains, faults):
    bed = network()
    controller, *others = start_all(bed, domains)
    await_healthy(controller)
    for other in others:
        other.kill()
    staged = dict(zip([between(bed, 3, 4), between(bed, 5, 6).arcs[1]], faults, strict=True))
    for where, fault in staged.items():
        bed.impair(where, fault)
    wait_for(lambda: len(told(controller, "link_lossy")) == 2, "both links to be lossy", 60)
    answer = ask(controller, "POST", "/diag/verify")
    lossy = {Link.between(*link_from_json(each)): each for each in answer["lossy_links"]}
    assert answer["status"] == "inconclusive"
    for where, fault in staged.items():
        entry = lossy[Link.between(*where)]
        assert list(misdescriptions(entry, fault, senders(bed.topology, where))) == []
    assert all(
        event["symptom"]["text"] in controller.log for event in told(controller, "link_lossy")
    )
    ask(controller, "GET", "/diag/links")
    bed.heal_all()
    wait_for(lambda: len(told(controller, "link_recovered")) == 2, "both links to recover", 60)
    assert len(told(controller, "link_lossy", "link_failed")) == 2


def test_a_link_that_slows_down_is_named(watched):
    bed, controller = watched
    link = between(bed, 3, 6)
    probes = controller.get("/diag/status")["counters"]["probes_returned"]
    wait_for(
        lambda: controller.get("/diag/status")["counters"]["probes_returned"] > probes + 30,
        "the usual delay to be known",
    )
    bed.impair(link, Delay(0.015))
    [event] = wait_for(lambda: told(controller, "link_slow"), "the link to be slow", 60)
    assert link_from_json(event["link"]) == link
    assert event["rtt_ms"] > 25


def test_a_measurement_slows_down_under_a_limit_on_packet_ins(network):
    bed = network("line")
    [controller] = start_all(bed, [None])
    await_healthy(controller)
    for dpid in bed.wiring.dpids:
        bed.run(
            "ovs-vsctl", "set", "Controller", bed.wiring.switch(dpid), "controller_rate_limit=100"
        )
    await_healthy(controller)
    answer = controller.post("/diag/measure", {"samples": 100}, timeout=120)
    assert [link["state"] for link in answer["links"]] == ["healthy"] * 3
    assert told(controller, "link_lossy", "link_failed") == []
