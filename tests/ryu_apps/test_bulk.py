import json

import pytest

from ryu_apps.bulk import PIECE, decode, encode


@pytest.mark.parametrize("size", [0, 1, PIECE, PIECE + 1, 3 * PIECE])
def test_the_pieces_add_up_to_plain_json(size):
    document = {'a"é': {"links": [{"n": n} for n in range(size)], "none": {}}, "b": None}
    assert encode(document) == json.dumps(document).encode()
    assert decode(encode(document)) == document
