from random import Random

import networkx as nx
import pytest

from diag_core.link_source import ARRIVAL_TIME, SUSPECT_TIME, Condition, Findings, LinkSource
from diag_core.topology import Link, Port
from tests.networks import paper

LINKS = paper().links
FIRST = LINKS[0]
ALL = range(1, 8)
HEALTHY, FAILED, LOSSY, UNKNOWN = map(Condition, ("healthy", "failed", "lossy", "unknown"))
IN_MAINTENANCE = Condition("healthy", maintenance=True)
HELD_DOWN = Condition("failed", held_down=True)


def withdrawn(source, conditions=(), now=0, domain=ALL, down=(), rest=HEALTHY, **more):
    up = {dpid: {port for port in range(9) if (dpid, port) not in down} for dpid in domain}
    source.update(now, Findings(dict.fromkeys(LINKS, rest) | dict(conditions), **more), up)
    return set(LINKS) - source.offered


def at(*dpids):
    return {link for link in LINKS if {link.src.dpid, link.dst.dpid} & set(dpids)}


def parts(links, dpids=ALL):
    graph = nx.Graph((link.src.dpid, link.dst.dpid) for link in links)
    graph.add_nodes_from(dpids)
    return nx.number_connected_components(graph.subgraph(dpids))


@pytest.fixture
def source():
    return LinkSource(withdraw_lossy=True, withdraw_maintenance=True)


def test_unknown_changes_nothing(source):
    story = [(UNKNOWN, 0), (HEALTHY, 0), (UNKNOWN, 0), (FAILED, 1), (UNKNOWN, 1), (HEALTHY, 0)]
    for condition, count in story:
        assert withdrawn(source, {FIRST: condition}) == set([FIRST][:count])


def test_a_port_that_is_down_or_a_switch_that_left_needs_no_verdict(source):
    assert withdrawn(source, down=[FIRST.dst]) == {FIRST}
    assert withdrawn(source, domain=range(2, 8), now=100) == at(1)


@pytest.mark.parametrize("lossy", [False, True])
@pytest.mark.parametrize("maintenance", [False, True])
def test_the_settings_choose(lossy, maintenance):
    source = LinkSource(lossy, maintenance)
    assert bool(withdrawn(source, {FIRST: LOSSY})) == lossy
    assert bool(withdrawn(source, {FIRST: IN_MAINTENANCE})) == maintenance
    assert withdrawn(source, {FIRST: FAILED._replace(maintenance=True)}) == {FIRST}


def test_of_two_last_links_the_better_stays_or_else_the_one_in_use(source):
    one, other = at(1)
    for first, second in ((one, other), (other, one)):
        assert withdrawn(source, {first: LOSSY}) == {first}
        assert withdrawn(source, {first: LOSSY, second: LOSSY}) == {first}
        assert withdrawn(source, {first: IN_MAINTENANCE, second: LOSSY}) == {second}


def test_a_link_that_is_held_down_is_offered_only_while_nothing_else_joins_its_sides(source):
    one, other = at(1)
    assert withdrawn(source, {one: HELD_DOWN}) == {one}
    assert withdrawn(source, {one: HELD_DOWN, other: FAILED}) == {other}
    assert withdrawn(source, {one: FAILED, other: FAILED}) == {one, other}
    assert withdrawn(source, {one: HELD_DOWN, other: FAILED}) == {other}
    assert withdrawn(source, {one: HELD_DOWN, other: LOSSY}) == {one}


def test_it_withdraws_all_that_it_can_without_a_split():
    rng, kinds = Random(1), [HEALTHY, FAILED, LOSSY, IN_MAINTENANCE, HELD_DOWN]
    for _ in range(300):
        source, domain = LinkSource(True, True), rng.sample(ALL, rng.randint(1, 7))
        conditions = {link: rng.choice(kinds) for link in LINKS}
        for now in (0, ARRIVAL_TIME):
            gone = withdrawn(source, conditions, now, domain)
        working = {link for link in LINKS if conditions[link] != FAILED}
        assert {link for link in LINKS if conditions[link] == HEALTHY} <= source.offered <= working
        assert parts(source.offered) == parts(working)
        assert parts(source.offered, domain) == parts(working, domain)
        for link in set(LINKS) - gone:
            rest = source.offered - {link}
            is_needed = parts(rest) > parts(working) or parts(rest, domain) > parts(working, domain)
            assert conditions[link] == HEALTHY or is_needed


def test_another_domains_links_wait_for_a_probe_and_for_late_switches(source):
    foreign, own = at(3, 4, 6, 7), [1, 2, 5]
    assert withdrawn(source, domain=own) == foreign
    assert source.deadline == ARRIVAL_TIME
    assert withdrawn(source, now=ARRIVAL_TIME, domain=own, rest=UNKNOWN) == foreign
    assert withdrawn(source, now=ARRIVAL_TIME, domain=own) == set()
    assert source.deadline is None
    assert withdrawn(source, now=10, domain=[*own, 3], rest=UNKNOWN) == set()


def test_no_path_leads_through_a_switch_that_stays_suspect(source):
    unseen = dict.fromkeys(at(2), UNKNOWN)
    assert withdrawn(source, unseen, ARRIVAL_TIME - 100) == set()
    assert withdrawn(source, unseen, 0, suspects=[2]) == set()
    assert source.deadline == SUSPECT_TIME
    assert len(at(2) - withdrawn(source, unseen, SUSPECT_TIME, suspects=[2])) == 1
    assert withdrawn(source, now=SUSPECT_TIME) == set()


@pytest.mark.parametrize(
    ("condition", "strangers", "known_hosts"),
    [
        (HEALTHY, False, False),
        (FAILED, False, True),
        (FAILED._replace(one_way=True), True, True),
        (LOSSY, True, True),
        (HELD_DOWN, True, True),
        (IN_MAINTENANCE, True, True),
    ],
)
def test_frames_that_cross_a_withdrawn_link_are_hidden(source, condition, strangers, known_hosts):
    stray = Link(Port(1, 7), Port(4, 7))
    withdrawn(source, {FIRST: condition}, strays=[stray])
    for end in FIRST:
        assert (source.hides(end, False), source.hides(end, True)) == (strangers, known_hosts)
    assert source.hides(stray.dst, False)
    assert not source.hides(Port(1, 8), True)
