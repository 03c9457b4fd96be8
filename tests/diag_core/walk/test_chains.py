from diag_core.walk.chains import Chains
from diag_core.walk.graph import Graph, components
from tests.diag_core.walk.helpers import samples


def test_a_cycle_is_one_chain():
    chains = Chains(Graph([(1, 2), (2, 3), (3, 1)]))
    assert (chains.arcs, chains.graph.head) == ([[0, 2, 4]], [0, 0])


def test_chains_are_paths_that_hold_each_link_once():
    for topology in samples(40, 20):
        for block, _ in components(Graph.of(topology))[0].blocks:
            chains = Chains(block).arcs
            links = sorted(arc >> 1 for chain in chains for arc in chain)
            assert links == list(range(block.link_count))
            for chain in chains:
                ahead = [block.head[arc] for arc in chain[:-1]]
                assert ahead == [block.head[arc ^ 1] for arc in chain[1:]]
                assert all(len(block.leaving[switch]) == 2 for switch in ahead)
