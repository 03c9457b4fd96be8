"""A report of the links' availability as CSV, in which a spreadsheet finds no formula."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from diag_core.topology import Port

_NAMES = ("src_name", "src_port_name", "dst_name", "dst_port_name")
_FIGURES = ("outages", "downtime_s", "observed_s", "availability")
_FLAGS = ("in_topology", "estimated")
# Where a formula could begin. Spreadsheets in many countries split a row at semicolons.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[-+=@\uff0b\uff0d\uff1d\uff20])""")
_NUMBER = re.compile(r"[\s\d.,:/%$()+eE-]*\d[\s.%)]*|true|false", re.IGNORECASE)


def report_csv(rows: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    """The lines, with no line ends, for the `links` of GET /diag/report."""
    yield _line(["link", *_NAMES, *_FIGURES, *_FLAGS])
    for row in rows:
        link = "-".join(str(Port(**row[side])) for side in ("src", "dst"))
        names = (_as_text(row.get(key, "")) for key in _NAMES)
        flags = (str(row[key]).lower() for key in _FLAGS)
        yield _line([link, *names, *(row[key] for key in _FIGURES), *flags])


def _as_text(name: str) -> str:
    """An apostrophe keeps a spreadsheet from taking it for a formula, a number or a date.

    >>> [_as_text(name) for name in ("core-1", "=1+1", "007", "a;@b")]
    ['core-1', "'=1+1", "'007", "a;'@b"]
    """
    plain = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in name)
    guarded = _FORMULA.sub(r"\1'", plain)
    return f"'{guarded}" if _NUMBER.fullmatch(guarded) else guarded


def _line(cells: Iterable[object]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(cells)
    return line.getvalue()
