from diag_core.walk.euler import directed_rings
from diag_core.walk.graph import Graph


def test_each_arc_is_crossed_as_often_as_asked():
    (ring,) = directed_rings(Graph([(1, 2), (2, 1), (2, 1)]), [2, 0, 1, 0, 1, 0])
    assert sorted(ring) == [0, 0, 2, 4]
    assert ring[::2] == [0, 0]


def test_a_line_turns_back_only_at_its_ends():
    (ring,) = directed_rings(Graph([(3, 4), (2, 3), (1, 2), (4, 5)]), [1] * 8)
    assert sum(arc == ring[index - 1] ^ 1 for index, arc in enumerate(ring)) == 2
