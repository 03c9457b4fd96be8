import pytest

from benchmarks.reproduce.zoo import from_folder, from_topohub
from diag_core.errors import InputError


def test_a_flat_folder_needs_no_reference(zoo_folder):
    networks = from_folder(zoo_folder / "graphml").networks
    assert [(len(n.topology.links), n.gml, n.reference) for n in networks] == [
        (6, None, None),
        (9, None, None),
    ]


@pytest.mark.parametrize("text", ["[]", '{"Paper": {}}', '{"K4": {"links": 6}}'])
def test_a_reference_that_lacks_a_network_is_refused(zoo_folder, text):
    (zoo_folder / "reference.json").write_text(text)
    with pytest.raises(InputError, match=r"lacks .* for K4"):
        from_folder(zoo_folder)


def test_topohub_stands_in_for_the_folder(tmp_path):
    networks = {network.file.stem: network for network in from_topohub(tmp_path).networks}
    assert len(networks) > 200
    assert len(networks["Abilene"].topology.links) == 14
