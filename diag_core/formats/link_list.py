"""A CSV file or a plain list of links, one to a row, with or without a header."""

from __future__ import annotations

import ast
import re
import unicodedata
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

from diag_core.errors import TopologyError
from diag_core.formats.attributes import add_edge
from diag_core.formats.graph import Graph
from diag_core.formats.headings import SIDES, Columns
from diag_core.formats.hosts import hosts_by_address, hosts_by_name, hosts_left_out
from diag_core.formats.parts import Edge, Node
from diag_core.formats.rows import Row, split_rows
from diag_core.formats.table import (
    NUMBERED,
    Table,
    may_be_link,
    read_table,
    row_columns,
    split_end,
)
from diag_core.topology.model import MAX_LINKS, TOO_MANY_LINKS, Topology
from diag_core.topology.values import (
    at,
    doubts_about_dpid,
    looks_like_dpid,
    parse_dpid,
    parse_interface,
    parse_name,
    show,
    show_some,
)

_DAMAGED_NUMBER = re.compile(r"0[xX].*|[+-]?[0-9]+([.,][0-9]*)?([eE][+-]?[0-9]+)?|[0-9a-fA-F]*:.*")


class _Cells(NamedTuple):
    """One end of a link, as its row writes it."""

    switch: str
    port: str | None
    name: str | None
    is_dpid: bool  # by its heading


class _End(NamedTuple):
    switch: str  # as the file writes it
    dpid: int | None
    name: str | None
    port: int | None


class _Link(NamedTuple):
    row: Row
    src: _End
    dst: _End


def read_link_list(text: str) -> Topology:
    return read_rows(split_rows(text))


def read_rows(rows: list[Row]) -> Topology:
    table = read_table(rows)
    graph = Graph(warnings=table.warnings)
    written = _written_links(table, graph.warnings)
    hosts = _hosts(written)
    kept = [(row, a, b) for row, (a, b) in written if hosts.isdisjoint((a.switch, b.switch))]
    if len({frozenset((a[:2], b[:2])) for _, a, b in kept if a.switch != b.switch}) > MAX_LINKS:
        raise TopologyError(TOO_MANY_LINKS)
    links = [
        _Link(row, at(f"{row.where}, src", _end, src), at(f"{row.where}, dst", _end, dst))
        for row, src, dst in kept
    ]
    if not links:
        raise TopologyError(f"the file lists no links{' between switches' if hosts else ''}")
    graph.warnings += hosts_left_out(len(written) - len(links), hosts)
    graph.warnings += [
        f"{row.where}: this link is commented out"
        for row in rows
        if row.is_comment and row is not table.header
        if row.delimited and 1 < len(row.cells) == len(links[0].row.cells) and may_be_link(row)
    ]
    _check_alike(links)
    if not table.header and links[0].row is table.body[0]:
        _check_first_is_link(links)
    _fill(graph, links, from_zero=("src", "dpid") not in table.columns)
    return graph.to_topology()


def _written_links(table: Table, warnings: list[str]) -> list[tuple[Row, list[_Cells]]]:
    written: list[tuple[Row, list[_Cells]]] = []
    header, surplus = table.header, []
    for row in table.body:
        columns = table.columns
        if not header:
            columns, rest = row_columns(row, is_first=not written)
            surplus += [(row.where, rest)] if rest else []
        elif row.cells == header.cells:
            warnings.append(f"{row.where}: the repeated header is skipped")
            continue
        elif any(row.cells[len(header.cells) :]):
            raise TopologyError(f"{row.where}: more cells than the header on {header.where}")
        written.append((row, [_cells(row, columns, side) for side in SIDES]))
    if surplus:
        where, rest = surplus[0]
        warnings.append(
            f"{where}: cells after the link are ignored, in {len(surplus)} of the rows: "
            + show_some(rest)
        )
    return written


def _hosts(written: list[tuple[Row, list[_Cells]]]) -> set[str]:
    ends = [end for _, pair in written for end in pair]
    degrees = Counter(end.switch for end in ends)
    with_eth0 = [e.switch for e in ends if degrees[e.switch] == 1 and (e.port or "")[-4:] == "eth0"]
    is_graph = any(row.attributes for row, _ in written)
    return hosts_by_name(degrees, with_eth0) | hosts_by_address(degrees if is_graph else ())


