import pytest

from tests.diag_core.formats.samples import links, names, read, refusal

CONFIG = """include: [acls.yaml]
vlans:
  office: {vid: 100}
dps:
  core:
    dp_id: "0x10"
    stack: {priority: 1}
    interfaces:
      1: &access {native_vlan: office}
      2: *access
      3:
      0xfffffffe: {name: local}
      down: {number: 24, stack: {dp: rack, port: uplink}}
  edge:
    name: rack
    dp_id: 2
    interfaces:
      49: {name: uplink, stack: {dp: core, port: down}}
"""


def test_names_and_numbers_are_resolved():
    topology = read(CONFIG)
    assert (links(topology), names(topology)) == (["2:49-16:24"], {2: "rack", 16: "core"})
    assert topology.warnings == (
        'net: the files under "include" are not read; stack links in them are missing',
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("dp: core", "dp: c", "dps.edge.interfaces.49.stack.dp: 'c' is not under \"dps\""),
        ("port: down", "port: up", "dps.edge.interfaces.49.stack.port: 'core' has no interface"),
        ("port: down", "port: 1", "dps.edge.interfaces.49: port 49 of switch 2 is used twice"),
        ("number: 24, ", "", "dps.core.interfaces.down: 'down' is not an OpenFlow port"),
        ("dp_id: 2", "dp_id: 16", "dps.edge: its name or dp_id is already that of dps.core"),
        ("dp_id: 2", "dp_id: 010", "dps.edge.dp_id: '010' may be octal, decimal or hex"),
        ("  edge:", "  e\u200b: 5\n  edge:", r"dps.'e\u200b': expected an object"),
        ("stack:", "other:", 'no interface under "dps" has a "stack"'),
    ],
)
def test_refusals(old, new, message):
    assert refusal(CONFIG.replace(old, new)).startswith(message)


def test_the_switches_may_come_after_any_amount_of_other_text():
    acls = "acls:\n  office:\n" + "  - rule: {dl_type: 0x800, actions: {allow: 1}}\n" * 2000
    for top in (acls, "# an old rule\n" * 6000):
        assert links(read(f"version: 2\n{top}{CONFIG}")) == ["2:49-16:24"]


def test_a_part_without_switches_is_still_faucets():
    assert refusal("version: 2\nacls:\n  1: []\n").startswith('no interface under "dps"')
