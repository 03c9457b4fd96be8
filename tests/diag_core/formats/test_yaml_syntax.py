import pytest
import yaml

from diag_core.formats.yaml_syntax import read_yaml
from diag_core.topology import Switch
from tests.diag_core.formats.samples import read, refusal

BOMB = "links: &a0 [x, x]\n" + "".join(f"k{n}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


@pytest.fixture(autouse=True, params=["libyaml", "python"])
def parser(request, monkeypatch):
    if request.param == "python":
        monkeypatch.delattr(yaml, "CSafeLoader", raising=False)


@pytest.mark.parametrize(
    ("written", "dpid"),
    [
        ("010", 10),
        ("0000000000000010", 16),
        ("10:00:00:00:00:01", 0x100000000001),
        ("0b00000000000001", 0x0B00000000000001),
        ("00000000000001e5", 0x1E5),
        ("1000000000000000", 10**15),
        ("'1000000000000000'", 2**60),
    ],
)
def test_no_octal_binary_or_base_60(written, dpid):
    text = f"links: []\nswitches:\n- dpid: {written}\n  name: no\n  x: -1.5\n  y: ~\n"
    assert read(text).switches == (Switch(dpid, "no", -1.5),)


def test_aliases_and_merges():
    text = "a: &a {x: 1, y: 2}\nb: {y: 3, <<: [*a, {x: 4, z: 5}]}\n---\n"
    assert read_yaml(text)["b"] == {"x": 1, "y": 3, "z": 5}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("links: []\nlinks: []", "line 2: the key 'links' is given twice"),
        ("links: []\n---\nlinks: []", "line 3: a second YAML document"),
        ("links:\n\t- a", "line 2: not valid YAML"),
        ("links: &a [*a]", "line 1: the alias 'a' has no complete anchor"),
        ("links: " + "[" * 32 + "]" * 32, "line 1: nesting is deeper than 32"),
        ("links: " + "[" * 100_000, "nesting"),
        (BOMB, "line 18: aliases expand to more than 1000000 values"),
        ("links: !!python/name:os.getcwd ''", "links: expected a list, not ''"),
        ('links: "\\UFFFFFFFF"', "not valid YAML"),
        ('links: "\\U00110000"', "not valid YAML"),
    ],
    ids=lambda value: value[:24],
)
def test_refusals(text, message):
    assert message in refusal(text)
