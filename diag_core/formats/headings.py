"""What the name of a column, or of an edge's attribute, says that it holds."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from diag_core.topology.values import plain_key

SIDES = ("src", "dst")
USUAL, SECOND, RARE = range(3)  # of two headings for one thing, the lesser rank is read

_SIDES = [
    ("src", USUAL, "src|source|from|local|a|1"),
    ("dst", USUAL, "dst|destination|dest|target|to|remote|peer|neighbou?r|b|z|2"),
    ("src", RARE, "(side|end|endpoint)(a|1)|u|left|start|tail|near|origin|first|loc"),
    ("dst", RARE, "(side|end|endpoint)(b|z|2)|v|right|end|head|far|tgt|second|rem|nbr|connected"),
]
_NUMBER = "(no|nr|num|number|id)?"
_KINDS = [
    ("dpid", USUAL, "(switch)?(dpid|datapath|datapathid)"),
    ("port", USUAL, f"(of)?port{_NUMBER}"),
    ("port", SECOND, "interface|intf"),
    ("name", USUAL, "(switch|node|device)?name"),
    ("switch", USUAL, "(switch|sw|node|device|dp)?(id)?"),
    (
        "port",
        RARE,
        "(switch|sw|node|device|openflow)?(port|interface|intf|iface|if|int|termination|tp)"
        "(name|index|idx|no|nr|num|number|id)?",
    ),
    ("switch", RARE, "(host|system|sys|router|bridge|chassis|dev|vertex)(name|id)?"),
]
_SHORT = {"sport": "srcport", "dport": "dstport", "tport": "dstport", "p1": "port1", "p2": "port2"}


class Column(NamedTuple):
    side: str
    kind: str  # dpid, port, name, or switch: a dpid or a name


Columns = dict[Column, int]  # the index of each


class Heading(NamedTuple):
    side: str | None
    kind: str
    rank: int


@lru_cache(maxsize=4096)
def read_heading(text: str) -> Heading | None:
    """
    >>> read_heading("Port B")
    Heading(side='dst', kind='port', rank=0)
    """
    key = plain_key(text)
    if key in _SHORT and (long := read_heading(_SHORT[key])):
        return long._replace(rank=RARE)
    if key in ("", "id", "name") or key.isdigit() or len(key) > 40:
        return None
    found = [
        Heading(side, kind, max(side_rank, rank))
        for side, side_rank, sides in _SIDES
        for kind, rank, kinds in _KINDS
        if re.fullmatch(f"({sides})(side|end)?({kinds})|({kinds})({sides})", key)
    ] or [Heading(None, kind, rank) for kind, rank, kinds in _KINDS if re.fullmatch(kinds, key)]
    return min(found, key=lambda heading: heading.rank, default=None)


def find_columns(cells: Sequence[str]) -> tuple[Columns, list[str]]:
    """The best column for each side and kind, and the headings that only repeat another."""
    keys = [plain_key(cell) for cell in cells]
    found: list[tuple[int, int, Column]] = []
    sources: dict[str, int] = {}  # the best rank so far, by kind
    for index, key in enumerate(keys):
        if heading := read_heading(key):
            side, kind, rank = heading
            if re.fullmatch("side[ab]name", key) and f"{key[:5]}device" in keys:
                kind = "port"  # NetBox's name for the interface
            # With no side, as in "switch, port, switch, port", the first is the source.
            is_second = kind in sources and (sources[kind] < RARE or rank == RARE)
            side = side or ("dst" if is_second else "src")
            if side == "src":
                sources[kind] = min(rank, sources.get(kind, RARE))
            found.append((rank, index, Column(side, kind)))
    columns: Columns = {}
    ranks: dict[Column, int] = {}
    repeated = []
    for rank, index, column in sorted(found):
        has_switch = any(c.side == column.side and c.kind != "port" for c in columns)
        if rank == RARE and column.kind != "port" and has_switch:
            continue
        if column not in columns:
            columns[column], ranks[column] = index, rank
        elif ranks[column] == rank != RARE:
            repeated.append(cells[index])
    ports = [column for column in columns if column.kind == "port"]
    if len(ports) == 1 and ranks[ports[0]] == RARE:
        del columns[ports[0]]
    return columns, repeated
