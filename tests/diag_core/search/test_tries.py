"""What must happen during and after the tries, before silence convicts a link."""

from collections import Counter
from dataclasses import replace

import pytest

from diag_core.plan import Options, make_plan
from diag_core.probe import Bounce, Direct, Routed
from diag_core.search.attempt import SearchAttempt, Tally
from diag_core.search.blame import Doubt, Rules
from diag_core.search.localize import Query
from diag_core.search.other_causes import other_ways
from diag_core.search.requests import Arrival, Counters, Straggler
from diag_core.simulator import Simulator
from diag_core.symptom import Symptom
from tests.diag_core.search.test_confirm import empty_the_table
from tests.diag_core.search.test_localize import named
from tests.networks import network

LINE = network([(1, 2), (2, 3), (3, 4)])
FIRST, MIDDLE, LAST = LINE.links
TRIANGLE = network([(1, 2), (2, 3), (1, 3)])
RING = network([(n, n % 8 + 1) for n in range(1, 9)])
ROUTED = Query("exhaustive")
HOP = 0.001


def between(topology, *dpids):
    return next(link for link in topology.links if {end.dpid for end in link} == set(dpids))


ACROSS = between(TRIANGLE, 2, 3)


class Trial(Simulator):
    """A network with a cut. It keeps each wave of tries, which a test can tamper with."""

    def __init__(self, topology, domain, *cuts, both_directions=True, **view):
        options = Options(exhaustive=True, both_directions=both_directions)
        super().__init__(make_plan(topology, options), domain, hop_time=HOP)
        self.view = replace(self.view, **view)
        self.waves, self.seconds = [], []
        for cut in cuts:
            self.cut(cut)

    def before_the_tries(self):
        pass

    def most_returns(self, probe):
        """How many copies of a probe come back in a wave, at most."""
        return 1000

    def send(self, batch):
        if batch.parts == 1:
            return super().send(batch)
        self.before_the_tries()
        self.waves.append(batch)
        began, seen, arrivals = self.now, Counter(), []
        for arrival in super().send(batch):
            seen[arrival.probe] += 1
            if seen[arrival.probe] <= self.most_returns(arrival.probe):
                arrivals.append(arrival)
        self.seconds.append(self.now - began)
        return arrivals

    def warm_up(self):
        for _ in range(10):
            assert self.localize().status == "healthy"
        return self


def crosses(probe, link):
    return any(arc.link == link for arc in probe.arcs())


@pytest.mark.parametrize("query", [Query(), ROUTED])
@pytest.mark.parametrize(
    ("each_wave", "waves", "is_named"),
    [(12, 1, True), (10, 1, True), (9, 2, True), (4, 3, True), (3, 3, False), (1, 3, False)],
)
def test_the_tries_are_repeated_until_ten_witnesses_are_back(query, each_wave, waves, is_named):
    trial = Trial(LINE, [1], MIDDLE)
    trial.most_returns = lambda _: each_wave
    verdict = trial.localize(query)
    assert (named(verdict), len(trial.waves)) == ({MIDDLE} if is_named else set(), waves)
    assert verdict.unconfirmed == ({} if is_named else {MIDDLE: "the path to it loses probes too"})


def test_with_no_witness_the_search_starts_again_and_finds_the_nearer_cut():
    trial = Trial(LINE, [1], LAST)
    trial.before_the_tries = lambda: trial.cut(MIDDLE)
    verdict = trial.localize()
    assert (named(verdict), verdict.unconfirmed, len(trial.waves)) == ({MIDDLE}, {}, 2)


def test_a_link_that_never_has_a_witness_is_left_unconfirmed_and_watched():
    trial = Trial(LINE, [1], MIDDLE)
    trial.most_returns = lambda _: 0
    verdict = trial.localize()
    assert (named(verdict), list(verdict.unconfirmed)) == (set(), [MIDDLE])
    (watched,) = verdict.watch.lost
    assert crosses(watched, MIDDLE) and not crosses(watched, LAST)


def test_one_try_that_returns_clears_the_link_at_once():
    trial = Trial(LINE, [1], LAST)
    trial.before_the_tries = lambda: trial.heal(LAST)
    trial.most_returns = lambda _: 1
    trial.check_rules = lambda dpids: pytest.fail("nothing is left to blame")
    assert (trial.localize().status, len(trial.waves)) == ("healthy", 1)


