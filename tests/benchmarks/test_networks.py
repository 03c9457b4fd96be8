from benchmarks.networks import fat_tree, leaf_spine, three_regular, tree
from diag_core.plan import make_plan
from diag_core.walk import bridges


def degrees(topology):
    return sorted(map(len, topology.arcs_from.values()))


def test_a_four_ary_fat_tree_has_eight_edge_switches_and_twelve_others():
    assert degrees(fat_tree(32)) == [2] * 8 + [4] * 12


def test_each_switch_of_a_three_regular_network_has_three_links():
    assert degrees(three_regular(30)) == [3] * 20


def test_every_link_of_a_tree_is_a_bridge():
    assert len(bridges(tree(40))) == 40


def test_the_ring_of_an_even_leaf_spine_network_repeats_no_link():
    assert make_plan(leaf_spine(6)).ring_length == 36
