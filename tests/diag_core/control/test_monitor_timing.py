"""When the monitor probes and searches, given verdicts and losses that each test chooses."""

from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import pytest

from diag_core.control.context import Context
from diag_core.control.planning.rollout import ActivePlan
from diag_core.control.probing.monitor import Monitor
from diag_core.control.probing.search_runner import Replanned
from diag_core.control.settings import Settings
from diag_core.plan import Options, make_plan
from diag_core.probe import Bounce
from diag_core.search.requests import Arrival
from diag_core.search.timing import Timing
from diag_core.search.watch import laps
from diag_core.simulator import Simulator
from diag_core.verdict import Failure, Verdict, Watch
from tests.diag_core.control.rig import KITE

PLAN = make_plan(KITE, Options(exhaustive=True))
(LAPS,) = laps(PLAN, [1]).values()
LINK = KITE.links[0]
LOST = Bounce(LAPS[0].lane, LAPS[0].start, 1)
HEALTHY = Verdict("healthy", probes=10, watch=Watch(tuple(LAPS)))
OPEN = replace(HEALTHY, status="inconclusive", unconfirmed={LINK: "it loses probes"})
START, TRIP, SEARCH = 1000.0, 0.001, 0.02


def about(seconds):
    return pytest.approx(seconds, abs=1e-4)


class Surroundings:
    """Stands in for every part that the monitor talks to, and notes what it is asked and when."""

    def __init__(self, verdict=HEALTHY, search_time=SEARCH, **settings):
        self.now = self.verified_at = START
        self.verdict, self.search_time = verdict, search_time
        self.current = ActivePlan(PLAN, Timing(0.01), START)
        self.timing = self.current.timing
        self.is_news, self.agrees, self.healthy, self.losses = False, True, 1, 0
        self.error, self.deadlines, self.is_late, self.stopped = None, [], False, ()
        self.searches, self.queries, self.probes, self.syncs = [], [], [], []
        self.expired, self.released, self.recorded, self.trials = [], [], [], []
        clock = SimpleNamespace(monotonic=lambda: self.now, time=float)
        self.context = Context(clock, bytes, print)
        self.monitor = Monitor(self.context, Settings(**settings), *[self] * 7)
        self.monitor.start()

    def after(self, seconds):
        end = self.now + seconds
        while (deadline := self.context.deadline()) is not None and deadline <= end:
            self.now = max(self.now, deadline)
            self.context.run()
        self.now = end
        assert self.error or not self.context.faults()
        return self

    def gaps(self):
        return [after - before for before, after in pairwise(self.searches)]

    async def search(self, kind, active, query):
        assert (kind, active) == ("monitor", self.current)
        self.searches.append(self.now - START)
        self.queries.append(query)
        await self.context.sleep(self.search_time)
        if self.error:
            raise self.error
        return self.verdict

    def learn(self, verdict, began, complete):
        assert (verdict, began - START, complete) == (self.verdict, self.searches[-1], True)
        self.verified_at = self.now
        return self.is_news

    def record(self, kind, plan, verdict, began):
        self.recorded.append((kind, plan, verdict, began - START))

    async def run(self, kind, active, search):
        assert (kind, active) == ("monitor", self.current)
        self.trials.append(self.now - START)
        if self.error:
            raise self.error
        return Simulator(PLAN).run(search)

    def track(self, plan, variety=None):
        self.variety = variety
        if not self.is_late:
            return SimpleNamespace(send=self._send, take_arrivals=list, close=list)
        self.is_late, late = False, []

        async def send(batch):
            late.extend(await self._send(batch))
            return []

        return SimpleNamespace(send=send, take_arrivals=late.copy, close=list)

    async def _send(self, batch):
        if any(probe in self.stopped for probe in batch.probes):
            return []
        is_lost = not batch.probes or self.losses > 0
        if batch.probes and batch.probes[0].hops:
            self.probes.append(self.now - START)
            self.losses -= is_lost
        await self.context.sleep(batch.timeout if is_lost else TRIP)
        return [] if is_lost else [Arrival(probe, TRIP) for probe in batch.probes]

    def follow(self, watch):
        self.followed = watch

    def request_sync(self):
        self.syncs.append(len(self.searches) - 1)

    def grace_left(self, verdict):
        return 0.7 * len(verdict.awaiting_grace)

    def doubt_deadlines(self):
        return [START + each for each in self.deadlines]

    def agrees_with(self, verdict):
        return self.agrees and verdict is self.verdict

    def counts(self):
        return {"healthy": self.healthy}

    def expire(self, reason):
        self.expired.append((self.now - START, reason))

    def release(self, now):
        self.released.append(now - START)

    def end_flapping(self, now):
        assert now == self.now


