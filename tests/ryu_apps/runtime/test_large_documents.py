import gc
import json
import weakref

import pytest

from diag_core.plan import make_plan
from ryu_apps.runtime.large_documents import PIECE, Collector, decode, encode
from tests.networks import paper


@pytest.mark.parametrize("size", [0, 1, PIECE, PIECE + 1, 3 * PIECE])
def test_the_pieces_add_up_to_plain_json(size):
    document = {'a"é': {"links": [{"n": n} for n in range(size)], "none": {}}, "b": None}
    assert encode(document) == json.dumps(document).encode()
    assert decode(encode(document)) == document


@pytest.fixture
def collector():
    usual = gc.get_threshold()
    yield Collector()
    gc.unfreeze()
    gc.set_threshold(*usual)


def replan(collector):
    collector.pause()
    collector.hold(plan := make_plan(paper()))
    collector.resume(is_replaced=True)
    return plan


def test_replaced_plans_go_with_no_full_pass(collector):
    usual, rings = gc.get_threshold(), []
    gc.collect()
    passes = gc.get_stats()[2]["collections"]
    for _ in range(4):
        in_use = replan(collector)
        rings.append(weakref.ref(in_use.rings[0]))
    assert [ring() is None for ring in rings] == [True, True, True, False]
    assert gc.get_stats()[2]["collections"] == passes
    assert gc.get_freeze_count() > 0
    assert gc.get_threshold() == usual


@pytest.mark.parametrize("part", ["ring", "forward", "reverse"])
def test_a_part_of_an_old_plan_that_is_still_in_use_stays_whole(collector, part):
    ring = replan(collector).rings[0]
    kept, links = getattr(ring, part, ring), list(ring.reverse.links)
    del ring
    replan(collector)
    assert getattr(kept, "ring", kept).forward.opposite.links == links


def test_other_cycles_are_collected_once_they_pile_up(collector, monkeypatch):
    ring = weakref.ref(held := make_plan(paper()).rings[0])
    held.cycle = held
    replan(collector)
    del held
    replan(collector)
    assert ring()
    monkeypatch.setattr("sys.getallocatedblocks", lambda: 10**9)
    replan(collector)
    assert ring() is None
