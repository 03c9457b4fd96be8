"""From a CSV file or a plain list to rows of cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from diag_core.errors import TopologyError
from diag_core.formats.limits import check_entries, split_lines
from diag_core.formats.text import line_at
from diag_core.topology.model import MAX_LINKS
from diag_core.topology.values import show, without_point

MAX_LINE = 2**17
MAX_KEYS = 100

_SAMPLE = 1000  # lines
_DELIMITERS = "\t;,|"
_SPREADSHEET_ERROR = re.compile(r"(?m)^(#(?:N/A|[A-Z/0]{3,12}[!?]))[\t;,| ]")
_COMMENT = re.compile(r"(?<=[0-9\"])[ \t]{1,80}#|(?<=[\s0-9,;|])#(?=[ \t]+[^\s0-9])")
_ATTRIBUTES = re.compile(r"[\s,;|](\{(?:\}|['\"0-9]))")
_ARROW = re.compile(r"<?[-=]{1,3}>|<-{1,2}|[→↔⟷\u2013—]|(?<=[0-9])--(?=\w)")
_JOINERS = ("-", "--", "---", "<>")
_END = r"[^\s:-]+:[0-9]+|[^\s:/-]+[:/-]eth[0-9]+|(?i:s|sw)?[0-9]+(?:/[0-9]+)?"
_JOINED = re.compile(f"({_END})-({_END})")
_TUPLE = re.compile(r"\s*\(([^()]*)\),?\s*")
_TUPLES = re.compile(r"\s*\[?\s*\([^()]*\)\s*(?:,?[ \t]*\(|,?\s*\]|,\s*\n\s*\()")
_BULLET = re.compile(r"^[ \t]*(?:[*•+]|[0-9]{1,7}[.)]) +(?=\w)")
_OTHER_COMMENT = re.compile(r"(?<!\S)//|^%")
_SEMICOLON = re.compile(r"(?<=[0-9]);$|(?<=[0-9] );(?= [A-Za-z])")


class Row(NamedTuple):
    where: str
    cells: list[str]
    is_comment: bool
    delimited: bool
    attributes: str = ""  # the {...} that ends a line of a NetworkX edge list

    @property
    def filled(self) -> list[str]:
        """The cells from the first that has text to the last."""
        used = [index for index, cell in enumerate(self.cells) if cell]
        return self.cells[used[0] : used[-1] + 1]


def split_rows(text: str) -> list[Row]:
    """The rows that are not blank or a rule of dashes, with each cell trimmed."""
    check_entries(text, r"\n[^\w#\n]*\w")
    lines = split_lines(text)
    if _TUPLES.match(text) and not re.search(r"[{#]", text):
        return _tuples(text)
    if len(longest := max(lines, key=len)) > MAX_LINE:
        raise TopologyError(
            f"line {lines.index(longest) + 1}: longer than {MAX_LINE} characters; "
            f"put each link on a line of its own, and list no more than {MAX_LINKS} links"
        )
    if found := _SPREADSHEET_ERROR.search(text):  # it would pass for a comment
        raise TopologyError(
            f"{line_at(text, found.end())}: {show(found[1])} is a spreadsheet error"
        )
    declared = re.fullmatch(r'"?sep=([^\s\w"]|\t)"? *', lines[0])
    if declared:
        lines[0] = ""
    _drop_list_marks(lines)
    attributes = _take_attributes(lines)
    delimiter = declared[1] if declared else _find_delimiter(lines)
    split = _delimited(lines, delimiter) if delimiter else _spaced(lines)
    return [
        Row(
            f"line {index + 1}",
            [str(without_point(cell)) if ".0" in cell else cell for cell in cells],
            is_comment,
            bool(delimiter),
            attributes.get(index, ""),
        )
        for index, cells, is_comment in split
        if any(cell.strip("-=:+") for cell in cells)
    ]


def record_rows(entries: list[object], path: str) -> list[Row]:
    """The rows of a JSON or YAML list whose entries are flat objects, lists or text."""
    header = dict.fromkeys(key for entry in entries if isinstance(entry, dict) for key in entry)
    if len(header) > MAX_KEYS:
        raise TopologyError(f"{path}: the links have more than {MAX_KEYS} different keys")
    rows = [Row(f"{path}[0]", list(map(str, header)), False, True)] if header else []
    for index, entry in enumerate(entries):
        where = f"{path}[{index}]"
        if isinstance(entry, dict):
            cells = [_cell(entry.get(key)) for key in header]
        elif isinstance(entry, list):
            cells = list(map(_cell, entry))
        else:
            cells = next(_spaced([_cell(entry)]))[1]
        if type(entry) is not type(entries[0]) or not any(cells):
            raise TopologyError(f"{where}: {show(entry)} is empty, or unlike the first link")
        rows.append(Row(where, cells, is_comment=False, delimited=True))
    return rows


def _cell(value: object) -> str:
    """A number of 16 digits gets a zero, or it would be read as hex like text of that length."""
    if type(value) is int and len(str(value)) == 16:
        return f"0{value}"
    return "" if value is None else str(without_point(value)).strip()


def _tuples(text: str) -> list[Row]:
    """A list as Python prints it: [(1, 2), (2, 3)]."""
    check_entries(text, r"\(")
    rows, line, end = [], 1, 0
    for found in re.finditer(r"\(([^()]*)\)|[^\s,\[\]]", text):
        line, end = line + text.count("\n", end, found.start()), found.start()
        cells = [cell.strip().strip("'\"") for cell in (found[1] or "").split(",")]
        if not any(cells):
            raise TopologyError(f"line {line}: expected a link in brackets, such as (1, 2)")
        rows.append(Row(f"line {line}", cells, is_comment=False, delimited=True))
    return rows


def _drop_list_marks(lines: list[str]) -> None:
    """Bullets, item numbers and a closing semicolon go. Comments of other styles get a #."""
    sample = lines[:_SAMPLE]
    has_semicolons = any(";" in _SEMICOLON.sub("", line.rstrip(), count=1) for line in sample)
    has_semicolons |= not any(re.search(r"\w[\s,|-]+\w", line.partition(";")[0]) for line in sample)
    for index, line in enumerate(lines):
        line = _BULLET.sub("", line)
        if '"' not in line and ("//" in line or "%" in line):
            line = _OTHER_COMMENT.sub("# ", line, count=1)
        if '"' not in line and ";" in line and not has_semicolons:
            line = _SEMICOLON.sub(" # ", line.rstrip()).removesuffix(" # ")
        lines[index] = line