def test_a_calm_network_is_searched_once_and_then_probed_evenly():
    world = Surroundings().after(1)
    assert world.recorded == [("monitor", PLAN, HEALTHY, 0)] and world.followed == HEALTHY.watch
    assert [b - a for a, b in pairwise(world.probes)] == [about(0.05)] * 19
    assert (world.syncs, world.expired, world.monitor.warnings()) == ([], [], [])
    assert world.variety is world


def test_nothing_is_sent_with_no_plan_or_with_the_monitor_off():
    assert Surroundings(monitor_interval=0).after(3).searches == []
    world = Surroundings()
    active, world.current = world.current, None
    assert world.after(61).searches == []
    world.current = active
    world.monitor.request_search()
    assert world.after(1).searches == [61]


def test_a_lost_probe_starts_one_search_at_once():
    world = Surroundings().after(0.5)
    world.losses = 1
    _, second = world.after(1).searches
    assert 0.5 < second < 0.54 + 0.02
    assert [query.surveys for query in world.queries] == [True, False]  # no time to lose
    assert world.queries[1].hasty


def test_a_request_starts_a_search_at_once_and_one_during_a_search_is_kept():
    world = Surroundings().after(0.51)
    world.monitor.request_search()
    world.after(SEARCH / 2).monitor.request_search()
    assert world.after(1).searches == [0, about(0.51), about(0.51 + 2 * SEARCH)]


def test_a_loss_from_before_a_search_starts_no_other():
    world = Surroundings(search_time=0.2).after(0.399)
    world.losses = 1
    world.after(0.002).monitor.request_search()
    assert (len(world.after(2).searches), world.losses) == (2, 0)


@pytest.mark.parametrize(("is_news", "rest"), [(True, 0), (False, SEARCH)])
def test_after_a_search_with_no_news_the_next_one_waits_but_the_watch_does_not(is_news, rest):
    world = Surroundings()
    world.is_news = is_news
    for _ in range(3):
        world.after(0.0075).monitor.request_search()
    world.after(0.03)
    assert world.searches[1] == about(SEARCH + rest)
    assert [at for at in world.probes if at < world.searches[1]] == [about(SEARCH)] * (not is_news)


@pytest.mark.parametrize("lost", [(), (LOST,)])
def test_a_link_that_turns_out_lossy_is_no_longer_expected_to_stop_probes(lost):
    failures = (Failure(next(LOST.arcs()), "both", "probes stop"),)
    world = Surroundings(Verdict("failed", failures=failures, watch=Watch(tuple(LAPS), lost)))
    world.stopped = lost
    world.after(0.5).monitor.on_link_lossy()
    assert len(world.after(5).searches) == 1 + len(lost)


def test_a_link_that_came_back_during_a_search_is_looked_at_again_even_if_it_is_cut_anew():
    world = Surroundings(Verdict("inconclusive", watch=Watch(tuple(LAPS), (LOST,))))
    world.stopped = (LOST,)
    assert world.after(3).gaps() == [about(2 + SEARCH)]


def test_only_the_first_unexplained_loss_in_a_row_is_spared_the_rest():
    world = Surroundings().after(0.5)
    for _ in range(2):
        world.losses, before = 2, len(world.searches)
        world.after(1)
        starts = world.searches[before:]
        rests = [min(at for at in world.probes if at > began) - began - SEARCH for began in starts]
        assert rests == [about(0), about(SEARCH)]


def test_the_tables_are_checked_after_4_unexplained_losses_in_a_row_and_then_ever_more_rarely():
    world = Surroundings().after(0.5)
    world.losses = 17
    assert world.after(3).syncs == [4, 8, 16]
    world.losses = 4
    assert world.after(1).syncs == [4, 8, 16, 21]
    assert world.timing.max_hops is None  # laps have come back, so they are not too long