@pytest.mark.parametrize("dpid", [1, 2, 3, 4])
def test_after_the_tries_both_ends_and_the_sender_must_hold_their_rules(dpid):
    trial = Trial(LINE, [1], LAST)
    trial.check_rules = lambda asked: {dpid: "is empty"} if trial.waves and dpid in asked else {}
    verdict = trial.localize()
    if dpid == 2:  # the witnesses vouch for it
        assert named(verdict) == {LAST}
    else:
        assert (named(verdict), verdict.reason) == (set(), f"switch {dpid} is empty")


@pytest.mark.parametrize("query", [Query(), ROUTED])
@pytest.mark.parametrize("dead", ACROSS.arcs)
def test_a_one_way_failure_names_the_dead_arc(query, dead):
    (failure,) = Trial(TRIANGLE, [1], dead).localize(query).failures
    reason = "probes stop at this link, and return from just before"
    assert failure[:3] == (dead, "src_to_dst", reason)


@pytest.mark.parametrize("foreign", [(), (2, 3)])
@pytest.mark.parametrize("dead", ACROSS.arcs)
def test_the_arc_that_was_proved_before_the_tries_is_proved_again(dead, foreign):
    trial = Trial(TRIANGLE, [1], dead, doubts=dict.fromkeys(foreign, Doubt(Rules.SEEN, "")))
    trial.before_the_tries = lambda: trial.cut(ACROSS)
    (failure,) = trial.localize().failures
    assert failure.link == ACROSS and failure.direction != "src_to_dst"


@pytest.mark.parametrize("query", [Query(), ROUTED])
@pytest.mark.parametrize("dpid", [4, 5, 6])
def test_a_doubted_switch_must_still_forward_during_the_tries(query, dpid):
    for neighbour in (dpid - 1, dpid + 1):
        link, doubts = between(RING, dpid, neighbour), {dpid: Doubt(Rules.DOUBTED, "has left")}
        trial = Trial(RING, [1], link, doubts=doubts)
        assert named(trial.localize(query)) == {link}
        trial.before_the_tries = lambda trial=trial: empty_the_table(trial, dpid)
        assert named(trial.localize(query)) == set()


@pytest.mark.parametrize("query", [Query(), ROUTED])
def test_a_doubted_switch_that_the_witnesses_turn_round_at_costs_no_more_probes(query):
    square = network([(1, 2), (2, 3), (3, 4), (2, 4), (4, 5)])
    for topology, dpid in ((LINE, 3), (square, 4)):
        doubts, leaf = {dpid: Doubt(Rules.DOUBTED, "has left")}, topology.links[-1]
        trusting, doubting = Trial(topology, [1], leaf), Trial(topology, [1], leaf, doubts=doubts)
        assert named(doubting.localize(query)) == named(trusting.localize(query)) == {leaf}
        assert len(doubting.waves[0].probes) == len(trusting.waves[0].probes)


@pytest.mark.parametrize(("witnesses", "direction"), [(10, "both"), (9, "unknown")])
@pytest.mark.parametrize("scarce", [(1, 0), (3, 0), (3, 6)], ids=["near", "far", "far path"])
def test_both_directions_are_called_dead_only_if_each_has_its_witnesses(
    scarce, witnesses, direction
):
    line = network([(1, 2), (2, 4), (4, 5), (5, 6), (6, 3)])
    cut = between(line, 2, 4)
    trial = Trial(line, [1, 3], cut)
    trial.most_returns = lambda probe: witnesses if (probe.origin, probe.hops) == scarce else 12
    (failure,) = trial.localize().failures
    assert (failure.link, failure.direction) == (cut, direction)


def test_a_link_that_is_seen_from_one_side_has_no_direction():
    (failure,) = Trial(LINE, [1], MIDDLE).localize().failures
    assert (failure.arc, failure.direction) == (MIDDLE.arcs[0], "unknown")


