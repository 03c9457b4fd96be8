"""Which rows of a list are its title, its header and its links, and what each column holds."""

from __future__ import annotations

import re
from typing import NamedTuple

from diag_core.errors import TopologyError
from diag_core.formats.foreign import FORMATS_READ
from diag_core.formats.headings import SIDES, Column, Columns, find_columns
from diag_core.formats.rows import Row
from diag_core.topology.values import is_interface, looks_like_dpid, plain_key, show, show_some

MAX_TITLE_ROWS = 10
NUMBERED = re.compile(r"[sS][0-9]+")

_HEAD_ROWS = 1000  # searched for a header, comments included
_MAX_COLUMNS = 1000
_SHAPES = {
    2: [Column(side, "switch") for side in SIDES],
    4: [Column(side, kind) for side in SIDES for kind in ("switch", "port")],
}
_PORTS_LAST = [Column(side, kind) for kind in ("switch", "port") for side in SIDES]
_SHAPE_HELP = (
    'write "switch switch" or "switch port switch port", '
    "or add a header such as src,src_port,dst,dst_port"
)
_VENDOR = "eth|swp|port|po|et|en[ops]|gig?|[gtxm]e|fa|fo|hu|twe?|[a-z]*(?:ethernet|gige)"
_ENDS = [  # in order. A vendor's name for a port is split off too, so that it is refused by name.
    re.compile(rf"(?i)([^:]+?) ?[:/] ?((?:[^:/]+-eth|(?:{_VENDOR}|p|e)[- ]?)[0-9][0-9/.]*)"),
    re.compile(
        rf"(?i)([^:/]+?)[-_. (]+((?:{_VENDOR})[- ]?[0-9]+/[0-9/.:]+|(?:swp|ethernet)[0-9]+)\)?"
    ),
    re.compile(rf"(?i)([^:/ ]*[a-z][0-9]+) \(?((?:(?:{_VENDOR}) ?|e(?=[0-9]+/))?[0-9][0-9s/]*)\)?"),
    re.compile(r"(?!openflow:)([^:/]+)[:/]([0-9]{1,3}/[0-9/]+)"),
    re.compile(r"(.*[^:/])[:/]([0-9]{1,10})"),
    re.compile(r"([^(\[]+)[(\[]((?:eth|port ?)?[0-9]{1,10})[)\]]"),
    re.compile(r"(.+)[-_. ](eth[0-9]{1,10})"),
]


class Table(NamedTuple):
    header: Row | None
    columns: Columns  # empty with no header
    body: list[Row]
    warnings: list[str]


def read_table(rows: list[Row]) -> Table:
    content = [row for row in rows if not row.is_comment]
    titles: list[Row] = []
    header, columns = None, None
    for row in rows[:_HEAD_ROWS]:
        found = _header_columns(row)
        if found and not _names_switches(row, found, content):
            header, columns = row, found
            if not row.is_comment:
                break
        elif not row.is_comment:
            if header or may_be_link(row) or len(titles) == MAX_TITLE_ROWS:
                break
            titles.append(row)
    warnings = []
    if header and columns:
        body = content[len(titles) + (not header.is_comment) :]
        columns = _without_named_ports(header, columns, body)
        warnings = _check_header(header, columns)
    else:
        body = _after_titles(content, len(titles))
        titles = content[: len(content) - len(body)]
    warnings += [
        f"{row.where}: {show(' '.join(row.filled))} is skipped as a title" for row in titles
    ]
    return Table(header, columns or {}, body, warnings)


def row_columns(row: Row, is_first: bool) -> tuple[Columns, list[str]]:
    """With no header: the columns of one row, and the cells that are left over."""
    cells = row.filled
    width = _width(cells)
    if not width:
        others = f"; {FORMATS_READ}" if is_first else ""
        raise TopologyError(
            f"{row.where}: {show(' '.join(cells))} is not a link; {_SHAPE_HELP}{others}"
        )
    margin = row.cells.index(cells[0])
    shape = _PORTS_LAST if _has_ports_last(cells) else _SHAPES[width]
    return {column: margin + index for index, column in enumerate(shape)}, cells[width:]


def split_end(cell: str) -> tuple[str, str] | None:
    """The switch and port of 1:2, s1/2, s1:eth2, s1(2) or s1-eth2."""
    if looks_like_dpid(cell) or len(cell) > 1000:
        return None
    found = next(filter(None, (pattern.fullmatch(cell) for pattern in _ENDS)), None)
    return (found[1].strip(), found[2]) if found else None


def may_be_link(row: Row) -> bool:
    """Whether a row has too many numbers to be skipped as a title."""
    marked = [_is_marked(cell) or is_interface(cell) for cell in row.filled[:_MAX_COLUMNS]]
    return marked[0] or marked[1:4:2] == [True, True] or 2 * sum(marked) >= len(marked)


def _is_marked(cell: str) -> bool:
    return looks_like_dpid(cell) or bool(NUMBERED.fullmatch(cell) or split_end(cell))


