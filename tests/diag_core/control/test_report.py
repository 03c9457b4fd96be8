"""Availability over a period: exact, bounded, and whole after a move, a stop or an upgrade."""

import json
from pathlib import Path
from random import Random
from types import SimpleNamespace

import pytest

from diag_core.control.links.history import History
from diag_core.errors import InputError
from diag_core.formats import link_from_json
from diag_core.topology import Link, Port, Topology
from tests.diag_core.control.rig import KITE, between, is_healthy, started
from tests.networks import paper
from tests.simulation.cluster import Cluster

LINK = between(KITE, 1, 2)
DAY = 86400
MIDNIGHT = 20_000 * DAY


class Life:
    """One link's history, beside a plain list of all that happened to it."""

    def __init__(self):
        self.now, self.clock_error, self.truth, self._outage = 0, 0, [], None
        self.clock = SimpleNamespace(
            monotonic=lambda: self.now, time=lambda: MIDNIGHT + self.now + self.clock_error
        )
        self.history = History(self.clock)

    def be(self, state, seconds):
        self.history.on_state(LINK, state, False, "why")
        if state != "unknown":
            self._outage = (self._outage or object()) if state == "failed" else None
            self.truth.append((self.now, self.now + seconds, self._outage))
        self.now += seconds

    def restart(self, pause):
        stored = json.loads(json.dumps(self.history.to_json()))
        self.now += pause
        self.history = History(self.clock)
        self.history.restore(stored)

    def row(self, since, until):
        row = self.history.over(MIDNIGHT + since, MIDNIGHT + until)(LINK)
        assert_consistent(row, until - since)
        return row

    def figures(self, since, until):
        row = self.row(since, until)
        return row["outages"], row["downtime_s"], row["observed_s"]

    def true_figures(self, since, until):
        parts = [(min(end, until) - max(start, since), out) for start, end, out in self.truth]
        parts = [(length, outage) for length, outage in parts if length > 0]
        down = [part for part in parts if part[1]]
        return len({o for _, o in down}), sum(n for n, _ in down), sum(n for n, _ in parts)


def assert_consistent(row, period):
    assert bool(row["outages"]) == bool(row["downtime_s"])
    assert row["downtime_s"] <= row["observed_s"] <= period + 0.001
    share = 1 - row["downtime_s"] / row["observed_s"] if row["observed_s"] else None
    assert row["availability"] == pytest.approx(share)


def rows(controller, *period):
    answer = controller.call(controller.api.report(*period))
    for row in answer["links"]:
        assert_consistent(row, answer["until"] - answer["since"])
    return {link_from_json(row): row for row in answer["links"]}


@pytest.mark.parametrize("seed", range(3))
def test_any_period_has_the_true_figures(seed):
    life, random = Life(), Random(seed)
    for _ in range(300):
        life.be(random.choice(["healthy", "lossy", "failed", "unknown"]), random.randint(1, DAY))
        if random.random() < 0.1:
            life.restart(random.randint(0, DAY))
    for _ in range(50):
        period = sorted(random.sample(range(life.now + DAY), 2))
        assert life.figures(*period) == life.true_figures(*period)
        assert not life.row(*period)["estimated"]


