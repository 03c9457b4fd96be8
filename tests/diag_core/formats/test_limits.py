import pytest

from diag_core.errors import TopologyError
from diag_core.formats import graph, limits, link_list
from diag_core.topology.model import TOO_MANY_LINKS
from tests.diag_core.formats.samples import SAMPLES, read, refusal


@pytest.mark.parametrize("name", SAMPLES)
def test_too_many_links_are_refused_before_the_file_is_parsed(name, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ENTRIES", 2)
    assert refusal(SAMPLES[name] + '\n"]<', name) == TOO_MANY_LINKS


def test_a_list_on_one_line():
    assert "put each link on a line of its own" in refusal("1,1,2,1," * 20_000)


@pytest.mark.parametrize("name", ["net.gml", "net.graphml"])
def test_a_graph_is_refused_at_the_first_link_too_many(name, monkeypatch):
    monkeypatch.setattr(graph, "MAX_LINKS", 2)
    assert refusal(SAMPLES[name] + '\n"]<', name) == TOO_MANY_LINKS


def test_a_list_is_counted_before_its_cells_are_read(monkeypatch):
    monkeypatch.setattr(link_list, "MAX_LINKS", 2)
    assert len(read("1 1 2 1\n2 1 1 1\n2 2 3 1\n").links) == 2
    assert refusal("1 1 2 1\n2 2 3 1\n3 2 4 bad\n") == TOO_MANY_LINKS


def test_an_error_does_not_keep_the_readers_memory():
    with pytest.raises(TopologyError) as caught:
        read('{"links": [1]}')
    assert caught.value.__context__ is None
    assert "native.py" not in {entry.path.name for entry in caught.traceback}
