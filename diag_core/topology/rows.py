"""From a CSV file or a plain list to rows of cells, and from a header row to its columns."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from diag_core.errors import TopologyError
from diag_core.topology.text import line_at
from diag_core.topology.values import plain_key, show

MAX_LINES = 2**20  # a full spreadsheet

_MAX_COLUMNS = 1000
_DELIMITERS = "\t;,|"
_SPREADSHEET_ERROR = re.compile(r"(?m)^(#(?:N/A|[A-Z/0]{3,12}[!?]))[\t;,| ]")
_ARROWS = ("-", "--", "->", "<->")
_JOINED = re.compile(r"([^\s:-]+:[0-9]+|s?[0-9]+)-([^\s:-]+:[0-9]+|s?[0-9]+)")
_SIDES = {
    "src": "src|source|from|local|a|1",
    "dst": "dst|destination|dest|target|to|remote|peer|neighbou?r|b|z|2",
}
_KINDS = {
    "dpid": "(switch)?(dpid|datapath|datapathid)",
    "port": "(of)?port(no|nr|num|number|id)?|interface|intf",
    "name": "(switch|node|device)?name",
    "switch": "(switch|sw|node|device|dp)?(id)?",
}
_HEADINGS = [
    ((side, kind), re.compile(f"({sides})(side|end)?({kinds})|({kinds})({sides})"))
    for side, sides in _SIDES.items()
    for kind, kinds in _KINDS.items()
]

Columns = dict[tuple[str, str], int]  # (side, kind) to the index of its cell


class Row(NamedTuple):
    where: str
    cells: list[str]
    is_comment: bool
    delimited: bool


def split_rows(text: str) -> list[Row]:
    """The rows that are not blank or a rule of dashes, with each cell trimmed."""
    if text.count("\n") > MAX_LINES:
        raise TopologyError(f"the list has more than {MAX_LINES} lines")
    if found := _SPREADSHEET_ERROR.search(text):  # it would pass for a comment
        raise TopologyError(
            f"{line_at(text, found.end())}: {show(found[1])} is a spreadsheet error"
        )
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=([^\s\w"]|\t)"? *', lines[0])
    if declared:
        lines[0] = ""
    delimiter = declared[1] if declared else _find_delimiter(lines)
    rows = _delimited(lines, delimiter) if delimiter else _spaced(lines)
    return [row for row in rows if any(cell.strip("-=:") for cell in row.cells)]


def header_columns(row: Row) -> Columns | None:
    """What each column holds, if the row names a switch column for both ends of a link."""
    columns: Columns = {}
    repeated = []
    for index, cell in enumerate(row.cells[:_MAX_COLUMNS]):
        column = _column(plain_key(cell), columns)
        if column and columns.setdefault(column, index) != index:
            repeated.append(cell)
    if {side for side, kind in columns if kind != "port"} != set(_SIDES):
        return None
    has_ports = any(kind == "port" for _, kind in columns)
    if not has_ports and any(len(plain_key(row.cells[i])) == 1 for i in columns.values()):
        return None  # "a b" and "1 2" are links
    orderly = has_ports or {0, 1} <= set(columns.values())
    if (row.is_comment or not row.delimited) and (repeated or not orderly):
        return None  # a sentence, such as "links from rack to rack"
    if repeated:
        raise TopologyError(f"{row.where}: the column {show(repeated[0])} repeats an earlier one")
    return columns


def _column(key: str, earlier: Columns) -> tuple[str, str] | None:
    for column, pattern in _HEADINGS:
        if pattern.fullmatch(key):
            return column
    for kind, pattern_text in _KINDS.items():  # as in "switch, port, switch, port"
        if key not in ("", "id", "name") and re.fullmatch(pattern_text, key):
            return "dst" if ("src", kind) in earlier else "src", kind
    return None


def _find_delimiter(lines: list[str]) -> str | None:
    """The delimiter that most rows have, or None for spaces."""
    content = (_without_note(line).strip() for line in lines[:1000])
    sample = [line for line in content if line and not line.startswith("#")]
    counts = {d: sum(d in line for line in sample) for d in _DELIMITERS}
    best = max(counts, key=counts.__getitem__)
    spaced = sum(best not in line and " " in line for line in sample)
    if best == "\t" and any("\t\t" in line or " \t" in line for line in sample):
        aligned = len({line.count("\t") for line in sample}) > 1
        if aligned and len({len(line.split()) for line in sample}) == 1:
            return None
    return best if counts[best] >= max(spaced, 1) else None


def _without_note(line: str) -> str:
    """Drop a trailing comment, and the attributes of a NetworkX edge list."""
    return re.split(r"\s[#{]", line, maxsplit=1)[0]


def _delimited(lines: list[str], delimiter: str) -> Iterator[Row]:
    comments = {n for n, line in enumerate(lines) if re.match(rf"\s*#(?!\{delimiter})", line)}
    for n in comments:  # kept, since one may be the header
        words = lines[n].lstrip().lstrip("#").replace('"', "")
        lines[n] = words if delimiter in words else delimiter.join(words.split())
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    start = 0
    try:
        for cells in reader:
            if any(delimiter in cell.partition("\n")[2] for cell in cells):  # swallowed links
                raise csv.Error("a quote is not closed on its line")
            trimmed = [" ".join(cell.split()) for cell in cells]
            yield Row(f"line {start + 1}", trimmed, start in comments, delimited=True)
            start = reader.line_num
    except csv.Error as error:
        raise TopologyError(f"line {start + 1}: not valid CSV: {error}") from None


def _spaced(lines: list[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        content = _without_note(line.strip().lstrip("#"))
        words = [quoted or bare for quoted, bare in re.findall(r'"([^"]+)"|(\S+)', content)]
        if len(words) == 1 and (joined := _JOINED.fullmatch(words[0])):
            words = list(joined.groups())
        cells = [word for word in words if word not in _ARROWS]
        yield Row(f"line {number}", cells, line.lstrip().startswith("#"), delimited=False)
