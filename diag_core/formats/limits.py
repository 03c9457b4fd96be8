"""Refuse a file with far too many links before any of it is built in memory."""

from __future__ import annotations

import re
from itertools import islice

from diag_core.errors import TopologyError
from diag_core.topology.model import MAX_ENTRIES, TOO_MANY_LINKS

MAX_LINES = 2**20  # a full spreadsheet


def check_entries(text: str, entry: str, times: int = 1) -> None:
    """A link that is listed matches `entry` at most `times` times. `Topology.build` is exact."""
    if next(islice(re.finditer(entry, text), times * MAX_ENTRIES, None), None):
        raise TopologyError(TOO_MANY_LINKS)


def split_lines(text: str) -> list[str]:
    if text.count("\n") > MAX_LINES:
        raise TopologyError(f"the list has more than {MAX_LINES} lines")
    return text.split("\n")
