"""Cables that remember where a file lists them, so that a conflict can name both places."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from diag_core.errors import TopologyError
from diag_core.topology.model import Link, Port, Switch, Topology


class Cable(NamedTuple):
    where: str
    src: Port
    dst: Port


def assemble(
    cables: Sequence[Cable], switches: Iterable[Switch] = (), warnings: Iterable[str] = ()
) -> Topology:
    """`Topology.build`, but the error for a port used twice says where."""
    try:
        return Topology.build(((src, dst) for _, src, dst in cables), switches, warnings)
    except TopologyError:
        _check_ports(cables)
        raise


def merge_directions(cables: Iterable[Cable]) -> tuple[list[Cable], list[str]]:
    """For formats that list a cable from each end: every cable once, and warnings."""
    listed: dict[tuple[Port, Port], Cable] = {}
    for cable in cables:
        listed.setdefault((cable.src, cable.dst), cable)
    merged = [c for c in listed.values() if c.src <= c.dst or (c.dst, c.src) not in listed]
    return merged, [
        f"{where}: the link {Link.between(src, dst)} is listed from one end only; it is kept"
        for where, src, dst in merged
        if (dst, src) not in listed
    ]


def _check_ports(cables: Iterable[Cable]) -> None:
    used: dict[Port, Cable] = {}
    for cable in cables:
        for end in (cable.src, cable.dst):
            first = used.setdefault(end, cable)
            if first is not cable:
                earlier, link = (Link.between(c.src, c.dst) for c in (first, cable))
                cause = (
                    f"{first.where} already has the link {link}; list each cable once"
                    if link == earlier
                    else f"here by the link {link}, and at {first.where} by {earlier}"
                )
                raise TopologyError(
                    f"{cable.where}: port {end.port} of switch {end.dpid} is used twice: {cause}"
                ) from None
