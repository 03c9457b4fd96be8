import pytest

from diag_core.topology import limits
from diag_core.topology.model import TOO_MANY_LINKS
from tests.diag_core.topology.samples import SAMPLES, refusal


@pytest.mark.parametrize("name", SAMPLES)
def test_too_many_links_are_refused_before_the_file_is_parsed(name, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ENTRIES", 2)
    assert refusal(SAMPLES[name] + '\n"]<', name) == TOO_MANY_LINKS


def test_a_list_on_one_line():
    assert "put each link on a line of its own" in refusal("1,1,2,1," * 20_000)
