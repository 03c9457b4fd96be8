import pytest

from diag_core.errors import InputError
from diag_core.formats import MAX_NESTING, parse_json


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"a": 1,\n "b" 2}', "line 2, column 6: not valid JSON: Expecting ':' delimiter"),
        ('{"a": {"b": 1},\n"b": 2,\n"\\u0061": 3}', "line 3: the key 'a' is given twice"),
        ('["NaN",\nNaN]', "line 2: 'NaN' is not a finite number"),
        ("[-Infinity]", "line 1: '-Infinity' is not a finite number"),
        ("[1e999]", "line 1: '1e999' is not a finite number"),
        ("[" + "9" * 5000 + "]", "line 1: a number has more than 100 digits"),
        ("[\n" * 33 + "]" * 33, "line 33: nesting is deeper than 32 levels"),
        ('{"a":' * 100_000, "line 1: nesting is deeper than 32 levels"),
    ],
    ids=lambda value: value[:24],
)
def test_refusals_name_the_line(text, message):
    with pytest.raises(InputError) as caught:
        parse_json(text.encode(), "body")
    assert str(caught.value).startswith(f"body: {message}")


def test_nesting_up_to_the_limit_and_brackets_in_text_are_accepted():
    document = parse_json(b"[" * MAX_NESTING + b'"[[[["' + b"]" * MAX_NESTING, "body")
    for _ in range(MAX_NESTING):
        (document,) = document
    assert document == "[[[["


def test_utf_16():
    assert parse_json('{"é": [1, 2.5]}'.encode("utf-16"), "body") == {"é": [1, 2.5]}
