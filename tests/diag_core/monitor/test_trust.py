from diag_core.monitor.trust import DEPARTURE, Caution, Trust
from tests.networks import network

[LINK] = network([(1, 2)]).links


def doubted(trust):
    return [bool(trust.doubt(2, caution)) for caution in Caution]


def test_a_switch_earns_trust_by_forwarding_this_plans_probes():
    trust = Trust()
    assert doubted(trust) == [False, True, True]
    trust.saw([LINK], began=0)
    assert doubted(trust) == [False, False, True]
    trust.replanned([1, 2])
    assert doubted(trust) == [False, True, True]


def test_a_switch_that_left_must_still_forward_some_time_later():
    trust = Trust()
    trust.left(2, now=10)
    assert (trust.left_since(10), trust.left_since(11)) == ({2}, set())
    trust.saw([LINK], began=10 + DEPARTURE - 1)
    assert doubted(trust) == [True, True, True]
    trust.saw([LINK], began=10 + DEPARTURE)
    assert doubted(trust) == [False, False, True]
