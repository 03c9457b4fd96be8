"""Links whose delay rises, and busy switches that could pass for them, in virtual time."""

import pytest

from diag_core.control.probing import slow_links
from diag_core.formats import link_from_json
from diag_core.link_faults import Delay, Queue
from diag_core.search.partial.delay import round_trips
from diag_core.search.timing import RoundTrip
from mininet_topos.networks import line
from tests.diag_core.control.rig import KITE, events, is_healthy
from tests.diag_core.control.test_partial_faults import ABILENE, SIDE, watching


def slowed(controller):
    return [link_from_json(each["link"]) for each in events(controller, "link_slow")]


def restarted(lone, distance, jitter, topology=ABILENE, seconds=15, **settings):
    """Its first timing of the links meets that distance and jitter."""
    cluster, controller = watching(topology, lone, **settings)
    cluster.network.distance |= dict.fromkeys(topology.link_at, distance)
    cluster.network.jitter = jitter
    controller.crash()
    controller.start()
    cluster.run(seconds)
    return cluster, controller


def spy_on_surveys(monkeypatch):
    """A list that gets the number of probes in each."""
    surveys = []

    def spy(sampler, paths, **arguments):
        found = yield from round_trips(sampler, paths, **arguments)
        surveys.append(sampler.attempt.tally.probes)
        return found

    monkeypatch.setattr(slow_links, "round_trips", spy)
    return surveys


@pytest.mark.parametrize("lone", [None, 1])
@pytest.mark.parametrize("distance", [0, 0.015])
def test_a_lasting_rise_in_delay_is_told_once_for_that_link_alone(distance, lone):
    cluster, controller = restarted(lone, distance, 0, KITE, seconds=15)
    for fault, seconds in [(Delay(0.004), 10), (Delay(0.03), 1), (Queue(2e6, 1, 0.1), 10)]:
        cluster.network.impair(SIDE, fault)
        cluster.run(seconds)
        cluster.network.heal(SIDE)
        cluster.run(10)
    assert events(controller, "link_slow") == events(controller, "link_lossy") == []
    for where, fault in [(SIDE.arcs[0], Delay(0.02)), (SIDE, Delay(0.01))]:
        since = cluster.now
        cluster.network.impair(where, fault)
        cluster.run(20)
        (event,) = events(controller, "link_slow", since)
        assert link_from_json(event["link"]) == SIDE
        assert event["rtt_ms"] == pytest.approx(20 + 2000 * distance, abs=1)
        assert is_healthy(controller)
        cluster.network.heal(SIDE)
        cluster.run(10)


def swing(cluster, times):
    """Every hop is slower for a while, as on a busy host."""
    for hop_time, seconds in [(0.0018, 4), (0.001, 6)] * times:
        cluster.network.hop_time = hop_time
        cluster.run(seconds)


@pytest.mark.parametrize("distance", [0, 0.005])
def test_laps_that_swing_cost_no_surveys_and_hide_no_slow_link(distance):
    cluster, controller = restarted(None, distance, 0, seconds=40, monitor_probes=2)
    swing(cluster, 3)
    sent = controller.api.status()["counters"]["probes_sent"]
    swing(cluster, 18)
    searches = 18 * 2 * 28  # each swing makes one probe of each lane overdue
    assert controller.api.status()["counters"]["probes_sent"] - sent <= 17 * 180 + searches
    link = min(ABILENE.links)
    cluster.network.impair(link.arcs[0], Delay(0.02))
    cluster.run(40)
    assert slowed(controller) == [link]


def test_swings_are_forgotten():
    cluster, controller = watching(ABILENE)
    swing(cluster, 2)
    cluster.run(125)
    cluster.network.impair(min(ABILENE.links).arcs[0], Delay(0.02))
    cluster.run(8)
    assert len(events(controller, "link_slow")) == 1


@pytest.mark.parametrize("lone", [None, 1])
@pytest.mark.parametrize("distance", [0, 0.015])
def test_starved_switches_are_no_slow_links_and_are_seldom_surveyed(monkeypatch, distance, lone):
    cluster, controller = restarted(lone, distance, 0)
    for cluster.network.jitter in (0.002, 0.005, 0.01, 0.02):
        cluster.run(15)
    surveys = spy_on_surveys(monkeypatch)
    cluster.run(120)
    assert sum(surveys) < 15 * 120
    cluster.network.jitter = 0
    cluster.run(60)
    assert slowed(controller) == []


@pytest.mark.parametrize("lone", [None, 1])
def test_a_link_that_slowed_among_starved_switches_is_named_when_they_calm_down(lone):
    cluster, controller = restarted(lone, 0, 0)
    for cluster.network.jitter in (0.002, 0.005, 0.02):
        cluster.run(15)
    cluster.network.impair(link := min(ABILENE.links), Delay(0.01))
    cluster.run(60)
    cluster.network.jitter = 0
    assert cluster.run_until(lambda: slowed(controller), 120, 1)
    assert slowed(controller) == [link]


def test_a_rise_far_beyond_the_scatter_is_named_among_busy_switches():
    cluster, controller = restarted(None, 0, 0.005)
    for delay in (0.02, 0.04, 0.06):
        cluster.network.impair(link := min(ABILENE.links), Delay(delay))
        cluster.run(3)
    cluster.run(60)
    assert set(slowed(controller)) == {link}


@pytest.mark.parametrize("lone", [None, 1])
def test_links_first_timed_among_starved_switches_are_timed_again(lone):
    cluster, controller = restarted(lone, 0.015, 0.02)
    cluster.network.jitter = 0
    cluster.run(150)
    assert slowed(controller) == []
    cluster.network.impair(link := min(ABILENE.links), Delay(0.01))
    cluster.run(45)
    assert slowed(controller) == [link]


def test_a_survey_that_met_a_busy_moment_is_repeated_though_the_laps_stay_as_they_are(monkeypatch):
    cluster, controller = restarted(None, 0, 0)
    errors = iter([0.03, 0.03])  # the rise of each lane starts one survey

    def vague_at_first(sampler, paths, **arguments):
        found = yield from round_trips(sampler, paths, **arguments)
        error = next(errors, 0.0)
        return {link: rtt._replace(error=error) for link, rtt in found.items()}

    monkeypatch.setattr(slow_links, "round_trips", vague_at_first)
    cluster.network.impair(link := min(ABILENE.links), Delay(0.01))
    cluster.run(30)
    assert slowed(controller) == [link]


def test_a_few_tries_of_one_link_do_not_pass_for_steady_times(monkeypatch):
    cluster, _ = watching(line(2))
    found = []

    def again_and_again(sampler, paths, **arguments):
        cluster.network.jitter = 0.02
        while len(found) < 100:
            found.extend((yield from round_trips(sampler, paths, arguments["links"], 16)).values())
        return {}

    monkeypatch.setattr(slow_links, "round_trips", again_and_again)
    cluster.network.hop_time = 0.005
    assert cluster.run_until(lambda: len(found) == 100, 600, 1)
    assert [rtt for rtt in found if rtt.exceeds(RoundTrip(0.01), 0.018)] == []
