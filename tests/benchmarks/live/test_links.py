import time

from benchmarks.live.links import FlapGuard
from mininet_topos.networks import paper


def test_only_a_third_cut_within_a_minute_has_to_wait(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: 100.0)
    guard, (busy, rested, fresh) = FlapGuard(), paper().links[:3]
    for link, moment in [(rested, 10), (rested, 99), (busy, 90), (busy, 95), (fresh, 99)]:
        guard.repaired(link, moment)
    assert [guard.delay(link) for link in (busy, rested, fresh)] == [52, 0, 0]