@pytest.mark.parametrize(
    ("domain", "cut", "view", "round_trips"),
    [
        ([1], LAST, {}, 48),  # either arc may be lossy
        ([1, 4], LAST.arcs[0], {}, 24),
        ([1, 4], LAST, {}, 12),  # each arc is tried alone as well
        ([1], LAST, {"failed": {LAST}}, 12),  # no new alarm is at stake
    ],
)
def test_there_are_more_tries_where_heavy_loss_could_pass_for_a_cut(domain, cut, view, round_trips):
    trial = Trial(LINE, domain, cut, **view)
    verdict = trial.localize()
    (wave,) = trial.waves
    (probe,) = {
        p
        for p in wave.probes
        if isinstance(p, Bounce) and wave.probes.count(p) > 2 and crosses(p, LAST)
    }
    assert wave.probes.count(probe) == round_trips
    assert probe.hops == (2 if 4 in domain else 6)  # from the nearest switch of ours
    assert verdict.steps[-1].kind == "confirm"
    assert set(verdict.steps[-1].returned) == set(wave.probes)


@pytest.mark.parametrize(
    ("lossy", "loss", "witnesses"),
    [(FIRST, 0.25, 24), (FIRST, 0.5, 36), (FIRST, 0.99, 288), (LAST, 0.5, 12)],
)
def test_witnesses_make_up_for_a_lossy_link_on_the_way_within_bounds(lossy, loss, witnesses):
    """Half as many again as 12 are expected to cross it, but at most 288 are sent."""
    symptom = Symptom(lossy.arcs[0], "src_to_dst", "random", loss)
    trial = Trial(LINE, [1], LAST, symptoms={lossy: symptom})
    assert named(trial.localize()) == {LAST}
    wave = trial.waves[0]
    sent = Counter(probe.hops for probe in wave.probes if isinstance(probe, Bounce))
    assert sent[4] == witnesses
    assert max(Counter(wave.probes).values()) == 36 + witnesses


def test_a_switch_that_loses_one_batch_does_not_lose_every_try():
    trial = Trial(LINE, [1], LAST)
    trial.localize()
    (wave,) = trial.waves
    batches = wave.spread / 0.00125  # the timers' grain
    assert wave.parts >= 6 and 0.001 < (1 - 0.4**2) ** batches < 0.005  # 60% loss each way


@pytest.mark.parametrize(("domain", "controls"), [([1], 1), ([1], 3), ([1, 3], 3), ([3, 4], 2)])
def test_a_try_that_a_stalled_switch_hands_back_behind_control_probes_counts(domain, controls):
    class Stalling(Trial):
        held, sent = (), 0

        def before_the_tries(self):
            self.heal(LAST)

        def send(self, batch):
            arrivals = super().send(batch)
            if batch in self.waves:
                self.held = [each for each in arrivals if crosses(each.probe, LAST)]
                return [each for each in arrivals if each not in self.held]
            self.sent += bool(self.held)
            return [*arrivals, *self.held] if self.sent == controls else arrivals

    assert Stalling(LINE, domain, LAST).localize().status == "healthy"


@pytest.mark.parametrize(("kind", "failed"), [(Arrival, [MIDDLE]), (Straggler, [])])
def test_a_witness_that_left_before_the_tries_does_not_count(kind, failed):
    class Queued(Trial):
        def send(self, batch):
            return [kind(*each) for each in super().send(batch)]

    assert [each.arc.link for each in Queued(LINE, [1], MIDDLE).localize().failures] == failed


@pytest.mark.parametrize(
    ("rules", "view", "outcome"),
    [
        (Rules.SEEN, {"grace": 0}, "failed"),
        (Rules.SEEN, {"grace": 0.5}, "awaiting_grace"),
        (Rules.SEEN, {"grace": 5, "silent_for": {LAST: 4.9, FIRST: 9}}, "awaiting_grace"),
        (Rules.SEEN, {"grace": 5, "silent_for": {LAST: 5}}, "failed"),
        (Rules.SEEN, {"blocked": {LAST: "is blocked"}}, "blocked"),
        (Rules.UNSEEN, {}, "provisional"),
        (Rules.UNSEEN, {"failed": {LAST}}, "failed"),
        (Rules.DOUBTED, {}, None),
    ],
)
def test_what_is_known_of_a_mute_leaf_decides(rules, view, outcome):
    verdict = Trial(LINE, [1], LAST, doubts={4: Doubt(rules, "is foreign")}, **view).localize()
    kinds = {
        "failed": named(verdict),
        "awaiting_grace": verdict.awaiting_grace,
        "provisional": [failure.link for failure in verdict.provisional.values()],
        "blocked": verdict.blocked,
    }
    assert {kind: list(links) for kind, links in kinds.items() if links} == (
        {outcome: [LAST]} if outcome else {}
    )
    assert list(verdict.unconfirmed) == ([] if outcome == "failed" else [LAST])
    assert outcome in ("failed", "blocked") or "switch 4 is foreign" in verdict.reason


