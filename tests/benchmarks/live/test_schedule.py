from itertools import islice
from random import Random

from benchmarks.live.schedule import CUT_KINDS, UPSET_KINDS, Begin, Check, End, Upset, episodes
from mininet_topos.networks import abilene


def first(count, seed):
    return list(islice(episodes(abilene(), Random(seed)), count))


def test_a_seed_gives_one_schedule():
    assert first(20, 1) == first(20, 1) != first(20, 2)


def test_every_kind_of_fault_and_every_link_comes_early():
    faults = [step.fault for steps in first(20, 1) for step in steps if isinstance(step, Begin)]
    assert {fault.kind for fault in faults} == {*CUT_KINDS, *UPSET_KINDS}
    assert {f.link for f in faults if not isinstance(f, Upset)} == set(abilene().links)


def test_upsets_come_singly_and_each_episode_ends_sound_and_checked():
    for episode in first(500, 1):
        active, checked = set(), False
        for step in episode:
            upsets = [fault for fault in active if isinstance(fault, Upset)]
            if isinstance(step, Begin):
                assert not (upsets and isinstance(step.fault, Upset))
                active.add(step.fault)
            elif isinstance(step, End):
                active.remove(step.fault)
                checked = False
            elif isinstance(step, Check):
                assert not upsets
                checked = True
        assert checked and not active
