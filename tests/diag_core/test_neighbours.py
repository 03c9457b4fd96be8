from random import Random

from diag_core.discovery.frames import Greeting, seal_greeting
from diag_core.neighbours import is_our_packet, sparing_ours
from diag_core.plan import make_plan
from diag_core.probe import Direct
from diag_core.rules.model import ALL_OURS, Cookie, Kind, cookie, of_plan
from diag_core.topology import Port
from diag_core.wire import seal
from tests.networks import paper


def test_our_frames_are_known_whichever_rule_sent_them():
    plan = make_plan(paper())
    probe = seal(plan.compiler.packet(Direct(plan.rings[0].forward, 0, 3), 1), bytes(12), b"key")
    hello = seal_greeting(Greeting(False, bytes(12), Port(1, 1)), b"key")
    assert all(is_our_packet(0, frame) for frame in (probe, probe[:20], hello))
    assert is_our_packet(cookie(Kind.LOOPBACK), b"")
    other_lldp = hello[:6] + bytes(6) + hello[12:]
    assert not any(is_our_packet(0, frame) for frame in (other_lldp, b"\xff" * 60, b""))


def test_a_delete_takes_all_that_it_selects_once_and_nothing_of_ours():
    rng = Random(1)
    for _ in range(300):
        near_ours = ALL_OURS.value | rng.getrandbits(48)
        mask = rng.choice([0, 0xFF, rng.getrandbits(64) & ~(1 << 60)])
        selector = Cookie(rng.choice([0, near_ours]) & mask, mask)
        parts = sparing_ours(selector)
        for flow in (0, near_ours, *(near_ours ^ 1 << bit for bit in range(64))):
            wanted = selector.selects(flow) and not ALL_OURS.selects(flow)
            assert sum(part.selects(flow) for part in parts) == wanted


def test_a_delete_that_names_our_cookie_or_another_stands():
    for selector in (ALL_OURS, of_plan(5), Cookie(7, 2**64 - 1), Cookie(1 << 63, 1 << 63)):
        assert sparing_ours(selector) == [selector]
