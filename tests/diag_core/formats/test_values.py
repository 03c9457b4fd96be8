import pytest

from diag_core.errors import TopologyError
from diag_core.topology import parse_dpid
from diag_core.topology.values import parse_port


@pytest.mark.parametrize(
    ("written", "dpid"),
    [
        (0, 0),
        (" 16 ", 16),
        ("010", 10),
        ("0X1f", 31),
        ("0000000000000010", 16),
        ("1000000000000000", 2**60),
        (1000000000000000, 10**15),
        ("00:00:00:00:00:00:01:0A", 266),
        ("00:00:00:00:01:0a", 266),
        ("18446744073709551615", 2**64 - 1),
    ],
)
def test_dpids(written, dpid):
    assert parse_dpid(written) == dpid


@pytest.mark.parametrize(
    "written", [True, None, 1.0, -1, 2**64, "", "1f", "0x", "1_0", "²", "1:2", "1.2E+15", [1]]
)
def test_what_is_not_a_dpid(written):
    with pytest.raises(TopologyError, match="dpid"):
        parse_dpid(written)


def test_a_huge_number_is_not_printed():
    with pytest.raises(TopologyError, match="a huge number"):
        parse_dpid(10**5000)


def test_ports():
    assert [parse_port(port) for port in (10, "010", "0x10", "00000010")] == [10, 10, 16, 16]
    for port in (0, 0xFFFFFFFE, "LOCAL", True):
        with pytest.raises(TopologyError, match="port"):
            parse_port(port)