def _take_attributes(lines: list[str]) -> dict[int, str]:
    """Strip what Python printed: the brackets of a tuple, and a dict, which is returned."""
    attributes = {}
    for index, line in enumerate(lines):
        if found := _TUPLE.fullmatch(line):
            line = found[1]
        if (start := _ATTRIBUTES.search(line)) and not line.count('"', 0, start.start()) % 2:
            body, brace, rest = line[start.start(1) :].rpartition("}")
            if brace and rest.strip()[:1] in ("", "#") and " #" not in line[: start.start()]:
                line, attributes[index] = line[: start.start()].rstrip(", "), body + brace
        lines[index] = line.replace("'", "") if found else line
    return attributes


def _find_delimiter(lines: list[str]) -> str | None:
    """The delimiter that most rows have, or None for spaces."""
    content = (_without_note(line).strip() for line in lines[:_SAMPLE])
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
    """A note cannot start before a row has two parts, so "rack #1,rack #2" has none."""
    kept = re.split(r"\s[#{]", line, maxsplit=1)[0]
    return line if kept.strip().isalpha() and re.search(r"#[0-9]+[\t;,|]", line) else kept


def _delimited(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str], bool]]:
    comments = {n for n, line in enumerate(lines) if re.match(rf"\s*#(?!\{delimiter})", line)}
    _drop_trailing_comments(lines, comments, delimiter)
    for n in comments:  # kept, since one may be the header
        words = lines[n].lstrip().lstrip("#").replace('"', "")
        lines[n] = words if delimiter in words else delimiter.join(words.split())
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    start = 0
    try:
        for cells in reader:
            if any(delimiter in cell.partition("\n")[2] for cell in cells):  # swallowed links
                raise csv.Error("a quote is not closed on its line")
            yield start, [" ".join(cell.split()) for cell in cells], start in comments
            start = reader.line_num
    except csv.Error as error:
        raise TopologyError(f"line {start + 1}: not valid CSV: {error}") from None


def _drop_trailing_comments(lines: list[str], comments: set[int], delimiter: str) -> None:
    """A # in a cell, as in "rack #3", is no comment: the row would lose its last cells."""
    starts = {
        n: found.start()
        for n, line in enumerate(lines)
        if "#" in line and n not in comments and (found := _COMMENT.search(line))
        if not line.count('"', 0, found.start()) % 2 and not line.endswith('"')
    }
    sample = (line[: starts.get(n)] for n, line in enumerate(lines[:_SAMPLE]) if n not in comments)
    width = max((line.count(delimiter) for line in sample), default=0)
    for n, start in starts.items():
        kept, comment = lines[n][:start], lines[n][start:]
        if delimiter not in comment.lstrip() or kept.count(delimiter) >= width:
            lines[n] = kept


def _spaced(lines: list[str]) -> Iterator[tuple[int, list[str], bool]]:
    for index, line in enumerate(lines):
        content = _without_note(line.strip().lstrip("#"))
        words = [
            word
            for quoted, bare in re.findall(r'"([^"]+)"|(\S+)', content)
            for word in ([quoted] if quoted else _ARROW.split(bare))
            if word and word not in _JOINERS
        ]
        if len(words) == 1 and (joined := _JOINED.fullmatch(words[0])):
            words = list(joined.groups())
        yield index, _without_prose(words), line.lstrip().startswith("#")


def _without_prose(words: list[str]) -> list[str]:
    """The cells of "s1 port 2 to s5 port 1"."""
    middle = len(words) // 2
    if len(words) % 2 and words[middle] == "to" and words[-1][-1].isdigit():
        words = words[:middle] + words[middle + 1 :]
    if len(words) == 6 and words[1].lower() == words[4].lower() == "port" and words[2].isdigit():
        return [words[index] for index in (0, 2, 3, 5)]
    return words
