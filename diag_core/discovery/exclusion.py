"""The setting `discovery_exclude`: the ports on which discovery sends and answers nothing."""

from __future__ import annotations

import re
from fnmatch import fnmatchcase
from typing import NamedTuple

from diag_core.topology import Port
from diag_core.topology.model import MAX_PORT
from diag_core.topology.values import parse_dpid

_NUMBERS = re.compile(r"([0-9]{1,10})(?:-([0-9]{1,10}))?")


class PortPattern(NamedTuple):
    dpid: int | None  # None for every switch
    ports: range | str  # numbers, or a name with the shell's wildcards

    def matches(self, port: Port, name: str) -> bool:
        if self.dpid not in (None, port.dpid):
            return False
        if isinstance(self.ports, range):
            return port.port in self.ports
        return fnmatchcase(name, self.ports)


def parse_patterns(text: str) -> tuple[PortPattern, ...]:
    """
    >>> parse_patterns("3:10-48, vnet*")
    (PortPattern(dpid=3, ports=range(10, 49)), PortPattern(dpid=None, ports='vnet*'))
    """
    return tuple(map(_parse, text.replace(",", " ").split()))


def _parse(word: str) -> PortPattern:
    switch, colon, ports = word.rpartition(":")
    numbers = _NUMBERS.fullmatch(ports)
    wrong = f"expected ports such as 3:7, 3:10-48, 3:*, *:1 or vnet*, not {word!r}"
    if not ports or not word.isprintable() or (numbers and not colon):
        raise ValueError(wrong)
    try:
        dpid = parse_dpid(switch) if colon and switch != "*" else None
    except ValueError:
        raise ValueError(wrong) from None
    if not numbers:
        if not re.search(r"[^\d+.-]", ports):  # a mistyped range would match nothing, unnoticed
            raise ValueError(wrong)
        return PortPattern(dpid, ports)
    first, last = int(numbers[1]), int(numbers[2] or numbers[1])
    if not 1 <= first <= last <= MAX_PORT:
        raise ValueError(wrong)
    return PortPattern(dpid, range(first, last + 1))
