import pytest

from diag_cli.names import Names
from diag_core.errors import InputError
from diag_core.topology import Switch, Topology, number_ports

MAC = 0x0000AABBCCDDEE01
NAMES = Names(
    Topology.build(
        number_ports([(1, 2), (1, 2), (1, 3), (3, 4), (4, 5), (5, 6), (6, MAC)]),
        [
            Switch(1, "core-west"),
            Switch(2, "core-east"),
            Switch(3, "Washington, DC"),
            Switch(4, "twin"),
            Switch(5, "twin"),
            Switch(6, "1"),
        ],
    )
)


def test_a_shown_name_means_one_switch():
    assert NAMES.switches([1, 4, 6, MAC, 9]) == "core-west, twin (4), 1 (6), 0x0000aabbccddee01, 9"


@pytest.mark.parametrize(
    ("text", "src"),
    [
        ("core-west:2", "1:2"),
        ("core-west,Washington, DC", "1:3"),
        ("Washington, DC-core-west", "3:1"),
        ("core-west-core-east:2", "1:2"),
        ("2:1-0x1:1", "2:1"),
        ("4, 5", "4:2"),
        ("core-east:1 -- core-west:1", "2:1"),
        ("core-east:2 -> core-west:2", "2:2"),
        ("aa:bb:cc:dd:ee:01:1", f"{MAC}:1"),
        ("aa:bb:cc:dd:ee:01,6", f"{MAC}:1"),
    ],
)
def test_ways_to_name_an_arc(text, src):
    assert str(NAMES.find_arc(text).src) == src


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("core-west,core-east", "name a port: core-west:1 -> core-east:1, core-west:2"),
        ("core-west,4", "no link joins 'core-west' and '4'"),
        ("core-west:9", "no link on port 9"),
        ("core-west", "is a switch"),
        ("core-west,nowhere", "name or dpid 'nowhere'"),
        ("no-where:1", "name or dpid 'no-where'"),
        ("twin,3", "use a dpid: 0x4, 0x5"),
        ("1:1", "use a dpid: 0x1, 0x6"),
        ("", "no switch"),
    ],
)
def test_nothing_is_guessed(text, cause):
    with pytest.raises(InputError, match=cause):
        NAMES.find_arc(text)


def test_a_list_of_switches():
    assert NAMES.find_switches("core-east, 4") == [2, 4]
    assert NAMES.find_switches("Washington, DC") == [3]


def test_reasons_and_suggested_commands_use_names():
    reason = "switch 2 reports port 1 down, and switch 9 is silent"
    assert NAMES.in_text(reason) == reason.replace("switch 2", "switch core-east")
    assert [NAMES.for_shell(dpid) for dpid in (2, 3, 4, 6)] == ["core-east", "3", "4", "6"]
