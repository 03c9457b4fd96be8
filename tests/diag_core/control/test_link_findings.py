import pytest

from diag_core.link_source import Condition, LinkSource
from tests.diag_core.control.rig import KITE, between, events, started
from tests.simulation.cluster import Cluster


@pytest.mark.parametrize("discovers", [True, False])
def test_every_cable_is_known_before_the_plan_and_before_the_last_switch_is_ready(discovers):
    cluster = Cluster(KITE)
    controller = cluster.add(discovers=discovers)
    findings = controller.node.findings
    assert cluster.run_until(lambda: findings.current().links.keys() == set(KITE.links), 5, 0.001)
    status = controller.api.status()
    assert status["plan_id"] is None
    assert [each["state"] for each in status["switches"]] != ["ready"] * 5


def test_no_change_goes_untold_though_maintenance_raises_no_event():
    cluster, controller = started(KITE)
    findings, link = controller.node.findings, between(KITE, 1, 2)
    seen = [(findings.revision(), findings.current())]

    def reaches(condition):
        def look():
            seen.append((findings.revision(), findings.current()))
            (old_revision, old), (revision, new) = seen[-2:]
            assert new == old or revision > old_revision
            return new.links[link] == condition

        return cluster.run_until(look, 10, 0.002)

    controller.call(controller.api.set_maintenance(link.src, True))
    assert reaches(Condition("healthy", maintenance=True))
    cluster.network.cut(link.arcs[0])
    assert reaches(Condition("failed", maintenance=True, one_way=True))
    cluster.network.heal(link)
    assert reaches(Condition("healthy", maintenance=True))
    assert events(controller, "link_failed") == []
    revision = findings.revision()
    cluster.run(5)
    assert findings.revision() == revision


@pytest.mark.parametrize(("ends", "is_the_only_way"), [((3, 4), True), ((1, 2), False)])
def test_a_flapping_link_is_offered_between_its_flaps_only_if_needed(ends, is_the_only_way):
    cluster, controller = started(KITE)
    link, source = between(KITE, *ends), LinkSource(False, False)
    up = {dpid: {arc.src.port for arc in arcs} for dpid, arcs in KITE.arcs_from.items()}

    def is_offered_after(seconds):
        cluster.run(seconds)
        source.update(0, controller.node.findings.current(), up)
        return link in source.offered

    for flap in range(6):
        cluster.network.cut(link)
        assert not is_offered_after(0.4)
        cluster.network.heal(link)
        assert is_offered_after(1) == (is_the_only_way or flap < 2)
        cluster.run(0.5)
    assert len(events(controller, "link_flapping")) == 1
