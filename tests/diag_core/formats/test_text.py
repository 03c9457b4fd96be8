import pytest

from diag_core.errors import TopologyError
from diag_core.formats import read_file, text
from tests.diag_core.formats.samples import names, read, refusal


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent", "absent: no such file"),
        (".", "a folder"),
        ("file/below", "cannot be read: Not a directory"),
        ("a\0b", "not a valid file name"),
        ("file", "larger than"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, monkeypatch, name, cause):
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 10)
    (tmp_path / "file").write_bytes(b"x" * 11)
    with pytest.raises(TopologyError, match=cause):
        read_file(tmp_path / name)


def test_a_code_page_is_not_guessed():
    message = refusal("src,dst\nBern,Zürich\n".encode("cp1252"))
    assert message == "line 2: byte 0xfc is not UTF-8 text; save the file as UTF-8"


def test_a_declared_encoding_is_honoured():
    xml = '<?xml version="1.0" encoding="%s"?><graphml><graph><node id="Zürich"/></graph></graphml>'
    assert names(read((xml % "ISO-8859-1").encode("latin-1"))) == {1: "Zürich"}
    assert refusal(xml % "rot13") == "line 1: the encoding rot13 is not known"


def test_binary_junk_is_refused():
    assert refusal(b"1 2\n\x01\x02") == r"line 2: the control character '\x01' is not text"
