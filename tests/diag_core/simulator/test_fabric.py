import pytest

from diag_core.rules.header import Header
from diag_core.rules.model import CONTROLLER, IN_PORT, Action, Field, Rule
from diag_core.simulator.fabric import Fabric, LoopError
from diag_core.topology import Port
from tests.networks import network

LINKS = network([(1, 2)]).links
HEAD = Header(eth_dst=1, eth_src=2, ipv4_src=3, ipv4_dst=4, udp_src=5, udp_dst=6, ttl=3)


def rule(*actions, match=(), priority=1):
    return Rule(0, 0, priority, match, actions)


def inject(tables, head=HEAD):
    return Fabric(LINKS, tables.__getitem__).inject(head, Port(1, 1))


def test_output_to_the_in_port_drops_unless_it_is_named_so():
    home = [rule(Action("output", CONTROLLER))]
    assert inject({1: home, 2: [rule(Action("output", 1))]}).rule is None
    assert inject({1: home, 2: [rule(Action("output", IN_PORT))]}).hops == 2


def test_the_highest_priority_match_wins():
    wanted = rule(Action("output", CONTROLLER), match=(Field("eth_src", 2, 0x2),), priority=5)
    other = rule(match=(Field("ipv4_dst", 9),), priority=9)
    assert inject({2: [rule(), wanted, other]}).rule == wanted


def test_a_loop_is_an_error_unless_the_ttl_ends_it():
    back = [rule(Action("output", IN_PORT))]
    with pytest.raises(LoopError):
        inject({1: back, 2: back})
    assert inject({1: back, 2: [rule(Action("dec_ttl"), Action("output", IN_PORT))]}).hops == 5


def test_a_cut_takes_effect_on_a_cached_path():
    tables = {1: [rule(Action("output", CONTROLLER))], 2: [rule(Action("output", IN_PORT))]}
    fabric = Fabric(LINKS, tables.__getitem__)
    assert all(fabric.inject(HEAD, Port(1, 1)).rule for _ in range(3))
    fabric.impair(LINKS[0].arcs[1], loss=1.0)
    assert fabric.inject(HEAD, Port(1, 1)).rule is None
