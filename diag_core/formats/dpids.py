"""The dpid of each node: given, carried by its name or id, or else assigned with a warning."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator
from itertools import count

from diag_core.errors import TopologyError
from diag_core.formats.parts import Node
from diag_core.topology.model import MAX_DPID
from diag_core.topology.values import looks_like_dpid, parse_dpid, show, show_some

MAJORITY = 0.75  # of the linked nodes must carry a number, for those to keep it

_SWITCH_NAME = re.compile(r"[sS]0*([0-9]{1,20})")
_NUMBER = re.compile(r"[sS]?0*([0-9]{1,20})")
_MININET_NAME = re.compile(r"[^0-9]*0*([0-9]{1,20})(?![0-9]).*")
_PLAIN = re.compile(r"[0-9]{1,15}|[1-9][0-9]*")


def find_dpids(
    nodes: Collection[Node], linked: set[str], ignored: str
) -> tuple[dict[str, int], list[str]]:
    """Dpids by node id, and warnings. A caption gets none. `ignored` ends a warning."""
    dpids = _given(nodes)
    rest = [node for node in nodes if node.dpid is None]
    if not rest:
        return dpids, []
    voters = [node for node in rest if node.id in linked] or rest
    source, carried = _carried(rest, voters, set(dpids.values()))
    warnings = []
    if carried and not dpids:
        captions = [n.label for n in rest if n.id not in carried and n.id not in linked]
        if captions and linked:
            warnings.append(f"nodes with no link and no number are left out: {show_some(captions)}")
            rest = [node for node in rest if node.id in carried or node.id in linked]
    is_partial = bool(dpids)
    dpids |= carried
    unnumbered = sorted((n for n in rest if n.id not in dpids), key=lambda n: _natural(n.id))
    taken = set(dpids.values())
    free = (dpid for dpid in count(1) if dpid not in taken)
    dpids |= {node.id: next(free) for node in unnumbered}

    if assigned := (rest if is_partial else unnumbered):
        shown = ", ".join(f"{show(node.label)} is {dpids[node.id]}" for node in assigned[:3])
        more = f", and {len(assigned) - 3} more" if len(assigned) > 3 else ""
        warnings.insert(0, f"dpids are assigned where the file gives none: {shown}{more}{ignored}")
    elif ignored or (source == "ids" and any(n.label != n.id for n in rest)):
        warnings.insert(0, f"dpids are assigned from the nodes' {source}{ignored}")
    return dpids, warnings


def _given(nodes: Collection[Node]) -> dict[str, int]:
    owners: dict[int, Node] = {}
    for node in nodes:
        if node.dpid is not None and owners.setdefault(node.dpid, node) is not node:
            first = owners[node.dpid]
            raise TopologyError(
                f"{node.where}: {show(node.id)} has the dpid {node.dpid}, "
                f"and so has {show(first.id)} at {first.where}"
            )
    return {node.id: dpid for dpid, node in owners.items()}


def _carried(nodes: list[Node], voters: list[Node], taken: set[int]) -> tuple[str, dict[str, int]]:
    """The first numbering that enough voters follow, with no number twice; and its source."""
    for source, numbers, share in _numberings(nodes):
        votes = [numbers[node.id] for node in voters if node.id in numbers]
        distinct = {number for number in votes if number <= MAX_DPID} - taken
        if len(distinct) == len(votes) >= share * len(voters):
            owners = {number: node for node, number in numbers.items()}
            owners |= {numbers[node.id]: node.id for node in voters if node.id in numbers}
            # Open vSwitch has no dpid 0, so s0 takes a free one.
            usable = {dpid for dpid in owners if 0 < dpid <= MAX_DPID} - taken
            return source, {owners[dpid]: dpid for dpid in usable}
    return "", {}


def _numberings(nodes: list[Node]) -> Iterator[tuple[str, dict[str, int], float]]:
    """Ways to read numbers off the nodes, best first, with the share that must follow each."""
    ids = {node.id: node.id for node in nodes}
    names = {node.id: node.name for node in nodes if node.name}
    for source, texts in (("ids", ids), ("names", names)):
        if any(not _PLAIN.fullmatch(text) and looks_like_dpid(text) for text in texts.values()):
            yield source, _numbers(texts, _dpid), MAJORITY
    yield "names", _numbers(names, _group(_SWITCH_NAME)), MAJORITY
    if all(node.in_mininet for node in nodes):
        yield "names", _numbers(names, _group(_MININET_NAME)), MAJORITY
    for source, texts, share in (("ids", ids, MAJORITY), ("names", names, 1)):
        numbers = _numbers(texts, _group(_NUMBER))
        if 0 not in numbers.values():  # numbers that count from 0 are no dpids
            yield source, numbers, share


def _numbers(texts: dict[str, str], read: Callable[[str], int | None]) -> dict[str, int]:
    return {node: number for node, text in texts.items() if (number := read(text)) is not None}


def _group(pattern: re.Pattern[str]) -> Callable[[str], int | None]:
    return lambda text: int(found[1]) if (found := pattern.fullmatch(text)) else None


def _dpid(text: str) -> int | None:
    try:
        return parse_dpid(text)
    except TopologyError:
        return None


def _natural(text: str) -> tuple[list[tuple[int, str]], str]:
    """A sort key that puts n2 before n10. Digits compare by length first, however many."""
    parts = re.split(r"([0-9]+)", text)
    key = [(len(p.lstrip("0")), p.lstrip("0")) if i % 2 else (0, p) for i, p in enumerate(parts)]
    return key, text