def _cells(row: Row, columns: Columns, side: str) -> _Cells:
    cells = {
        kind: row.cells[index] if index < len(row.cells) else ""
        for (its_side, kind), index in columns.items()
        if its_side == side
    }
    switch, *names = (cells[kind] for kind in ("dpid", "switch", "name") if kind in cells)
    port = cells.get("port")
    if port is None:
        switch, port = split_end(switch) or (switch, None)
    return _Cells(switch, port, next(filter(None, reversed(names)), None), "dpid" in cells)


def _end(cells: _Cells) -> _End:
    switch, port, name, is_dpid = cells
    if switch.startswith("#"):
        raise TopologyError(f"{show(switch)} is not a switch: # starts a comment")
    if not switch or port == "":
        raise TopologyError(f"the {'port' if switch else 'switch'} is missing")
    number = None if port is None else parse_interface(port)
    if is_dpid or looks_like_dpid(switch) or _DAMAGED_NUMBER.fullmatch(switch):
        return _End(switch, parse_dpid(switch), name and parse_name(name), number)
    return _End(switch, None, parse_name(switch), number)


def _check_alike(links: list[_Link]) -> None:
    """A row unlike the first is more likely a slip than a wish."""
    top, first, _ = links[0]
    spellings: dict[str, str] = {}

    def unlike(where: str, end: _End, fault: str, cure: str) -> TopologyError:
        both = f"{show(end.switch)}, and {show(first.switch)} on {top.where}"
        return TopologyError(f"{where}: only one {fault}: {both}; {cure}")

    for row, *ends in links:
        where = row.where
        for end in ends:
            if (end.port is None) != (first.port is None):
                raise unlike(where, end, "has a port", "give all ports or none")
            if (end.dpid is None) != (first.dpid is None):
                raise unlike(where, end, "is a dpid", "use dpids or names")
            other = spellings.setdefault(
                unicodedata.normalize("NFKC", end.switch).casefold(), end.switch
            )
            if end.dpid is None and other != end.switch:
                raise TopologyError(f"{where}: {show(end.switch)} is also spelled {show(other)}")


def _check_first_is_link(links: list[_Link]) -> None:
    """Any two words look like a link: they count as one only if the other rows bear that out."""
    (row, src, dst), *others = links
    if src.dpid is not None or src.port is not None:
        return
    names = {end.switch for _, *ends in others for end in ends}
    pair = src.switch, dst.switch
    is_numbered = all(name[-1].isdigit() for name in pair) or any(map(NUMBERED.fullmatch, pair))
    if names.isdisjoint(pair) and not is_numbered and not row.attributes:
        raise TopologyError(
            f"{row.where}: {show(f'{src.switch} {dst.switch}')} may be a title or a link; "
            "start a title with #, or put the header src,dst above the links"
        )


def _fill(graph: Graph, links: list[_Link], from_zero: bool) -> None:
    """`from_zero`: a list with no ports and a switch 0 holds node ids, as a graph file does."""
    ends = [(row.where, end) for row, *pair in links for end in pair]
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
    for row, src, dst in links:
        ids = _node_id(src), _node_id(dst)
        if src.port and dst.port:
            graph.add_edge(Edge(row.where, *ids, (src.port, dst.port)))
        else:
            add_edge(graph, row.where, ids, _attributes(row.attributes), directed=False)


def _attributes(text: str) -> dict[str, object]:
    """A dict as Python prints it. Anything else is kept whole, to be named as ignored."""
    if text in ("", "{}"):
        return {}
    plain = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", text)  # NumPy's numbers
    with suppress(SyntaxError, ValueError, TypeError, MemoryError, RecursionError):
        if isinstance(value := ast.literal_eval(plain), dict):
            return {str(key): each for key, each in value.items()}
    return {text: text}


def _node_id(end: _End) -> str:
    return end.switch if end.dpid is None else str(end.dpid)
