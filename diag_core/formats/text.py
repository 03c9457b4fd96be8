"""From a path to bytes, and from bytes to text, however an editor saved them."""

from __future__ import annotations

import codecs
import os
import re

from diag_core.errors import TopologyError

MAX_FILE_BYTES = 128 * 2**20
MAX_NESTING = 32
TOO_DEEP = f"nesting is deeper than {MAX_NESTING} levels"

_MARKS = (  # UTF-32's mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,80}?encoding\s*=\s*["']([\w.-]{1,40})["']""")
_NOT_TEXT = re.compile(r"[\x00-\x08\x0b\x0e-\x1f\ud800-\udfff]")


def read_file(path: str | os.PathLike[str]) -> bytes:
    """The content of a file of at most `MAX_FILE_BYTES`."""
    name = file_name(path)
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise TopologyError(f"{name}: no such file") from None
    except IsADirectoryError:
        raise TopologyError(f"{name}: this is a folder, not a file") from None
    except OSError as error:
        raise TopologyError(f"{name}: cannot be read: {error.strerror}") from None
    except ValueError:
        raise TopologyError(f"{name}: not a valid file name") from None
    if len(data) > MAX_FILE_BYTES:
        raise TopologyError(f"{name}: the file is larger than {MAX_FILE_BYTES // 2**20} MiB")
    return data


def file_name(path: str | os.PathLike[str]) -> str:
    """A path as it can be shown in a message."""
    name = os.fspath(path)
    return name if name and name.isprintable() else repr(name)


def decode(data: bytes) -> str:
    """Text with plain newlines, in the encoding that the bytes mark or declare, or else UTF-8."""
    data, encoding = _find_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode("latin-1").count("\n") + 1
        raise TopologyError(
            f"line {line}: byte 0x{data[error.start]:02x} is not {encoding.upper()} text; "
            "save the file as UTF-8"
        ) from None
    except (LookupError, UnicodeError):
        raise TopologyError(f"line 1: the encoding {encoding} is not known") from None
    text = text.lstrip("\ufeff").rstrip("\x1a")  # a second mark; the end-of-file mark of DOS
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if found := _NOT_TEXT.search(text):
        raise TopologyError(
            f"{line_at(text, found.start())}: the control character {found[0]!r} is not text"
        )
    return text


def line_at(text: str, offset: int) -> str:
    line = text.count("\n", 0, offset) + 1
    return f"line {line}"


def _find_encoding(data: bytes) -> tuple[bytes, str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data[len(mark) :], encoding
    if re.match(rb"[^\0]\0[^\0]\0", data):
        return data, "utf-16-le"
    if re.match(rb"\0[^\0]\0[^\0]", data):
        return data, "utf-16-be"
    declared = _DECLARED.match(data)
    # A declaration that is legible as single bytes is wrong if it says UTF-16.
    if declared and not declared[1].lower().startswith(b"utf"):
        return data, declared[1].decode()
    return data, "utf-8"
