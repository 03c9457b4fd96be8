from types import SimpleNamespace

from diag_core.control.links.history import MAX_RECENT, History
from tests.diag_core.control.rig import KITE, between, started

LINK = between(KITE, 1, 2)


def lived(*steps):
    """The history of a link that is in each state for so many seconds."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now, time=lambda: 1000 + clock.now)
    history = History(clock)
    for state, seconds, *maintenance in steps:
        history.on_state(LINK, state, bool(maintenance), "why")
        clock.now += seconds
    return history


def figures(answer):
    return answer["outages"], answer["downtime_s"], answer["availability"]


def test_a_link_that_was_never_seen_has_no_availability():
    assert figures(lived(("unknown", 10)).describe(LINK)) == (0, 0, None)


def test_unknown_time_and_maintenance_count_neither_way():
    history = lived(
        *[("healthy", 4), ("unknown", 100), ("failed", 50, "maintenance"), ("lossy", 2)],
        *[("failed", 3), ("unknown", 7), ("failed", 1), ("healthy", 0)],
    )
    assert figures(history.describe(LINK)) == (1, 4, 0.6)
    outage = {"start": 1156, "end": 1167, "downtime_s": 4, "unobserved_s": 7, "reason": "why"}
    assert history.describe(LINK)["recent_outages"] == [outage]


def test_the_totals_go_on_when_the_list_is_full():
    history = lived(*[("failed", 1), ("healthy", 3)] * 500)
    assert figures(history.describe(LINK)) == (500, 500, 0.75)
    assert [each["downtime_s"] for each in history.describe(LINK)["recent_outages"]] == [
        1
    ] * MAX_RECENT


def test_a_withdrawn_failure_is_neither_an_outage_nor_a_flap():
    history = lived(("failed", 1), ("healthy", 7), ("failed", 2))
    history.withdraw(LINK)
    assert figures(history.describe(LINK)) == (1, 1, 0.9)


def test_an_outage_goes_on_over_a_crash_and_the_gap_is_not_counted():
    cluster, controller = started(KITE)
    cluster.network.cut(LINK)
    cluster.run(5)
    before = controller.call(controller.api.history(LINK.src))
    controller.crash()
    cluster.run(100)
    controller.start()
    cluster.run(4)
    cluster.network.heal(LINK)
    cluster.run(1)
    after = controller.call(controller.api.history(LINK.dst))
    assert after["outages"] == 1
    # It counts again from when the failure is confirmed, once the switches have connected.
    assert 2 < after["downtime_s"] - before["downtime_s"] < 4
    assert after["recent_outages"][0]["start"] == before["recent_outages"][0]["start"]


def test_a_calm_link_loses_at_most_a_minute_in_a_crash():
    cluster, controller = started(KITE, monitor_interval=1)
    cluster.run(130)
    controller.crash()
    controller.start()
    answer = controller.call(controller.api.history(LINK.src))
    assert answer["observed_s"] > 70
    assert figures(answer) == (0, 0, 1)