def test_losses_that_searches_explain_put_no_table_under_suspicion():
    world = Surroundings().after(0.5)
    world.losses, world.is_news = 9, True
    assert (len(world.after(1).searches), world.syncs) == (10, [])


def test_a_lap_that_never_came_back_is_given_up_once_the_tables_have_been_checked():
    world = Surroundings()
    world.losses = 1000
    while not world.timing.max_hops:
        assert len(world.after(0.01).recorded) <= 6
    assert (world.syncs, world.timing.max_hops) == ([4], LAPS[0].hops // 2)
    assert world.monitor.warnings() == [
        "long probes do not come back although each link carries short ones, as with over 64 "
        "patch ports in a row: the ring is watched in shorter stretches"
    ]
    assert world.searches[6:] == [about(world.searches[5] + SEARCH)]  # for a watch of shorter ones
    assert world.queries[-1].skip_laps
    while len(world.syncs) < 2:
        assert len(world.after(0.01).searches) <= 11
    assert world.syncs == [4, 10]


@pytest.mark.parametrize(
    ("verdict", "search_time", "pause"),
    [
        (OPEN, SEARCH, 2),
        (OPEN, 0.75, 3),  # at most a fifth of the time
        (replace(OPEN, awaiting_grace=(LINK,)), SEARCH, 0.7),
        (replace(OPEN, blocked=frozenset([LINK])), SEARCH, None),
        (Verdict("inconclusive", "no domain"), SEARCH, 2),
        (Verdict("inconclusive", "the network changed", probes=9), SEARCH, SEARCH),
    ],
)
def test_a_verdict_that_leaves_something_open_is_tried_again(verdict, search_time, pause):
    gaps = Surroundings(verdict, search_time).after(4).gaps()
    assert gaps[:1] == ([about(search_time + pause)] if pause else [])


def test_the_search_after_a_grace_waits_for_the_time_that_a_stall_took_from_it():
    world = Surroundings(replace(OPEN, awaiting_grace=(LINK,))).after(0.1)
    world.now += 0.3
    assert world.after(1).gaps() == [about(SEARCH + 0.7 + world.context.stalled)]
    assert world.context.stalled > 0.2


def test_a_verdict_that_was_overruled_is_tried_again_at_once():
    world = Surroundings()
    world.agrees, world.is_news = False, True
    assert world.after(1.5 * SEARCH).gaps() == [about(SEARCH)]


def test_a_search_follows_the_end_of_each_doubt_once():
    world = Surroundings()
    world.deadlines = [-1, 0, 0.5, 0.51, 1.25]
    assert world.after(2).searches == [0, about(0.5), about(0.5 + 2 * SEARCH), about(1.25)]


def test_a_link_is_released_only_after_the_whole_watch_has_come_back():
    world = Surroundings().after(0.2)
    assert world.released == world.probes[len(LAPS) :]


def test_a_search_follows_the_settings_and_the_plan():
    (query,) = Surroundings(monitor_probes=7, mtu=900).after(0.1).queries
    assert (query.strategy, query.mtu, query.skip_laps) == ("exhaustive", 900, True)
    assert (query.stretches, query.stops_early) == (3, False)


def test_where_source_routing_fails_the_ring_is_searched():
    world = Surroundings()
    world.timing.routes_fail = True
    assert world.after(0.1).queries[0].strategy == "parallel"
    assert world.monitor.warnings() == [
        "source-routed probes do not cross a link that others do, as where VLAN tags are "
        "dropped: the monitor searches on the ring instead"
    ]


@pytest.mark.parametrize(("status", "paid"), [("healthy", 10), ("failed", 0)])
def test_a_search_that_finds_a_healthy_network_is_paid_for(status, paid):
    world = Surroundings(replace(HEALTHY, status=status)).after(0.2)
    world.losses = 1
    world.after(0.2).monitor.request_search()
    assert world.after(2).queries[-1].skip_laps
    late = [b - a - 0.05 for a, b in pairwise(world.probes) if a > world.searches[-1]]
    assert paid * 0.05 - 0.1 <= sum(late) + 1e-6 <= paid * 0.05 + 1e-5


def test_after_two_searches_that_find_nothing_the_next_tries_laps():
    world = Surroundings(HEALTHY).after(0.2)
    for _ in range(2):
        world.losses = 1
        world.after(0.15)
    world.monitor.request_search()
    assert not world.after(0.1).queries[-1].skip_laps


def test_discovery_frames_and_control_probes_come_out_of_the_same_budget():
    world = Surroundings().after(2.5)
    for _ in range(3):
        world.monitor.on_patrol_sent()
    world.after(1)
    assert world.probes[-1] - world.probes[0] == about(0.05 * (len(world.probes) - 1 + 3))
    world.is_late, sent = True, len(world.probes)  # overdue, so a control probe goes after it
    world.after(1)
    assert world.probes[-1] - world.probes[sent] == about(0.05 * (len(world.probes) - sent))


def test_a_replaced_plan_is_no_error_and_is_searched_at_once():
    world = Surroundings().after(0.5)
    world.monitor.request_search()
    world.error = Replanned()
    world.after(1.5 * SEARCH).error = None
    assert world.after(1).searches == [0, about(0.5), about(0.5 + SEARCH)]
    assert (world.expired, len(world.recorded)) == ([], 2)


def test_an_internal_error_takes_healthy_away_and_the_search_is_tried_again():
    world = Surroundings()
    world.error = KeyError()
    assert world.after(0.5).expired == [(about(SEARCH), "the monitor has met an internal error")]
    assert world.context.faults()[0].startswith("internal error in the monitor: KeyError")
    world.error = None
    assert len(world.after(1).recorded) == 1


@pytest.mark.parametrize("interval", [0.1, 3])
def test_healthy_lasts_five_seconds_beyond_two_intervals_and_laps(interval):
    world = Surroundings(search_time=100, monitor_interval=interval)
    world.timing.floor = 1
    limit = 5 + 2 * (interval + world.timing.timeout(PLAN.ring_length))
    assert (world.after(limit - 0.01).monitor.why_stale(), world.expired) == (None, [])
    reason = "the monitor has not finished a check lately"
    assert world.after(0.02).monitor.why_stale() == reason
    assert world.after(1).expired == [(int(limit) + 1, reason)]
    assert len(world.after(1).expired) == 2
    world.healthy = 0
    assert len(world.after(3).expired) == 2


def test_with_no_plan_no_lap_is_allowed_for():
    world = Surroundings()
    world.current = None
    assert world.after(5.19).monitor.why_stale() is None
    assert world.after(0.02).monitor.why_stale()


def test_probes_that_return_keep_healthy_fresh():
    world = Surroundings(monitor_interval=1).after(12)
    assert (world.monitor.why_stale(), world.expired, len(world.searches)) == (None, [], 1)


def test_a_stall_does_not_make_the_evidence_stale():
    world = Surroundings().after(0.5)
    world.now += 30
    assert (world.after(0).monitor.why_stale(), world.expired) == (None, [])


def test_with_the_monitor_off_healthy_lasts_a_minute_and_links_keep_their_state():
    world = Surroundings(monitor_interval=0)
    assert world.after(60).monitor.why_stale() is None
    assert (
        world.after(1).monitor.why_stale() == "the monitor is off, and the last check was 61 s ago"
    )
    assert world.after(2).expired == []


def test_every_minute_queues_fade_and_laps_that_were_given_up_are_tried():
    world = Surroundings(Verdict("inconclusive"), monitor_interval=60)
    world.timing.remember_queue(LINK, 0.1)
    world.timing.limit_hops(LAPS[0].hops)
    before = world.timing.queueing(LAPS[0])
    world.after(59.9).error = Replanned()
    world.after(0.2).error = None
    assert (world.context.faults(), world.trials) == ([], [60])
    assert world.timing.queueing(LAPS[0]) == about(0.8 * before)
    assert (world.after(121).trials, world.timing.max_hops) == ([60, 120], None)


def test_a_fault_in_a_side_loop_is_named():
    world = Surroundings(Verdict("inconclusive"), monitor_interval=60)
    world.timing.limit_hops(LAPS[0].hops)
    world.error, world.end_flapping = KeyError(), None
    names = {fault.split(":")[0] for fault in world.after(60.5).context.faults()}
    loops = ("the monitor", "the monitor's watchdog", "reviewing the timeouts")
    assert names == {f"internal error in {name}" for name in loops}
