"""A CSV file or a plain list of links, one to a row, with or without a header."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from diag_core.errors import TopologyError
from diag_core.topology.graph import Edge, Graph, Node
from diag_core.topology.model import Topology
from diag_core.topology.rows import Columns, Row, header_columns, split_rows
from diag_core.topology.values import (
    at,
    doubts_about_dpid,
    looks_like_dpid,
    parse_dpid,
    parse_name,
    parse_port,
    show,
    split_interface,
)

MAX_TITLE_ROWS = 10
_HEAD_ROWS = 1000  # searched for a header, comments included

_SHAPES: dict[int, Columns] = {
    2: {("src", "switch"): 0, ("dst", "switch"): 1},
    4: {("src", "switch"): 0, ("src", "port"): 1, ("dst", "switch"): 2, ("dst", "port"): 3},
}
_SHAPE_HELP = (
    'write "switch switch" or "switch port switch port", '
    "or add a header such as src,src_port,dst,dst_port"
)
_NUMBERED = re.compile(r"[sS][0-9]+")
_WHOLE = re.compile(r"[0-9]{1,15}\.0")
_DAMAGED_NUMBER = re.compile(r"0[xX].*|[+-]?[0-9]+([.,][0-9]*)?([eE][+-]?[0-9]+)?|[0-9a-fA-F]*:.*")


class _End(NamedTuple):
    switch: str  # as the file writes it
    dpid: int | None
    name: str | None
    port: int | None


def read_link_list(text: str) -> Topology:
    graph = Graph()
    every_row = split_rows(text)
    header, columns, rows = _layout(every_row, graph.warnings)
    links = []
    for row in rows:
        if header and row.cells == header.cells:
            graph.warnings.append(f"{row.where}: the repeated header is skipped")
            continue
        if header and any(row.cells[len(header.cells) :]):
            raise TopologyError(f"{row.where}: more cells than the header on {header.where}")
        shape = columns or _shape(row)
        src, dst = (_end(row, shape, side) for side in ("src", "dst"))
        links.append((row.where, src, dst))
    if not links:
        raise TopologyError("the file lists no links")
    graph.warnings += [
        f"{row.where}: this link is commented out"
        for row in every_row
        if row.is_comment and row is not header and 1 < len(row.cells) == len(rows[0].cells)
        if row.delimited and _may_be_link(row)
    ]
    _check_alike(links)
    if not header:
        _check_first_is_link(links)
    _fill(graph, links, from_zero=("src", "dpid") not in columns)
    return graph.to_topology()


def _layout(rows: list[Row], warnings: list[str]) -> tuple[Row | None, Columns, list[Row]]:
    """The header if there is one, its columns, and the rows of links, after any title."""
    content = [row for row in rows if not row.is_comment]
    titles: list[Row] = []
    header, columns = None, None
    for row in rows[:_HEAD_ROWS]:
        found = header_columns(row)
        if found and not _names_switches(row, found, content):
            header, columns = row, found
            if not row.is_comment:
                break
        elif not row.is_comment:
            if header or _may_be_link(row) or len(titles) == MAX_TITLE_ROWS:
                break
            titles.append(row)
    if header and columns:
        body = content[len(titles) + (not header.is_comment) :]
        _check_header(header, columns, warnings)
    else:
        body = _after_titles(content, len(titles))
        titles = content[: len(content) - len(body)]
    warnings += [
        f"{row.where}: {show(' '.join(_filled(row)))} is skipped as a title" for row in titles
    ]
    return header, columns or {}, body


def _filled(row: Row) -> list[str]:
    """The cells from the first that has text to the last."""
    used = [index for index, cell in enumerate(row.cells) if cell]
    return row.cells[used[0] : used[-1] + 1]


def _may_be_link(row: Row) -> bool:
    """Whether a row has too many numbers to be skipped as a title."""
    cells = _filled(row)
    marked = [looks_like_dpid(c) or bool(_NUMBERED.fullmatch(c) or _split_end(c)) for c in cells]
    return marked[0] or 2 * sum(marked) >= len(cells)


def _names_switches(row: Row, columns: Columns, content: list[Row]) -> bool:
    """Whether a row such as "node1 node2" is a link, since other rows have such names."""
    if any(kind == "port" for _, kind in columns):
        return False
    stems = {row.cells[index].rstrip("0123456789") for index in columns.values()}
    others = (
        cell for other in content[:_HEAD_ROWS] if other.cells != row.cells for cell in other.cells
    )
    return any(cell.rstrip("0123456789") in stems for cell in others)


def _check_header(header: Row, columns: Columns, warnings: list[str]) -> None:
    unknown = [c for index, c in enumerate(header.cells) if c and index not in columns.values()]
    ports = sum(kind == "port" for _, kind in columns)
    if ports == 1 or (not ports and sum("port" in cell.lower() for cell in unknown) > 1):
        raise TopologyError(f"{header.where}: name the two port columns src_port and dst_port")
    if unknown:
        warnings.append(f"{header.where}: columns ignored: {', '.join(map(show, unknown[:20]))}")


def _after_titles(rows: list[Row], wordy: int) -> list[Row]:
    """With no header: skip those of the first `wordy` rows that cannot be links."""
    numbered = wordy < len(rows) and all(map(_may_be_link, rows[wordy:]))
    numbered = numbered and all(_NUMBERED.fullmatch(c) is None for r in rows for c in r.cells)
    for index, row in enumerate(rows[:wordy]):
        cells = _filled(row)
        heads_columns = row.delimited and len(cells) == 4  # in an order that we cannot tell
        if heads_columns or sum("port" in cell.lower() for cell in cells) > 1:
            raise TopologyError(f"{row.where}: these column names are not known; {_SHAPE_HELP}")
        if len(cells) == 2 and not numbered:
            return rows[index:]
    return rows[wordy:] or rows


def _shape(row: Row) -> Columns:
    cells = _filled(row)
    if len(cells) not in _SHAPES:
        raise TopologyError(f"{row.where}: {show(' '.join(cells))} is not a link; {_SHAPE_HELP}")
    margin = row.cells.index(cells[0])
    return {column: margin + index for column, index in _SHAPES[len(cells)].items()}


def _split_end(cell: str) -> tuple[str, str] | None:
    """The switch and port of s1-eth2, 1:2 or s1/2."""
    if looks_like_dpid(cell):
        return None
    found = re.fullmatch(r"(.*[^:/])[:/]([0-9]{1,10})", cell)
    return (found[1].strip(), found[2]) if found else split_interface(cell)


def _end(row: Row, columns: Columns, side: str) -> _End:
    cells = {
        kind: _without_point(row.cells[index]) if index < len(row.cells) else ""
        for (its_side, kind), index in columns.items()
        if its_side == side
    }
    return at(f"{row.where}, {side}", _parse_end, cells)


def _without_point(cell: str) -> str:
    """12.0, as a table of floats writes it. A long one may have been rounded, so it stays."""
    return cell.partition(".")[0] if _WHOLE.fullmatch(cell) else cell


def _parse_end(cells: dict[str, str]) -> _End:
    switch, *names = (cells[kind] for kind in ("dpid", "switch", "name") if kind in cells)
    port = cells.get("port")
    if switch.startswith("#"):
        raise TopologyError(f"{show(switch)} is not a switch: # starts a comment")
    if not switch or port == "":
        raise TopologyError(f"the {'port' if switch else 'switch'} is missing")
    if port is None:
        switch, port = _split_end(switch) or (switch, None)
    elif interface := re.fullmatch(r"(?:.+-)?eth([0-9]+)", port):
        port = interface[1]
    number = None if port is None else parse_port(port)
    if "dpid" in cells or looks_like_dpid(switch) or _DAMAGED_NUMBER.fullmatch(switch):
        name = next(filter(None, reversed(names)), None)
        return _End(switch, parse_dpid(switch), name and parse_name(name), number)
    return _End(switch, None, parse_name(switch), number)


def _check_alike(links: list[tuple[str, _End, _End]]) -> None:
    """A row unlike the first is more likely a slip than a wish."""
    top, first, _ = links[0]
    spellings: dict[str, str] = {}
    for where, *ends in links:
        for end in ends:
            both = f"{show(end.switch)}, and {show(first.switch)} on {top}"
            if (end.port is None) != (first.port is None):
                raise TopologyError(f"{where}: only one has a port: {both}; give all ports or none")
            if (end.dpid is None) != (first.dpid is None):
                raise TopologyError(f"{where}: only one is a dpid: {both}; use dpids or names")
            other = spellings.setdefault(
                unicodedata.normalize("NFKC", end.switch).casefold(), end.switch
            )
            if end.dpid is None and other != end.switch:
                raise TopologyError(f"{where}: {show(end.switch)} is also spelled {show(other)}")


def _check_first_is_link(links: list[tuple[str, _End, _End]]) -> None:
    """Any two words look like a link: they count as one only if the other rows bear that out."""
    (where, src, dst), *others = links
    if src.dpid is not None or src.port is not None:
        return
    names = {end.switch for _, *ends in others for end in ends}
    if not any(end.switch in names or _NUMBERED.fullmatch(end.switch) for end in (src, dst)):
        raise TopologyError(
            f"{where}: {show(f'{src.switch} {dst.switch}')} may be a title or a link; "
            "start a title with #, or put the header src,dst above the links"
        )


def _fill(graph: Graph, links: list[tuple[str, _End, _End]], from_zero: bool) -> None:
    """`from_zero`: a list with no ports and a switch 0 holds node ids, as a graph file does."""
    ends = [(where, end) for where, *pair in links for end in pair]
    renumber = from_zero and any(end.dpid == 0 and end.port is None for _, end in ends)
    for where, end in ends:
        node = Node(where, _node_id(end), None if renumber else end.dpid, end.name)
        first = graph.nodes.setdefault(node.id, node)
        if node.name and first.name and node.name != first.name:
            raise TopologyError(
                f"{where}: switch {node.id} is named {show(node.name)} here "
                f"and {show(first.name)} on {first.where}"
            )
        if node.name and not first.name:
            graph.nodes[node.id] = node
        if first is node:
            graph.warnings += doubts_about_dpid(where, end.switch)
    for where, src, dst in links:
        ports = (src.port, dst.port) if src.port and dst.port else None
        graph.edges.append(Edge(where, _node_id(src), _node_id(dst), ports))
    if renumber:
        graph.warnings.append("the switches count from 0; their dpids are assigned from 1")
    elif any(end.dpid is None and not _NUMBERED.fullmatch(end.switch) for _, end in ends):
        graph.warnings.append("the switches have names but no dpids; dpids are assigned from 1")


def _node_id(end: _End) -> str:
    return end.switch if end.dpid is None else str(end.dpid)