@pytest.mark.parametrize("query", [Query(), ROUTED])
def test_a_provisional_failure_has_its_direction_too(query):
    doubts = {2: Doubt(Rules.UNSEEN, "is foreign")}
    pair = network([(1, 2)])
    (failure,) = Trial(pair, [1], *pair.links, doubts=doubts).localize(query).provisional.values()
    assert failure.direction == "unknown"


class Counting(Trial):
    """Our ports count frames for `busy` looks, and our loopback rules for `looped` looks."""

    busy = looped = looks = 0

    def read_counters(self, request):
        self.looks += 1
        handed_back = min(self.looks, self.looped) if request.loopbacks else 0
        return dict.fromkeys(request.ports, Counters(min(self.looks, self.busy), handed_back))


@pytest.mark.parametrize(("looped", "is_named"), [(1000, False), (10, True), (0, True)])
def test_probes_that_our_switch_counts_and_does_not_hand_back_blame_no_link(looped, is_named):
    trial = Counting(LINE, [1], FIRST)
    trial.busy, trial.looped = 1000, looped
    verdict = trial.localize()
    assert named(verdict) == ({FIRST} if is_named else set())
    assert is_named or "they do reach switch 1, which drops packet-ins" in verdict.reason


def test_the_tries_go_on_for_as_long_as_other_frames_come_in():
    def seconds(busy, cut=FIRST, domain=(1,)):
        trial = Counting(LINE, domain, cut)
        trial.busy = busy
        assert named(trial.localize()) == {FIRST}
        return trial.now

    assert seconds(0) + 0.2 < seconds(8) < seconds(1000) - 0.5
    # Frames on the arc that works say nothing of the other.
    trial = Counting(LINE, [1, 3], FIRST.arcs[0])
    trial.busy = 1000
    assert named(trial.localize()) == {FIRST} and trial.looks <= 2


def test_frames_that_a_blocked_port_counts_and_drops_are_not_waited_out():
    trial = Counting(LINE, [1], FIRST, blocked={FIRST: "is blocked"})
    trial.busy = 1000
    assert trial.localize().blocked == {FIRST} and trial.now < 1


def test_a_link_whose_queue_drains_while_frames_come_in_is_cleared():
    class Draining(Counting):
        busy = 1000

        def read_counters(self, request):
            if self.looks == 20:
                self.heal(FIRST)
            return super().read_counters(request)

    assert Draining(LINE, [1], FIRST).localize().status == "healthy"


@pytest.mark.parametrize(("links", "is_named"), [(32, True), (33, False), (34, True)])
def test_the_first_probe_of_over_64_hops_may_have_met_the_limit_of_patch_ports(links, is_named):
    line = network([(n, n + 1) for n in range(1, links + 1)])
    trial = Trial(line, [1], line.links[-1])
    assert bool(trial.localize().failures) == is_named
    trial.timing.longest = 66
    assert named(trial.localize()) == {line.links[-1]}


class Dropping(Trial):
    """A sound network, but for the probes that `drops` picks."""

    def send(self, batch):
        return [each for each in super().send(batch) if not self.drops(each.probe)]


def test_a_link_that_carries_probes_on_the_ring_is_not_blamed_for_routed_ones():
    trial = Dropping(LINE, [1])
    trial.drops = lambda probe: isinstance(probe, Routed) and crosses(probe, LAST)
    verdict = trial.localize(replace(ROUTED, skip_laps=True))
    assert (verdict.status, len(trial.waves)) == ("healthy", 1)


@pytest.mark.parametrize("order", [1, -1])
def test_a_cut_that_is_tried_beside_such_a_link_does_not_hide_it(order):
    star = network([(1, 2), (1, 3)])
    untagged, cut = star.links[::order]
    trial = Dropping(star, [1], cut)
    trial.drops = lambda probe: isinstance(probe, Routed) and crosses(probe, untagged)
    assert named(trial.localize(ROUTED)) == {cut}


