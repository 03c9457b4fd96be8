import os
import subprocess
import sys
from pathlib import Path
from random import Random

import pytest

from benchmarks.networks import three_regular
from diag_core.errors import PlanError
from diag_core.topology import Switch, Topology
from diag_core.walk import GOALS, MODES, Walks, bridges, find_walks
from tests.diag_core.walk.helpers import (
    K4,
    best_length_and_rules,
    check_rings,
    length,
    rules,
    samples,
    shortest_length,
)
from tests.networks import network, paper


def run_python(code, hash_seed="0"):
    return subprocess.check_output(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parents[3],
        env={**os.environ, "PYTHONHASHSEED": hash_seed},
        text=True,
    )


@pytest.mark.parametrize("goal", GOALS)
def test_the_papers_network_takes_11_hops_and_9_rules(goal):
    walks = find_walks(paper(), goal=goal)
    assert (length(walks), walks.length_bound, rules(walks)) == (11, 11, 9)


@pytest.mark.parametrize("mode", MODES)
def test_switches_without_links_have_no_ring(mode):
    assert find_walks(Topology.build([], [Switch(1)]), mode) == Walks((), 0)


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("mode", MODES)
def test_each_component_gets_a_ring_that_the_compiler_can_use(mode, goal):
    for topology in samples(60, 20, connected=False):
        check_rings(topology, find_walks(topology, mode, goal))


def test_the_default_ring_is_a_shortest_one():
    for topology in samples(60, 25):
        walks = find_walks(topology)
        assert length(walks) == walks.length_bound == shortest_length(topology)


def test_the_default_ring_has_the_fewest_rules_of_any_shortest_one():
    small = [topology for topology in samples(40, 5) if len(topology.links) <= 6]
    for topology in [network(K4), *small]:
        walks = find_walks(topology)
        assert (length(walks), rules(walks)) == best_length_and_rules(topology)


def test_one_more_hop_saves_a_rule_on_four_fully_joined_switches():
    shortest, fewest = (find_walks(network(K4), goal=goal) for goal in GOALS)
    assert (length(shortest), rules(shortest)) == (8, 7)
    assert (length(fewest), rules(fewest), fewest.length_bound) == (10, 6, 8)


def test_fewest_rules_reaches_the_bound_within_its_stretch():
    for topology in [three_regular(60), *samples(40, 25)]:
        walks = find_walks(topology, goal="fewest-rules")
        check_rings(topology, walks)
        assert rules(walks) == len(topology.links) + len(bridges(topology))
        assert length(walks) <= 1.3 * shortest_length(topology)


def test_the_asymmetric_ring_crosses_each_arc_once():
    for topology in samples(30):
        walks = find_walks(topology, "asymmetric")
        assert length(walks) == rules(walks) == walks.length_bound == 2 * len(topology.links)


@pytest.mark.parametrize("goal", GOALS)
def test_the_order_of_the_cables_does_not_matter(goal):
    topology = three_regular(45)
    cables = [(link.dst, link.src) for link in topology.links]
    Random(1).shuffle(cables)
    assert find_walks(Topology.build(cables), goal=goal) == find_walks(topology, goal=goal)


def test_other_processes_find_the_same_rings():
    code = (
        "from benchmarks.networks import three_regular; from diag_core.walk import find_walks;"
        "print(find_walks(three_regular(60), goal='fewest-rules'))"
    )
    expected = f"{find_walks(three_regular(60), goal='fewest-rules')}\n"
    assert [run_python(code, seed) for seed in "12"] == [expected, expected]


def test_importing_loads_no_solver():
    loaded = run_python("import sys, diag_core.walk; print(*sys.modules)").split()
    assert not {"numpy", "networkx", "rustworkx"} & set(loaded)


@pytest.mark.parametrize("choice", [{"mode": "both"}, {"goal": "both"}])
def test_an_unknown_choice_is_named(choice):
    with pytest.raises(PlanError, match="not 'both'"):
        find_walks(paper(), **choice)
