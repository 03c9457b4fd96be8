from math import inf
from random import Random

import pytest

from benchmarks.live.contenders import BFD, FULL, LLDP, LONE, entries
from benchmarks.live.detection import Result, summarize, time_cuts
from mininet_topos.testbed import Testbed, wait_for


def test_the_target_compares_medians_and_only_ringdiag_can_be_at_fault(setting):
    results = {
        ("Abilene", FULL): Result("ours", [0.1, 0.25, 9]),
        ("Abilene", LONE): Result("ours", [0.5, 0.5, inf], misses=["a miss"], strays=["a stray"]),
        ("Abilene", LLDP): Result("theirs", [9, 10, 30], strays=["their stray"]),
        ("Abilene", BFD): Result("theirs", [0.5]),
    }
    section = summarize(setting, results)
    assert [target[1:3] for target in section.targets] == [
        ("1/40.0", True),
        ("0.50", False),
        ("36.0 times", False),
        ("1/20.0", False),
        ("2 faults", False),
    ]
    assert section.faults == [f"Abilene, {LONE}: a miss", f"Abilene, {LONE}: a stray"]
    assert f"| Abilene | {FULL} | 3 | 250 | 9,000 | 40.0 | 0.50 | 0 |" in section.blocks[1]


@pytest.mark.ovs
@pytest.mark.parametrize("name", [LONE, BFD])
def test_a_cut_is_timed_and_a_second_named_link_is_noticed(triangle, name):
    topology = triangle.networks["triangle"]
    link, other = topology.links[:2]
    with Testbed(topology) as bed, entries(1)[name](bed) as contender:

        def links():
            bed.cut(other)
            wait_for(lambda: not contender.sees_all_healthy(), "the other link to be named")
            bed.heal(other)
            yield link

        result = time_cuts(bed, contender, links(), Random(1))
    (delay,) = result.delays
    assert 0 < delay < inf
    assert f"{other} was named in the trial of {link}" in result.strays
