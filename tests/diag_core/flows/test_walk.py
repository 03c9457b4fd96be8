import pytest

from tests.diag_core.flows.dumps import Network, group, of, out, parser, rule, select, switch

DIAMOND = "1:1-2:1 1:2-3:1 2:2-4:1 3:2-4:2"
FLOOD = rule(out(of.OFPP_FLOOD))


def forwarding(port):
    return switch(rule(out(port)))


@pytest.mark.parametrize(
    ("upper", "lower", "verdict"),
    [(2, 2, "reaches"), (2, 8, "inconclusive"), (8, 8, "wrong_port")],
)
def test_a_select_group_reaches_only_if_every_bucket_does(upper, lower, verdict):
    first = switch(rule(group(1)), select(1, [out(1)], [out(2)]))
    tables = {1: first, 2: forwarding(upper), 3: forwarding(lower), 4: forwarding(9)}
    hop = Network(DIAMOND, tables).walk(4)
    assert hop.ending.verdict == verdict and {1, 2, 3} <= {each.at.dpid for each in hop.tree()}


def test_a_bucket_that_drops_is_one_of_the_ways():
    tables = {1: switch(rule(group(1)), select(1, [out(1)], [])), 2: forwarding(9)}
    assert Network("1:1-2:1", tables).walk(2).ending.verdict == "inconclusive"


def test_a_long_row_of_select_groups_takes_few_hops():
    cables = " ".join(f"{d}:{port}-{d + 1}:{port + 2}" for d in range(1, 40) for port in (1, 2))
    tables = dict.fromkeys(range(1, 40), switch(rule(group(1)), select(1, [out(1)], [out(2)])))
    hop = Network(cables, tables | {40: forwarding(9)}).walk(40)
    assert (hop.ending.verdict, len(list(hop.tree()))) == ("reaches", 79)


def test_of_a_floods_copies_the_nearest_tells_why():
    cables, tables = (
        "1:1-2:1 1:2-3:1 3:2-4:1",
        {1: switch(FLOOD), 2: switch(rule()), 3: switch(FLOOD)},
    )
    assert Network(cables, tables | {4: switch(FLOOD)}).walk(4).ending.verdict == "reaches"
    assert Network(cables, tables | {4: switch()}).walk(4).ending.words.startswith("s4 has no rule")
    assert (
        Network(cables, tables | {4: switch(FLOOD, down=[9])}).walk(4).ending.verdict == "port_down"
    )
    cut = Network(cables, tables | {4: switch(FLOOD)}, {"3:2": "stops"})
    assert cut.walk(4).ending.verdict == "dead_link"


def test_a_loop_is_one_even_if_a_copy_arrives_or_the_ttl_falls():
    storm = Network(DIAMOND, dict.fromkeys(range(1, 5), switch(FLOOD)))
    assert storm.walk(4).ending.verdict == "loop"
    back = switch(
        rule(parser.OFPActionDecNwTtl(), out(of.OFPP_IN_PORT), in_port=1), rule(out(1), priority=1)
    )
    assert Network("1:1-2:1", {1: back, 2: back}).walk(2).ending.words.endswith("s1 > s2 > s1")


def test_a_packet_that_passes_a_switch_twice_under_two_tags_is_no_loop():
    first = switch(rule(out(1), in_port=9), rule(out(of.OFPP_IN_PORT), in_port=1))
    tag = rule(parser.OFPActionPushVlan(), out(of.OFPP_IN_PORT), vlan_vid=0)
    second = switch(tag, rule(out(9), priority=1))
    assert Network("1:1-2:1", {1: first, 2: second}).walk(2).ending.verdict == "reaches"


@pytest.mark.parametrize(
    ("effect", "beyond", "verdict"),
    [
        ("impairs", [out(9)], "reaches"),
        ("may lose", [out(9)], "inconclusive"),
        ("may lose", [], "dropped"),
        ("loses", [out(9)], "dead_link"),
        ("loses", [], "dropped"),
        ("stops", [], "dead_link"),
    ],
)
def test_a_links_state_is_joined_with_the_rules_beyond_it(effect, beyond, verdict):
    network = Network("1:1-2:1", {1: forwarding(1), 2: switch(rule(*beyond))}, {"1:1": effect})
    assert network.walk(2).ending.verdict == verdict


def test_a_copy_to_the_controller_hides_no_drop():
    tables = {1: switch(rule(out(of.OFPP_CONTROLLER), out(1))), 2: switch(rule())}
    assert Network("1:1-2:1", tables).walk(2).ending.verdict == "dropped"


def test_a_path_that_is_too_long_to_follow():
    cables = " ".join(f"{dpid}:1-{dpid + 1}:2" for dpid in range(1, 2000))
    network = Network(cables, dict.fromkeys(range(1, 2001), forwarding(1)))
    assert network.walk(2000).ending.verdict == "inconclusive"
