import pytest

from diag_core.discovery.exclusion import parse_patterns
from diag_core.topology import Port


@pytest.mark.parametrize(
    "text, is_excluded",
    [
        *((each, True) for each in ("16:7", "0x10:7", "16:1-7", "16:*", "*:7", "1:1,16:7")),
        *((each, True) for each in ("00:00:00:00:00:00:00:10:7", "Te1/0/7", "Te*", "16:Te?/*")),
        *((each, False) for each in ("", "16:8", "17:7", "16:8-9", "17:*", "te*", "17:Te*")),
    ],
)
def test_a_port_is_named_by_number_or_by_name(text, is_excluded):
    patterns = parse_patterns(text)
    assert any(each.matches(Port(16, 7), "Te1/0/7") for each in patterns) == is_excluded


@pytest.mark.parametrize(
    "text",
    ["7", "1-4", "3:", ":3", "s3:1", "3:9-2", "3:0", "3:1-", "3:1..4", "3:٣", "3:" + "9" * 30],
)
def test_a_mistake_is_refused(text):
    with pytest.raises(ValueError, match="expected ports such as 3:7"):
        parse_patterns(text)