def _width(cells: list[str]) -> int | None:
    """How many cells make the link. More may follow, such as a weight, if none could be a part."""
    if len(cells) < 2:
        return None
    if all(map(split_end, cells[:2])) and not any(map(split_end, cells[2:4])):
        return 2
    if len(cells) in _SHAPES:
        return len(cells)
    are_names = not any(map(looks_like_dpid, cells[:3:2] if len(cells) > 3 else cells[:2]))
    if len(cells) == 3:
        is_weight = re.fullmatch(r"[0-9]*\.[0-9]+|[0-9.]+ ?[kKMGm]\w{0,4}", cells[2])
        is_count = are_names and cells[2].isdigit() and _stem(cells[0]) != cells[0]
        return 2 if is_weight or is_count else None
    has_ports = is_interface(cells[1]) and is_interface(cells[3])
    if len(cells) > 7 and not cells[4].isdigit() and all(map(is_interface, cells[5:8:2])):
        return None  # a second link
    return 4 if has_ports and (are_names or not _is_marked(cells[4])) else None


def _has_ports_last(cells: list[str]) -> bool:
    """Whether the row is like "s1 s2 5 7", the order of Mininet's addLink."""
    if len(cells) != 4 or is_interface(cells[1]) or any(map(split_end, cells[:2])):
        return False
    return [is_interface(cell) for cell in cells] == [False, False, True, True]


def _stem(cell: str) -> str:
    return cell.rstrip("0123456789")


def _header_columns(row: Row) -> Columns | None:
    """What each column holds, if the row names a switch column for both ends of a link."""
    columns, repeated = find_columns(row.cells[:_MAX_COLUMNS])
    if {side for side, kind in columns if kind != "port"} != set(SIDES):
        return None
    has_ports = any(kind == "port" for _, kind in columns)
    if not has_ports and any(len(plain_key(row.cells[i])) == 1 for i in columns.values()):
        return None  # "a b" is a link
    if not has_ports and len(row.filled) > 3 and all(map(is_interface, row.filled[1:4:2])):
        return None  # and so is "sw1,3,sw2,4"
    orderly = has_ports or {0, 1} <= set(columns.values())
    if (row.is_comment or not row.delimited) and (repeated or not orderly):
        return None  # a sentence, such as "links from rack to rack"
    if repeated:
        raise TopologyError(f"{row.where}: the column {show(repeated[0])} repeats an earlier one")
    return columns


def _names_switches(row: Row, columns: Columns, content: list[Row]) -> bool:
    """Whether a row such as "node1 node2" is a link: other rows have such names, or none exist."""
    cells = [row.cells[index] for (_, kind), index in columns.items() if kind != "port"]
    others = [other for other in content[:_HEAD_ROWS] if other.cells != row.cells]
    if len(cells) < len(columns):  # "sw1,port1,sw2,port2" heads no column of port3 and the like
        ports = [row.cells[index] for (_, kind), index in columns.items() if kind == "port"]
        if not (others and all(map(is_interface, ports))):
            return False
        if not any(_stem(cell) == _stem(ports[0]) for cell in others[0].cells):
            return False
    if not others:
        return all(_stem(cell) != cell for cell in cells)
    stems = set(map(_stem, cells))
    return any(_stem(cell) in stems for other in others for cell in other.cells)


def _without_named_ports(header: Row, columns: Columns, body: list[Row]) -> Columns:
    """A column such as "Termination A" gives ports only if it holds port numbers."""
    ports = [index for (_, kind), index in columns.items() if kind == "port"]
    if all(re.search("(?i)port|int|if", header.cells[index]) for index in ports):
        return columns
    if any(is_interface(cell) for row in body for i in ports for cell in row.cells[i : i + 1]):
        return columns
    return {column: index for column, index in columns.items() if index not in ports}


def _check_header(header: Row, columns: Columns) -> list[str]:
    unknown = [c for index, c in enumerate(header.cells) if c and index not in columns.values()]
    ports = sum(kind == "port" for _, kind in columns)
    if ports == 1 or (not ports and sum("port" in cell.lower() for cell in unknown) > 1):
        raise TopologyError(f"{header.where}: name the two port columns src_port and dst_port")
    warnings = [f"{header.where}: columns ignored: {show_some(unknown, 20)}"] if unknown else []
    if not ports and all(header.cells[index][-1].isdigit() for index in columns.values()):
        warnings.append(f"{header.where}: {show(' '.join(header.filled))} is read as the header")
    return warnings


def _after_titles(rows: list[Row], wordy: int) -> list[Row]:
    """With no header: skip those of the first `wordy` rows that cannot be links."""
    if not wordy:
        return rows
    numbered = wordy < len(rows) and all(map(may_be_link, rows[wordy:]))
    numbered = numbered and all(NUMBERED.fullmatch(c) is None for r in rows for c in r.cells)
    for index, row in enumerate(rows[:wordy]):
        cells = row.filled
        heads_columns = row.delimited and len(cells) in (4, max(4, len(rows[-1].filled)))
        if heads_columns or sum("port" in cell.lower() for cell in cells) > 1:
            raise TopologyError(f"{row.where}: these column names are not known; {_SHAPE_HELP}")
        if _width(cells) == 2 and not numbered:
            return rows[index:]
    return rows[wordy:] or rows