@pytest.mark.parametrize("both_directions", [True, False])
def test_the_other_ways_across_a_link_are_new_and_would_return_if_it_were_sound(both_directions):
    trial, link = Trial(RING, [1], both_directions=both_directions), between(RING, 4, 5)
    attempt = SearchAttempt(trial.plan, trial.view, trial.timing, Tally())
    ways = other_ways(attempt, link)
    assert all(crosses(way, link) for way in ways)
    assert len(trial.send(trial.timing.batch(ways))) == len(ways) >= 2 + both_directions
    attempt.evidence.record(ways[:1], [])
    assert other_ways(attempt, link) == ways[1:]
    attempt.evidence.stops[cut := between(RING, 6, 7)] = None
    assert not any(crosses(way, cut) for way in other_ways(attempt, link))


def test_a_bounce_that_crosses_the_link_twice_on_its_way_out_is_no_other_way():
    trial = Trial(LINE, [1])
    ways = other_ways(SearchAttempt(trial.plan, trial.view, trial.timing, Tally()), MIDDLE)
    assert {way.depth for way in ways if isinstance(way, Bounce)} == {2}


@pytest.mark.parametrize("kind", [Bounce, Direct])
def test_either_kind_of_probe_on_the_ring_clears_a_link(kind):
    trial = Dropping(LINE, [1])
    trial.drops = lambda probe: not isinstance(probe, kind) and crosses(probe, LAST)
    assert trial.localize(replace(ROUTED, skip_laps=True)).status == "healthy"


@pytest.mark.parametrize("how", ["is cut", "recovers", "recovers and loses half"])
def test_source_routing_is_not_given_up_for_a_link_that_treats_all_probes_alike(how):
    trial = Trial(LINE, [1], LAST)
    if how != "is cut":
        trial.before_the_tries = lambda: trial.heal(LAST)
    if how == "recovers and loses half":
        trial.most_returns = lambda probe: int(not isinstance(probe, Routed))
    steps = trial.localize(replace(ROUTED, skip_laps=True)).steps
    searched = (probe for step in steps if step.kind == "search" for probe in step.returned)
    assert all(isinstance(probe, Routed) for probe in searched)


def test_the_tries_wait_for_a_queue_that_has_been_met_on_their_path():
    trial = Trial(LINE, [1]).warm_up()
    trial.timing.remember_queue(LAST, 0.3)
    trial.cut(LAST)
    trial.before_the_tries = lambda: [trial.fabric.impair(arc, delay=0.25) for arc in LAST.arcs]
    assert trial.localize().status == "healthy"


def test_the_tries_wait_for_a_slow_link_that_holds_nearly_all_of_a_lap():
    slow = between(RING, 2, 3)
    trial = Trial(RING, [1])

    def slow_down():
        for arc in slow.arcs:
            trial.fabric.impair(arc, delay=0.2)

    slow_down()
    trial.timing.observe([Arrival(Direct(lane, 0, 8), 0.208) for lane in trial.plan.rings[0].lanes])
    trial.warm_up().cut(slow)
    trial.before_the_tries = slow_down
    assert trial.localize(Query("binary")).status == "healthy"


@pytest.mark.parametrize("query", [Query(), ROUTED])
def test_a_cut_is_waited_for_no_longer_than_its_link_once_took(query):
    def wait(is_known):
        ring = network([(n, n % 24 + 1) for n in range(1, 25)])
        trial = Trial(ring, range(1, 25)).warm_up()
        if is_known:
            trial.localize(Query(skip_laps=True))
        trial.cut(between(ring, 2, 3))
        trial.localize(query)
        return trial.seconds[0]

    assert wait(is_known=True) < 0.7 * wait(is_known=False)


def test_time_that_is_known_to_be_spent_on_other_links_is_not_waited_for():
    def wait(both_directions):
        ring = network([(n, n % 24 + 1) for n in range(1, 25)])
        trial = Trial(ring, [1], both_directions=both_directions).warm_up()
        trial.cut(trial.plan.rings[0].forward.links[2])
        assert trial.localize().failures
        return trial.waves[0].allowances[trial.localize().watch.lost[0]]

    assert wait(both_directions=True) < 0.7 * wait(both_directions=False)


def test_a_try_that_turns_up_while_the_rules_are_checked_clears_the_link():
    trial = Trial(LINE, [1]).warm_up()
    for arc in LAST.arcs:
        trial.fabric.impair(arc, delay=0.2)

    def slow_check(dpids):
        trial.now += 1
        return {}

    trial.check_rules = slow_check
    assert named(trial.localize()) == set()
