"""The oracle passes a sound controller, and catches one whose reports have been tampered with."""

from dataclasses import replace

import pytest

from diag_core.control import messages
from diag_core.link_faults import RandomLoss, SizeLoss
from diag_core.link_source import Condition
from tests.diag_core.control.rig import KITE, between, started
from tests.simulation.oracle import Oracle, Violation
from tests.simulation.wire import CUT

SIDE = between(KITE, 2, 3)


def play(tamper=None):
    """A cut, a link that loses packets, and a link with a small MTU that is cut for a moment."""
    cluster, controller = started(KITE)
    network = cluster.network
    if tamper:
        tamper(cluster, controller)
    Oracle(cluster)
    for faults, seconds in [([CUT], 7), ([], 5), ([RandomLoss(0.2)], 8), ([], 12)]:
        network.impair(SIDE, *faults)
        cluster.run(seconds)
    for faults, seconds in [
        ([SizeLoss(1400)], 8),
        ([SizeLoss(1400), CUT], 1),
        ([SizeLoss(1400)], 3),
    ]:
        network.impair(KITE.links[0], *faults)
        cluster.run(seconds)
    network.heal(KITE.links[0])
    cluster.run(30)


def rewrite_events(controller, rewrite):
    poll = controller.node.poll
    controller.node.poll = lambda: [
        messages.Publish(rewrite(each.event)) if isinstance(each, messages.Publish) else each
        for each in poll()
    ]


def rewrite_answers(controller, method, rewrite):
    honest = getattr(controller.api, method)

    async def answer(*arguments):
        return rewrite(await honest(*arguments))

    setattr(controller.api, method, answer)


def fails_a_lossy_link(cluster, controller):
    rewrite_events(
        controller, lambda e: {**e, "type": "link_failed"} if e["type"] == "link_lossy" else e
    )


def is_2_s_late(cluster, controller):
    """It shows a failed link as healthy, and holds back its events, for the first 2 s."""
    poll = controller.node.poll

    def publish(event):
        controller.events.append((cluster.now, event))

    def late_poll():
        outputs = poll()
        for each in outputs:
            if isinstance(each, messages.Publish):
                cluster.timeline.after(2, publish, each.event)
        return [each for each in outputs if not isinstance(each, messages.Publish)]

    def as_it_was(entry):
        return {**entry, "state": "healthy"} if entry["since"] > controller.time() - 2 else entry

    controller.node.poll = late_poll
    rewrite_answers(controller, "links", lambda entries: list(map(as_it_was, entries)))


def forgets_a_symptom(cluster, controller):
    types = []

    def rewrite(event):
        if "link" in event:
            types.append(event["type"])
        is_back = types[-3:] == ["link_lossy", "link_failed", "link_lossy"]
        return {**event, "type": "link_recovered"} if is_back else event

    rewrite_events(controller, rewrite)


def misreads_a_size(cluster, controller):
    def rewrite(event):
        return (
            {**event, "symptom": {**event["symptom"], "mtu": 1399}} if "symptom" in event else event
        )

    rewrite_events(controller, rewrite)


def suspects_a_sound_switch(cluster, controller):
    status = controller.api.status
    controller.api.status = lambda: {**status(), "suspect_switches": [4]}


def offers_a_cut_link(cluster, controller):
    findings = controller.node.findings
    current = findings.current
    findings.current = lambda: current()._replace(links=dict.fromkeys(KITE.links, Condition()))


def counts_no_downtime(cluster, controller):
    rewrite_answers(controller, "history", lambda answer: {**answer, "downtime_s": 0})


def probes_too_often(cluster, controller):
    controller.crash()
    settings = controller.settings
    controller.settings = replace(settings, monitor_probes=40)
    controller.start()
    controller.settings = replace(settings, monitor_probes=0)
    cluster.run(3)


def test_a_sound_controller_passes():
    play()


@pytest.mark.parametrize(
    ("tamper", "complaint"),
    [
        (fails_a_lossy_link, "failed the lossy link"),
        (is_2_s_late, "has missed the cut"),
        (forgets_a_symptom, "forgot the symptom"),
        (misreads_a_size, "misdescribed"),
        (suspects_a_sound_switch, "suspects switch 4"),
        (offers_a_cut_link, "offers the failed link"),
        (counts_no_downtime, "s of downtime"),
    ],
    ids=lambda each: getattr(each, "__name__", ""),
)
def test_the_oracle_catches_a_controller_that(tamper, complaint):
    with pytest.raises(Violation, match=complaint):
        play(tamper)


def test_the_oracle_catches_a_controller_that_probes_too_often():
    cluster, controller = started(KITE)
    probes_too_often(cluster, controller)
    Oracle(cluster)
    with pytest.raises(Violation, match="packet-ins a second"):
        cluster.run(25)