def test_a_link_that_never_rests_takes_bounded_space_and_keeps_whole_days_exact():
    life, random = Life(), Random(1)
    while life.now < 450 * DAY:
        for state, longest in (("failed", 600), ("unknown", 60), ("failed", 9), ("healthy", 40000)):
            life.be(state, random.randint(1, longest))
    assert len(json.dumps(life.history.to_json())) < 50_000
    life.restart(0)
    for period in [(51 * DAY, 52 * DAY), (100 * DAY, 131 * DAY), (life.now - 200_000, life.now)]:
        assert life.figures(*period) == life.true_figures(*period)
        assert not life.row(*period)["estimated"]
    noons = [life.row(day * DAY + DAY // 2, day * DAY + DAY // 2 + 60) for day in range(60, 90)]
    assert any(row["estimated"] for row in noons)


def test_a_withdrawn_failure_leaves_the_report_and_no_counter_falls():
    life = Life()
    for state, seconds in [("failed", 1), ("healthy", 7), ("failed", 2), ("unknown", 5)]:
        life.be(state, seconds)
    life.be("failed", 3)
    counted = life.history.in_process(LINK)
    life.history.withdraw(LINK)
    assert life.figures(0, 100) == (1, 1, 13)
    assert life.history.in_process(LINK) == life.history.in_process() == counted == (7000, 6000, 2)


def test_setting_the_clock_changes_no_duration():
    life = Life()
    life.be("healthy", 5000)
    life.clock_error = -3600
    life.be("failed", 10)
    life.be("healthy", 100)
    assert life.figures(0, DAY) == (1, 10, 5110)
    assert life.figures(1390, 1420) == (1, 10, 30)  # a period that the clock showed twice


def test_links_that_are_seen_in_one_sweep_are_stored_together():
    life = Life()
    links = [Link(Port(n, 1), Port(n + 1, 2)) for n in range(1, 1000)]
    for state in ("healthy", "unknown") * 5:
        for link in links:
            life.now += 0.0001
            life.history.on_state(link, state, False, "")
        life.now += 60
    assert len(life.history.to_json()) == 1


@pytest.mark.parametrize("how", ["crash", "freeze"])
def test_the_time_for_which_the_controller_is_stopped_during_an_outage_is_not_observed(how):
    cluster, controller = started(KITE)
    cluster.network.cut(LINK)
    cluster.run(2)
    stopped = controller.time()
    controller.crash() if how == "crash" else controller.freeze()
    cluster.network.heal(LINK)
    cluster.run(600)
    controller.start() if how == "crash" else controller.thaw()
    assert cluster.run_until(lambda: is_healthy(controller), 30, 0.1)

    whole, gap = rows(controller)[LINK], rows(controller, stopped + 1, stopped + 599)[LINK]
    assert (whole["outages"], whole["downtime_s"] < 6, whole["observed_s"] < 20) == (1, True, True)
    assert (gap["outages"], gap["availability"]) == (0, None)
    [outage] = controller.call(controller.api.history(LINK.src))["recent_outages"]
    lasted = outage["downtime_s"] + outage["unobserved_s"]
    assert lasted == pytest.approx(outage["end"] - outage["start"], abs=0.01)


def test_a_failure_from_before_a_restart_is_no_downtime_while_no_switch_is_connected():
    cluster, controller = started(KITE)
    cluster.network.cut(LINK)
    cluster.run(2)
    controller.crash()
    controller.switches.clear()
    controller.start()
    cluster.run(60)
    assert rows(controller)[LINK]["downtime_s"] < 2


def test_a_record_survives_a_moved_cable_a_forgotten_one_and_a_fresh_start():
    cluster, controller = started(KITE)
    cluster.network.cut(LINK)
    cluster.run(2)
    cluster.network.heal(LINK)
    cluster.run(2)
    before, moved = rows(controller)[LINK], Link(LINK.src, Port(2, 9))
    rewired = Topology.build([moved if link == LINK else link for link in KITE.links])

    for change in (
        lambda api: api.put_topology(json.dumps(rewired.to_json()).encode()),
        lambda api: api.remove_link(LINK.src),
    ):
        controller.call(change(controller.api))
        controller.crash()
        controller.start()
        cluster.run(3)
        row = rows(controller)[LINK]
        assert (row["outages"], row["downtime_s"]) == (1, before["downtime_s"])
        assert not row["in_topology"]
        assert LINK not in rows(controller, controller.time() - 1)

    controller.call(controller.api.forget_topology())
    assert cluster.run_until(lambda: is_healthy(controller), 30, 0.1)
    row = rows(controller)[LINK]
    assert (row["in_topology"], row["outages"]) == (True, 1)


def test_a_former_link_is_dropped_once_no_report_can_reach_it():
    life = Life()
    life.be("healthy", 10)
    for days, kept in ((0, [LINK]), (399, [LINK]), (2, [])):
        life.now += days * DAY
        life.history.keep_only(())
        assert life.history.former_links() == kept
    assert (life.history.to_json(), life.history.in_process().up) == ([], 10_000)


def test_a_period_that_holds_nothing_is_refused():
    _, controller = started(KITE)
    now = controller.time()
    for period, cause in [
        ((now - 5, now - 9), "earlier than until"),
        ((now + 60, None), "in the future"),
        ((None, now - 401 * DAY), "400 days"),
    ]:
        with pytest.raises(InputError, match=cause):
            rows(controller, *period)


def test_the_history_that_release_7b04202_wrote_opens_whole():
    """It has two outages of one link, one that spans a stop, and one that is under way."""
    folder = Path(__file__).with_name("history-7b04202")
    cluster = Cluster(paper())
    controller = cluster.add(monitor_interval=0)
    controller.crash()
    controller.switches.clear()
    controller.folder.files = {path.name: path.read_bytes() for path in folder.iterdir()}
    groups = json.loads(controller.folder.files["state.json"])["history"]
    assert sorted(filter(None, (group["outages"] for group in groups))) == [1, 1, 2]
    for _ in range(2):  # the second time from what this release has written
        controller.start()
        assert controller.api.status()["errors"] == []
        for group, link in ((g, Link.parse(k)) for g in groups for k in g["links"].split()):
            history = controller.call(controller.api.history(link.src))
            stored = group["outages"], group["down_ms"], group["up_ms"] + group["down_ms"]
            for each in (history, rows(controller)[link]):
                shown = each["outages"], 1000 * each["downtime_s"], 1000 * each["observed_s"]
                assert shown == pytest.approx(stored, abs=0.01)
            for outage, old in zip(history["recent_outages"], group["recent"], strict=True):
                assert (outage["start"], outage["end"], outage["reason"]) == (*old[:2], old[3])
                assert rows(controller, old[0], old[0] + 0.5)[link]["outages"] == 1
        controller.call(controller.node.save())
        controller.crash()


def test_totals_from_that_release_that_outnumber_the_dated_outages_are_kept():
    life = Life()
    recent = [[MIDNIGHT - 50, MIDNIGHT - 40, 7000, "why"], [MIDNIGHT - 1, None, 17000, "why"]]
    stored = {"links": str(LINK), "up_ms": 900_000, "down_ms": 17000, "outages": 30}
    life.history.restore([stored | {"recent": recent}])
    assert life.figures(-DAY, DAY) == pytest.approx((30, 17, 917), abs=0.002)
    assert life.figures(-2, DAY)[0] == 1  # though a crash left it no downtime
    assert life.row(-2, DAY)["estimated"]
