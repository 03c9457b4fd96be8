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


def test_replaced_plans_do_not_pile_up():
    collector, usual, rings, held = Collector(), gc.get_threshold(), [], [None]
    try:
        for _ in range(4):
            collector.pause()
            held[0] = make_plan(paper())
            collector.resume(is_replaced=True)
            rings.append(weakref.ref(held[0].rings[0]))
        assert [ring() for ring in rings[:2]] == [None, None]
        assert gc.get_freeze_count() > 0
        assert gc.get_threshold() == usual
    finally:
        gc.unfreeze()
